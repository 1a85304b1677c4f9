package policy

import (
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/internal/replace"
)

// Rule is what a request must satisfy.
type Rule struct {
	// Route is the one that matched, or else an empty one.
	Route *Route
	Auth  Auth
	// Ambiguous is set if servers could read the path in different ways. Such a path
	// earns an exemption only if every reading does.
	Ambiguous  bool
	AllowStale bool
	StepUp     bool
	Shadow     bool
	// Lookalike is set if the path is only another spelling of the route's.
	Lookalike bool
	// AcceptExpired is the route's, unless the request could be taken for another route's too.
	AcceptExpired time.Duration
	// OnSuccess may be that of a route which the path is another spelling of.
	OnSuccess *OnSuccess
	// Scopes must all be the token's.
	Scopes []string
	// Audiences are the gateway's own. A token needs one of them, beside one that the policy asks for.
	Audiences []string
	// Ordinary is set only if the rule treats a good token as a request without a route would.
	Ordinary bool

	// Each of these lists must name the token's issuer.
	issuers [][]string
}

// Accepts reports whether tokens of the named issuer may be used.
func (r *Rule) Accepts(issuer string) bool {
	for _, names := range r.issuers {
		if !slices.Contains(names, issuer) {
			return false
		}
	}
	return true
}

var leniency = map[Auth]int{AuthOptional: 1, AuthRevokedOnly: 2, AuthNone: 3}

// and returns a rule that demands all that r and other do.
func (r *Rule) and(other *Rule) *Rule {
	both := &Rule{Route: r.Route, Auth: r.Auth, Ambiguous: r.Ambiguous, AllowStale: r.AllowStale && other.AllowStale, StepUp: r.StepUp || other.StepUp}
	both.Shadow = r.Shadow && other.Shadow
	both.Ordinary = r.Ordinary && other.Ordinary
	both.OnSuccess = r.OnSuccess
	if leniency[other.Auth] < leniency[r.Auth] {
		both.Auth = other.Auth
	}
	both.Scopes = append(both.Scopes, r.Scopes...)
	both.Scopes = append(both.Scopes, other.Scopes...)
	both.issuers = append(both.issuers, r.issuers...)
	both.issuers = append(both.issuers, other.issuers...)
	return both
}

// Router finds the rule for a request. It is safe for concurrent use.
type Router struct {
	routes    []*matcher
	unusual   *strings.Replacer
	unmatched *Rule
	ambiguous *Rule
}

// NewRouter prepares a policy's routes.
func NewRouter(p *Policy) *Router {
	allowStale := p.WhenStale == StaleAllow
	shadow := p.Mode == Shadow
	router := &Router{
		unmatched: &Rule{Route: &Route{}, Auth: AuthRequired, AllowStale: allowStale, Shadow: shadow, Ordinary: true},
		ambiguous: &Rule{Route: &Route{}, Auth: AuthRequired, AllowStale: allowStale, Shadow: p.OnlyShadows(), Ambiguous: true},
	}
	signs := signsOfUnplainPaths()
	for i := range p.Routes {
		route := &p.Routes[i]
		rule := &Rule{Route: route, Auth: route.Auth, AllowStale: allowStale, StepUp: route.StepUp, AcceptExpired: route.AcceptExpired, OnSuccess: route.OnSuccess, Scopes: route.Scopes}
		rule.Shadow = route.Mode == Shadow || (route.Mode == "" && shadow)
		rule.Ordinary = route.Auth != AuthNone && len(route.Issuers) == 0 && !route.StepUp && route.Action == "" && !route.TakesOtherTokens() &&
			!route.Rotating && route.AcceptExpired == 0 && route.OnSuccess == nil && len(route.Scopes) == 0 && rule.Shadow == shadow
		if route.WhenStale != "" {
			rule.AllowStale = route.WhenStale == StaleAllow
		}
		if len(route.Issuers) > 0 {
			rule.issuers = [][]string{route.Issuers}
		}
		m := newMatcher(route, rule)
		router.routes = append(router.routes, m)
		if !rule.Ordinary {
			signs = append(signs, signsOf(m.stem)...)
		}
	}
	router.unusual = replace.Removing(signs)
	return router
}

// signsOf returns texts of which a path has one if it starts with the stem, in any case.
func signsOf(stem string) []string {
	if stem == "" {
		return []string{"/"}
	}
	signs := []string{stem}
	for i := 0; i < len(stem); i++ {
		if stem[i] >= 'a' && stem[i] <= 'z' {
			signs = append(signs, stem[:i]+strings.ToUpper(stem[i:i+1]))
		}
	}
	return signs
}

// Match returns the rule for a request, or nil if the path must be refused. The path is
// as the client sent it, without the query. The caller must not change the rule.
//
// The first route that matches exactly gives the rule. An earlier route that an upstream
// might take the request for, as /admin for /ADMIN/, adds its demands and what it revokes, but never its
// exemptions. A path that servers read in different ways matches only a prefix that comes before the doubt.
func (r *Router) Match(method, host, path string) *Rule {
	read := readPath(path)
	if read.loose == "" {
		return nil
	}
	rule := r.unmatched
	if read.exact == "" {
		rule = r.ambiguous
	}
	var near []*Rule
	for _, m := range r.routes {
		if (read.others == nil && !strings.HasPrefix(read.loose, m.stem)) || !m.resembles(method, host, &read) {
			continue
		}
		if m.matches(method, read.exact) {
			rule = m.rule
			break
		}
		if m.covers(method, &read) {
			rule = m.odd
			break
		}
		if m.route.TakesOtherTokens() {
			return nil // No one rule covers both readings.
		}
		near = append(near, m.rule)
	}
	if near == nil {
		return rule
	}
	return withLookalikes(rule, near, read.exact)
}

// withLookalikes adds the routes that a path only resembles. The first of those that revokes does so
// here too, unless the operator has given this very spelling a route for another purpose.
func withLookalikes(matched *Rule, near []*Rule, path string) *Rule {
	rule := matched
	var revoking *Route
	for _, other := range near {
		if rule = rule.and(other); revoking == nil && other.Route.revokes() {
			revoking = other.Route
		}
	}
	isSpeltOut := matched.Route.Path != "" && !matched.Route.HasSegments
	// In /users/me.smith@example.com, what follows "me" is no format.
	hasOwnRevocation := matched.Route.revokes() && (isSpeltOut || strings.Contains(path, "@"))
	switch {
	case revoking == nil || hasOwnRevocation || (isSpeltOut && revoking.Action != ""):
	case revoking.Action == "":
		rule.OnSuccess = revoking.OnSuccess
	case matched.Route.TakesOtherTokens():
		return nil // No one rule covers both readings.
	default:
		rule.Route = revoking
		rule.OnSuccess = nil
		rule.Lookalike = true
	}
	return rule
}

// RuleFor is Match.
//
// Deprecated: Use Router.Match.
func RuleFor(r *Router, method, host, path string) *Rule {
	return r.Match(method, host, path)
}

// OnlyShadows is that of the policy.
func (r *Router) OnlyShadows() bool {
	return r.ambiguous.Shadow
}

// IsOrdinary reports that the rule for a path is ordinary whatever the method and the host.
// False means only that Match must be asked. One call of compiled code does the work, which
// in Yaegi is far cheaper than Match.
func IsOrdinary(r *Router, path string) bool {
	return strings.HasPrefix(path, "/") && r.unusual.Replace(path) == path
}

// Unusual returns what IsOrdinary works with. It drops from a path whatever could make its rule other than ordinary.
func (r *Router) Unusual() *strings.Replacer {
	return r.unusual
}
