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

func (r *runner) readIssuer(v yamlfile.Value, isNeeded bool) *policy.Issuer {
	var names []string
	for _, issuer := range r.config.Policy.Issuers {
		names = append(names, issuer.Name)
	}
	if !v.Present() && isNeeded && len(names) > 1 {
		v.Fail("is missing; the policy has several: %v", names)
	}
	return r.config.Policy.Issuer(yamlfile.OneOf(v, names[0], names...))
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
