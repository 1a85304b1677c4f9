package policy

import (
	"io"
	"slices"
	"strings"
	"time"
)

// Rule is what a request must satisfy.
type Rule struct {
	// Route is the one that matched, or else an empty one.
	Route *Route
	Auth  Auth
	// Ambiguous is set if servers could read the path in different ways. Such a path
	// earns no exemption.
	Ambiguous  bool
	AllowStale bool
	StepUp     bool
	Shadow     bool
	// These are the route's, unless the request could be taken for another route's too.
	AcceptExpired time.Duration
	OnSuccess     *OnSuccess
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

// and returns a rule that demands all that r and other do.
func (r *Rule) and(other *Rule) *Rule {
	both := &Rule{Route: r.Route, Auth: r.Auth, Ambiguous: r.Ambiguous, AllowStale: r.AllowStale && other.AllowStale, StepUp: r.StepUp || other.StepUp}
	both.Shadow = r.Shadow && other.Shadow
	if both.OnSuccess = r.OnSuccess; r.OnSuccess == nil {
		both.OnSuccess = other.OnSuccess
	}
	if r.Auth == AuthNone || (r.Auth == AuthOptional && other.Auth != AuthNone) {
		both.Auth = other.Auth
	}
	both.issuers = append(both.issuers, r.issuers...)
	both.issuers = append(both.issuers, other.issuers...)
	return both
}

// Router finds the rule for a request. It is safe for concurrent use.
type Router struct {
	routes []*matcher
	// unusual drops from a path whatever could make its rule other than ordinary.
	unusual   *strings.Replacer
	unmatched *Rule
	ambiguous *Rule
}

type matcher struct {
	route *Route
	rule  *Rule
	// stem is the path or prefix in lower case, without a slash at the end.
	stem string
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
		rule := &Rule{Route: route, Auth: route.Auth, AllowStale: allowStale, StepUp: route.StepUp, AcceptExpired: route.AcceptExpired, OnSuccess: route.OnSuccess}
		rule.Shadow = route.Mode == Shadow || (route.Mode == "" && shadow)
		rule.Ordinary = route.Auth != AuthNone && len(route.Issuers) == 0 && !route.StepUp && route.Action == "" && !route.TakesOtherTokens() &&
			!route.Rotating && route.AcceptExpired == 0 && route.OnSuccess == nil && rule.Shadow == shadow
		if route.WhenStale != "" {
			rule.AllowStale = route.WhenStale == StaleAllow
		}
		if len(route.Issuers) > 0 {
			rule.issuers = [][]string{route.Issuers}
		}
		m := &matcher{route: route, rule: rule, stem: strings.TrimSuffix(strings.ToLower(route.Path+route.Prefix), "/")}
		router.routes = append(router.routes, m)
		if !rule.Ordinary {
			signs = append(signs, signsOf(m.stem)...)
		}
	}
	var pairs []string
	for _, sign := range signs {
		pairs = append(pairs, sign, "")
	}
	router.unusual = strings.NewReplacer(pairs...)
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
// might take the request for, as /admin for /ADMIN/, adds its demands but never its
// exemptions.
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
		if !strings.HasPrefix(read.loose, m.stem) || !m.resembles(method, host, read.loose) {
			continue
		}
		if m.matches(method, read.exact) {
			rule = m.rule
			break
		}
		if m.route.TakesOtherTokens() {
			return nil // No one rule covers both readings.
		}
		near = append(near, m.rule)
	}
	for _, other := range near {
		rule = rule.and(other)
	}
	return rule
}

// OnlyShadows is that of the policy.
func (r *Router) OnlyShadows() bool {
	return r.ambiguous.Shadow
}

// IsOrdinary reports that the rule for a path is ordinary whatever the method and the host.
// False means only that Match must be asked. One call of compiled code does the work, which
// in Yaegi is far cheaper than Match.
func IsOrdinary(r *Router, path string) bool {
	kept, _ := r.unusual.WriteString(io.Discard, path)
	return kept == len(path) && kept > 0 && path[0] == '/'
}

// resembles takes a path that starts with the stem.
func (m *matcher) resembles(method, host, loose string) bool {
	rest := loose[len(m.stem):]
	// Several frameworks serve /admin.json from /admin, but none /administrators.
	if rest != "" && rest[0] != '/' && rest[0] != '.' {
		return false
	}
	if m.route.Path != "" && strings.Contains(strings.TrimSuffix(rest, "/"), "/") {
		return false
	}
	return m.hasMethod(strings.ToUpper(method)) && m.hasHost(host)
}

func (m *matcher) matches(method, exact string) bool {
	if !m.hasMethod(method) {
		return false
	}
	prefix := m.route.Prefix
	if prefix == "" {
		return exact == m.route.Path
	}
	if strings.HasSuffix(prefix, "/") {
		return strings.HasPrefix(exact, prefix)
	}
	return exact == prefix || strings.HasPrefix(exact, prefix+"/")
}

// hasMethod counts HEAD as GET, because upstreams serve both from one handler.
func (m *matcher) hasMethod(method string) bool {
	methods := m.route.Methods
	return len(methods) == 0 || slices.Contains(methods, method) || (method == "HEAD" && slices.Contains(methods, "GET"))
}

func (m *matcher) hasHost(host string) bool {
	if len(m.route.Hosts) == 0 {
		return true
	}
	host = normalHost(host)
	for _, pattern := range m.route.Hosts {
		if pattern == host || (strings.HasPrefix(pattern, "*.") && strings.HasSuffix(host, pattern[1:])) {
			return true
		}
	}
	return false
}
