package config

import (
	"cmp"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// readClaimNames says which of an issuer's claims carry what.
func readClaimNames(v value, p preset, issuer *policy.Issuer) {
	f := v.Fields()
	defer f.Done()
	names := &issuer.Claims
	names.User, issuer.OtherUsers = firstAndRest(f.Get("user"), cmp.Or(p.claims.User, "sub"))
	names.Token = f.Get("token").TextOr(cmp.Or(p.claims.Token, "jti"))
	names.Session = f.Get("session").TextOr(cmp.Or(p.claims.Session, "sid"))
	names.Version = f.Get("version").TextOr("token_version")
	names.IssuedAt, issuer.OtherIssuedAt = firstAndRest(f.Get("issued_at"), "iat")
	issuer.AudienceClaim = f.Get("audience").TextOr(cmp.Or(p.audienceClaim, "aud"))
}

func firstAndRest(v value, fallback string) (first string, rest []string) {
	switch texts := yamlfile.Each(v, value.Text); len(texts) {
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
	for _, item := range v.Items() {
		if n := len(lifetimes); n > 0 && lifetimes[n-1].Require == nil {
			item.Fail("is never reached, because the one before it has no claims and so fits every token")
		}
		var lifetime policy.Lifetime
		duration := item
		if item.IsMapping() {
			f := item.Fields()
			lifetime.Require, duration = readRequirements(f.Get("claims")), f.Get("lifetime")
			duration.Text()
			f.Done()
		}
		lifetime.Duration = duration.DurationWithin(0, time.Second, century)
		if limits.TokenLifetime != 0 && lifetime.Duration > limits.TokenLifetime {
			duration.Caution("is longer than max_token_lifetime, so such tokens are rejected before they expire")
		}
		lifetimes = append(lifetimes, lifetime)
	}
	return lifetimes
}
