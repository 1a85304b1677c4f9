package verify

import (
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

var noRoute = &policy.Route{}

// CheckRouteClaims says why the token is not meant for a route, or returns "".
func (t *Token) CheckRouteClaims(rule *policy.Rule) Fault {
	route, audienceFits, requirementsMet := rule.Route, t.audienceFits, t.requirementsMet
	if route.TakesOtherTokens() {
		audienceFits, requirementsMet = t.fits(route)
	}
	switch {
	case !rule.Accepts(t.Identity.Issuer):
		return WrongIssuer
	case t.Outranked && len(route.Issuers) == 0:
		return WrongIssuer // A token must not choose weaker checking by its own iss.
	case !audienceFits || (rule.Audiences != nil && !HasAudience(t.Claims(), t.Issuer, rule.Audiences)):
		return WrongAudience
	case !requirementsMet:
		return WrongClaims
	}
	return ""
}

// fits goes by a route's own audiences and requirements.
func (t *Token) fits(route *policy.Route) (bool, bool) {
	claims, audiences := t.Claims(), route.Audiences
	if len(audiences) == 0 {
		audiences = t.Issuer.Audiences
	}
	return HasAudience(claims, t.Issuer, audiences), meetsRequirements(claims, &t.Identity, t.Issuer, route)
}

// HasAudience reports whether a token of the issuer has one of the audiences, if there are any.
func HasAudience(claims token.Claims, issuer *policy.Issuer, audiences []string) bool {
	name := issuer.AudienceClaim
	if name == "" {
		name = "aud"
	}
	return len(audiences) == 0 || overlap(audiences, claims.List(name)) || passesWithoutAudience(claims, name, audiences)
}

func passesWithoutAudience(claims token.Claims, name string, audiences []string) bool {
	return policy.TakesNoAudience(audiences) && strings.Join(claims.List(name), "") == ""
}

func meetsRequirements(claims token.Claims, id *Identity, issuer *policy.Issuer, route *policy.Route) bool {
	for _, refused := range issuer.Refuse {
		if !route.Names(refused.Claim) && overlap(refused.Values, claims.List(refused.Claim)) {
			return false
		}
	}
	return (id.User != "" || !issuer.NeedsUser) && MeetsAll(claims, route.Requirements(issuer))
}

// MeetsAll reports whether the claims meet every requirement.
func MeetsAll(claims token.Claims, requirements []policy.Requirement) bool {
	for _, required := range requirements {
		if !overlap(required.Values, claimValues(claims, required.Claim)) {
			return false
		}
	}
	return true
}

// HasScopes reports whether the claims grant every scope.
func HasScopes(claims token.Claims, scopes []string) bool {
	granted := append(claimValues(claims, "scope"), claimValues(claims, "scp")...)
	for _, scope := range scopes {
		if !slices.Contains(granted, scope) {
			return false
		}
	}
	return true
}

// claimValues splits the scope claims too, which OAuth writes as words in one string.
func claimValues(claims token.Claims, name string) []string {
	values := claims.List(name)
	if len(values) == 1 && (name == "scope" || name == "scp") {
		return append(values, strings.Fields(values[0])...)
	}
	return values
}

func overlap(a, b []string) bool {
	for _, value := range a {
		if slices.Contains(b, value) {
			return true
		}
	}
	return false
}
