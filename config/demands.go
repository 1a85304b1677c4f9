package config

import (
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// demands lists the settings in use that an earlier release would misread.
func demands(c *Config) []policy.Demand {
	var all []policy.Demand
	note := func(inUse bool, demand policy.Demand) {
		if inUse && !slices.Contains(all, demand) {
			all = append(all, demand)
		}
	}
	notePlaces := func(places []policy.Place) {
		for _, place := range places {
			note(place.Field != "", policy.Demand{Setting: "field", Level: 1})
			note(place.MoreCookies != "", policy.Demand{Setting: "a list in cookie", Level: 2})
			note(strings.Contains(place.Body, "."), policy.Demand{Setting: "a dot in a body's field", Level: 2})
			note(place.Segment != 0, policy.Demand{Setting: "a token in the path", Level: 2})
		}
	}
	noteAudiences := func(audiences []string) {
		note(policy.TakesNoAudience(audiences), policy.Demand{Setting: "none in audiences", Level: 2})
	}
	note(c.Teams != nil, policy.Demand{Setting: "teams", Level: 2})
	routes := slices.Clip(c.Policy.Routes)
	notePlaces(c.Policy.Places)
	for _, team := range c.Policy.Teams {
		routes = append(routes, team.Routes...)
		notePlaces(team.Places)
	}
	note(c.Policy.ErrorBody != nil, policy.Demand{Setting: "error_body", Level: 1})
	for _, issuer := range c.Policy.Issuers {
		note(len(issuer.Aliases) > 0, policy.Demand{Setting: "a list in issuer", Level: 1})
		note(len(issuer.OtherUsers) > 0, policy.Demand{Setting: "a list in claims.user", Level: 2})
		note(len(issuer.OtherIssuedAt) > 0, policy.Demand{Setting: "a list in claims.issued_at", Level: 2})
		note(len(issuer.Lifetimes) > 0, policy.Demand{Setting: "token_lifetime", Level: 2})
		note(len(issuer.Selects) > 0, policy.Demand{Setting: "issuers that share a key", Level: 2})
		noteAudiences(issuer.Audiences)
		note(issuer.CutsOffLogins, policy.Demand{Setting: "cut_off: logins", Level: 1})
		note(c.Issuers[issuer.Name].Provider != nil, policy.Demand{Setting: "provider", Level: 1, ServersOnly: true})
	}
	for _, route := range routes {
		note(route.OnSuccess != nil, policy.Demand{Setting: "on_success", Level: 1})
		if then := route.OnSuccess; then != nil {
			note(then.If != nil || then.User != nil || then.Read != nil || then.KeepNewTokens, policy.Demand{Setting: "read, user, if or keep_new_tokens in on_success", Level: 2})
			note(takesUnverified(&route, c.Policy), policy.Demand{Setting: "on_success with verify: upstream", Level: 2})
		}
		note(route.AcceptExpired > 0, policy.Demand{Setting: "accept_expired", Level: 1})
		note(route.Auth == policy.AuthRevokedOnly, policy.Demand{Setting: "auth: revoked_only", Level: 1})
		note(route.HasSegments, policy.Demand{Setting: "{name} in a route", Level: 1})
		note(len(route.Scopes) > 0, policy.Demand{Setting: "require_scopes", Level: 1})
		note(route.ErrorBody != nil, policy.Demand{Setting: "error_body", Level: 1})
		note(route.ReadsBody() && route.Auth != policy.AuthRequired, policy.Demand{Setting: "an optional token in the body", Level: 2})
		notePlaces(route.Places)
		noteAudiences(route.Audiences)
	}
	for _, source := range c.Sources {
		note(source.Type == Keycloak, policy.Demand{Setting: "a keycloak source", Level: 1})
		note(source.Type == MySQL || source.Type == SQLite, policy.Demand{Setting: "a " + string(source.Type) + " source", Level: 2, ServersOnly: true})
		note(source.Watch != nil, policy.Demand{Setting: "watch", Level: 2, ServersOnly: true})
	}
	return all
}
