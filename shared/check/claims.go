package check

import (
	"slices"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// claimsOf parses a token again. Few routes need its claims, so the cache does not keep them.
func claimsOf(t *verified) token.Claims {
	parsed, _ := token.Parse(t.raw) // It has been parsed before.
	return parsed.Claims
}

// misfit says why a genuine token is not one for this route.
func misfit(p *policy.Policy, t *verified, rule *policy.Rule) Reason {
	audienceFits, requirementsMet := t.audienceFits, t.requirementsMet
	if route := rule.Route; route.TakesOtherTokens() {
		claims := claimsOf(t)
		if len(route.Audiences) > 0 {
			audienceFits = hasAudience(claims, t.audienceClaim, route.Audiences)
		}
		if issuer := p.Issuer(t.identity.Issuer); issuer != nil {
			requirementsMet = fits(issuer, route, t.identity, claims)
		}
	}
	switch {
	case !rule.Accepts(t.identity.Issuer):
		return WrongIssuer
	case t.outranked && len(rule.Route.Issuers) == 0:
		return WrongIssuer // A token must not choose weaker checking by its own iss.
	case !audienceFits:
		return WrongAudience
	case !requirementsMet:
		return WrongClaims
	}
	return ""
}

var noRoute = &policy.Route{}

func hasAudience(claims token.Claims, name string, audiences []string) bool {
	return len(audiences) == 0 || overlap(audiences, claims.List(audienceClaim(name)))
}

func audienceClaim(name string) string {
	if name == "" {
		return "aud"
	}
	return name
}

// fits reports whether a token has the claims that its issuer and the route ask for.
func fits(issuer *policy.Issuer, route *policy.Route, id *Identity, claims token.Claims) bool {
	for _, refused := range issuer.Refuse {
		if !route.Names(refused.Claim) && overlap(refused.Values, claims.List(refused.Claim)) {
			return false
		}
	}
	return (id.User != "" || !issuer.NeedsUser) && meetsAll(claims, route.Requirements(issuer))
}

func meetsAll(claims token.Claims, requirements []policy.Requirement) bool {
	for _, required := range requirements {
		if !overlap(required.Values, claimValues(claims, required.Claim)) {
			return false
		}
	}
	return true
}

func hasScopes(claims token.Claims, scopes []string) bool {
	granted := append(claimValues(claims, "scope"), claimValues(claims, "scp")...)
	for _, scope := range scopes {
		if !slices.Contains(granted, scope) {
			return false
		}
	}
	return true
}

func overlap(a, b []string) bool {
	for _, value := range a {
		if slices.Contains(b, value) {
			return true
		}
	}
	return false
}
