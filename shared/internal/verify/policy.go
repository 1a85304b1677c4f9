package verify

import (
	"fmt"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// Policy is a policy whose keys are ready for use.
type Policy struct {
	// Issuers has the values of iss that the policy expects. "" stands for any.
	Issuers map[string]bool

	settings *policy.Policy
	// byISS has the issuers for each iss, and under "" those that take any.
	byISS map[string][]*issuer
}

type issuer struct {
	settings *policy.Issuer
	keys     []*token.Key
}

// Compile fails if a key cannot be used.
func Compile(p *policy.Policy) (*Policy, error) {
	compiled := &Policy{Issuers: map[string]bool{}, settings: p, byISS: map[string][]*issuer{}}
	for i := range p.Issuers {
		settings := &p.Issuers[i]
		each := &issuer{settings: settings}
		for _, spec := range settings.Keys {
			key, err := token.NewKey(spec)
			if err != nil {
				return nil, fmt.Errorf("issuer %s: %w", settings.Name, err)
			}
			each.keys = append(each.keys, key)
		}
		for _, iss := range append([]string{settings.ID}, settings.Aliases...) {
			compiled.Issuers[iss] = true
			compiled.byISS[iss] = append(compiled.byISS[iss], each)
		}
	}
	return compiled, nil
}

// issuersFor returns the issuer that expects this iss, or else those that expect none.
func (p *Policy) issuersFor(iss string) []*issuer {
	if found := p.byISS[iss]; found != nil {
		return found
	}
	return p.byISS[""]
}

// selects reports whether a token is this issuer's, and not that of another with the same keys.
func (i *issuer) selects(claims token.Claims) bool {
	for _, excluded := range i.settings.Excludes {
		if overlap(excluded.Values, claimValues(claims, excluded.Claim)) {
			return false
		}
	}
	return MeetsAll(claims, i.settings.Selects)
}

func (i *issuer) hasKey(id string) bool {
	for _, key := range i.keys {
		if id != "" && key.ID == id {
			return true
		}
	}
	return false
}
