package config

import (
	"cmp"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/rescind/rescind/shared/policy"
)

// readClaimNames says which of an issuer's claims carry what.
func readClaimNames(v value, p preset, issuer *policy.Issuer) {
	f := v.fields()
	defer f.done()
	names := &issuer.Claims
	names.User, issuer.OtherUsers = firstAndRest(f.get("user"), cmp.Or(p.claims.User, "sub"))
	names.Token = f.get("token").textOr(cmp.Or(p.claims.Token, "jti"))
	names.Session = f.get("session").textOr(cmp.Or(p.claims.Session, "sid"))
	names.Version = f.get("version").textOr("token_version")
	names.IssuedAt, issuer.OtherIssuedAt = firstAndRest(f.get("issued_at"), "iat")
	issuer.AudienceClaim = f.get("audience").textOr(cmp.Or(p.audienceClaim, "aud"))
}

func firstAndRest(v value, fallback string) (first string, rest []string) {
	switch texts := each(v, value.text); len(texts) {
	case 0:
		return fallback, nil
	case 1:
		return texts[0], nil
	default:
		return texts[0], texts[1:]
	}
}

// readLifetimes takes a duration, or a list whose items may choose by claims.
func readLifetimes(v value, limits policy.Limits) []policy.Lifetime {
	var lifetimes []policy.Lifetime
	for _, item := range v.items() {
		if n := len(lifetimes); n > 0 && lifetimes[n-1].Require == nil {
			item.fail("is never reached, because the one before it has no claims and so fits every token")
		}
		var lifetime policy.Lifetime
		duration := item
		if item.node.Kind == yaml.MappingNode {
			f := item.fields()
			lifetime.Require, duration = readRequirements(f.get("claims")), f.get("lifetime")
			duration.text()
			f.done()
		}
		lifetime.Duration = duration.durationWithin(0, time.Second, century)
		if limits.TokenLifetime != 0 && lifetime.Duration > limits.TokenLifetime {
			duration.caution("is longer than max_token_lifetime, so such tokens are rejected before they expire")
		}
		lifetimes = append(lifetimes, lifetime)
	}
	return lifetimes
}
