package policytest

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/when"
	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// withTestKeys returns a copy whose issuers have keys that the cases can sign with. Issuers that share a key still do.
func withTestKeys(c *config.Config) *config.Config {
	copied, p := *c, *c.Policy
	copied.Policy, p.Issuers = &p, slices.Clone(p.Issuers)
	for i := range p.Issuers {
		issuer := &p.Issuers[i]
		var keys []token.KeySpec
		for _, key := range issuer.Keys {
			keys = append(keys, token.KeySpec{Secret: []byte(key.Fingerprint())})
		}
		if issuer.KeySource != "" {
			keys = append(keys, token.KeySpec{Secret: []byte(issuer.KeySource)})
		}
		issuer.Keys, issuer.KeySource = keys, ""
	}
	return &copied
}

// readIssuer returns nil if the case names none, and the host does not have exactly one.
func (r *runner) readIssuer(v yamlfile.Value, host string, isNeeded bool) *policy.Issuer {
	p := r.config.Policy
	namesIn := func(p *policy.Policy) (names []string) {
		for _, issuer := range p.Issuers {
			names = append(names, issuer.Name)
		}
		return names
	}
	switch atHost := namesIn(p.For(p.TeamOf(host))); {
	case v.Present():
		return p.Issuer(yamlfile.OneOf(v, "", namesIn(p)...))
	case len(atHost) == 1:
		return p.Issuer(atHost[0])
	case isNeeded && atHost == nil:
		v.Fail("is missing, and the request's host has none; give the request as a whole URL")
	case isNeeded:
		v.Fail("is missing; the policy has several: %v", atHost)
	}
	return nil
}

// mint returns a token that the issuer would accept, changed by the case's claims. A null leaves a claim out.
func (r *runner) mint(v yamlfile.Value, issuer *policy.Issuer) string {
	f := v.DataFields()
	claims := r.usualClaims(issuer)
	if issuer.Lifetimes != nil && f.Get("exp").Present() {
		delete(claims, issuer.Claims.IssuedAt) // The issuer counts back from exp.
	}
	times := append([]string{"iat", "exp", "nbf", "auth_time", issuer.Claims.IssuedAt}, issuer.OtherIssuedAt...)
	for _, name := range f.Names {
		if slices.Contains(times, name) {
			claims[name] = f.Get(name).Data(r.readTime)
		} else {
			claims[name] = f.Get(name).Data(func(text yamlfile.Value) any { return text.Text() })
		}
	}
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })

	key := []byte("the upstream's own")
	if len(issuer.Keys) > 0 {
		key = issuer.Keys[0].Secret
	}
	signed, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(key)
	if err != nil {
		v.Fail("%v", err)
	}
	return signed
}

func (r *runner) usualClaims(issuer *policy.Issuer) jwt.MapClaims {
	claims := jwt.MapClaims{issuer.Claims.IssuedAt: r.now.Add(-10 * time.Second).Unix(), "exp": r.now.Add(time.Hour).Unix()}
	if issuer.ID != "" {
		claims["iss"] = issuer.ID
	}
	if len(issuer.Audiences) > 0 {
		claims[cmp.Or(issuer.AudienceClaim, "aud")] = issuer.Audiences[0]
	}
	for _, required := range issuer.Require {
		claims[required.Claim] = required.Values[0]
	}
	return claims
}

// readTime refuses a bare duration, which could count either way.
func (r *runner) readTime(v yamlfile.Value) any {
	back, err := when.Typed(v.Text(), r.now.UTC(), when.Past)
	if ahead, _ := when.Typed(v.Text(), r.now.UTC(), when.Future); err != nil || !ahead.Equal(back) {
		v.Fail(`must be a time such as now, "2h ago", "in 15m" or 2030-01-31T12:00:00Z`)
	}
	return back.Unix()
}
