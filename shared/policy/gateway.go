package policy

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// GatewayRoute is what a route demands in a gateway's own configuration. It adds to the policy's
// rule, and takes nothing away.
type GatewayRoute struct {
	Auth Auth
	// A token must be of one of Issuers, have one of Audiences, and have all of RequireScopes.
	Issuers, Audiences, RequireScopes []string
}

// ScopePattern is RFC 6749's form of a scope, which needs no escaping in a challenge.
var ScopePattern = regexp.MustCompile(`^[!#-\[\]-~]+$`)

// Clean returns the route with its lists split at commas, which is how labels give them. It fails if a setting is wrong.
func (g *GatewayRoute) Clean() (*GatewayRoute, error) {
	if g.Auth != "" && g.Auth != AuthRequired && leniency[g.Auth] == 0 {
		return nil, errors.New("auth must be required, optional, revoked_only or none")
	}
	clean := &GatewayRoute{Auth: g.Auth, Issuers: items(g.Issuers), Audiences: items(g.Audiences), RequireScopes: items(g.RequireScopes)}
	switch {
	case len(g.Issuers) > 0 && clean.Issuers == nil:
		return nil, errors.New("issuers is empty; fill it, or remove it")
	case len(g.Audiences) > 0 && clean.Audiences == nil:
		return nil, errors.New("audiences is empty; fill it, or remove it")
	case len(g.RequireScopes) > 0 && clean.RequireScopes == nil:
		return nil, errors.New("requireScopes is empty; fill it, or remove it")
	case clean.RequireScopes != nil && leniency[g.Auth] != 0:
		return nil, errors.New("requireScopes needs a token, so auth must be required")
	}
	for i, scope := range clean.RequireScopes {
		if !ScopePattern.MatchString(scope) {
			return nil, fmt.Errorf("requireScopes[%d] is not one scope; put commas between scopes", i)
		}
		clean.Auth = AuthRequired
	}
	return clean, nil
}

func items(texts []string) []string {
	var all []string
	for _, item := range strings.Split(strings.Join(texts, ","), ",") {
		if item = strings.TrimSpace(item); item != "" {
			all = append(all, item)
		}
	}
	return all
}

// With returns the rule with the demands of a clean gateway's route. A logout gains none, because it must always work.
// The result is still Ordinary if r is: it then treats a good token as the gateway's route alone would.
func (r *Rule) With(g *GatewayRoute) *Rule {
	if r.Route.Action == ActionLogout {
		return r
	}
	both := *r
	if g.Auth != "" && leniency[g.Auth] < leniency[r.Auth] {
		both.Auth = g.Auth
	}
	if g.Issuers != nil {
		both.issuers = append([][]string{g.Issuers}, r.issuers...)
	}
	both.Scopes = append(append([]string{}, r.Scopes...), g.RequireScopes...)
	both.Audiences = g.Audiences
	return &both
}
