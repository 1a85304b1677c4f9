package config

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
)

// httpToken is RFC 9110's form for the names of headers, cookies and methods.
var httpToken = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")

// readSharedRules reads the settings that both the main file and a team's can have, routes aside. Those that
// the file lacks are taken from the defaults.
func readSharedRules(top *fields, p, defaults *policy.Policy) {
	mode, forwards := top.Get("mode"), top.Get("forward_claims")
	if p.Mode = yamlfile.OneOf(mode, defaults.Mode, policy.Enforce, policy.Shadow); p.Mode == policy.Shadow && mode.Present() {
		mode.Warn("is shadow, so requests without a good token are admitted")
	}
	if p.Places = yamlfile.Each(top.Get("token_from"), func(v value) policy.Place { return readPlace(v, nil) }); len(p.Places) == 0 {
		p.Places = defaults.Places
	}
	if p.Forward = defaults.Forward; forwards.Present() {
		p.Forward = readForwards(forwards, p.Places)
		checkUnverifiedForwards(forwards, p)
	}
}

// readRules reads how requests are judged. The issuers and the sources must have been read.
func readRules(top *fields, c *Config) {
	p := c.Policy
	readSharedRules(top, p, &policy.Policy{Mode: policy.Enforce, Places: []policy.Place{{Header: "Authorization"}}})
	p.CORS, p.ErrorBody = readCORS(top.Get("cors")), readErrorBody(top.Get("error_body"))

	stale := top.Get("stale").Fields()
	p.StaleAfter = stale.Get("after").DurationWithin(time.Minute, time.Second, day)
	p.WhenStale = yamlfile.OneOf(stale.Get("then"), policy.StaleDeny, policy.StaleDeny, policy.StaleAllow)
	stale.Done()

	if top.Get("sessions").Present() {
		c.Sessions = &Sessions{} // The routes ask only whether there are any.
	}
	readRoutes(top.Get("routes"), c)
	c.Sessions = readSessions(top.Get("sessions"), c)
	c.Logout = readLogout(top.Get("logout"), p)
	p.StepUp = readStepUp(top.Get("step_up"))
	p.Login = readLogin(top.Get("login"), p)
}

func readRoutes(v value, c *Config) {
	p, routes := c.Policy, v.List()
	for _, item := range routes {
		route := readRoute(item, c)
		if (route.Action == policy.ActionSessions || route.Action == policy.ActionEndSession) && c.Sessions == nil {
			item.Fail("has action: %s, which needs sessions in the policy; sessions: {} will do", route.Action)
		}
		p.Routes = append(p.Routes, route)
		for i := range p.Issuers {
			if issuer := &p.Issuers[i]; takes(&route, issuer.Name) {
				issuer.Limits.Grace = max(issuer.Limits.Grace, route.AcceptExpired)
				warnOfDroppedRequirements(item, &route, issuer)
			}
		}
	}
	warnOfHiddenRoutes(routes, p)
}

func warnOfDroppedRequirements(v value, route *policy.Route, issuer *policy.Issuer) {
	for _, usual := range issuer.Require {
		if !usual.OfType && len(route.Require) > 0 && !route.Names(usual.Claim) {
			v.Warn(fmt.Sprintf("has require_claims, which replaces that of issuer %s, so %s is not checked here; name it in the route too", issuer.Name, usual.Claim))
		}
	}
}

// readPlace takes the route whose own place it is, or nil.
func readPlace(v value, route *policy.Route) policy.Place {
	f := v.Fields()
	defer f.Done()
	var place policy.Place
	given := 0
	if header := f.Get("header"); header.Present() {
		place.Header = http.CanonicalHeaderKey(header.Matching(httpToken, "a header name"))
		given++
	}
	if cookie := f.Get("cookie"); cookie.Present() {
		names := yamlfile.Each(cookie, func(name value) string { return name.Matching(httpToken, "a cookie name") })
		place.Cookie, place.MoreCookies, _ = strings.Cut(strings.Join(names, " "), " ")
		if len(names) > 3 {
			cookie.Fail("names more cookies than a token has parts; for several tokens, give each its own item in token_from")
		}
		given++
	}
	if query := f.Get("query"); query.Present() {
		place.Query = query.Matching(httpToken, "a parameter name")
		given++
	}
	if body := f.Get("body"); body.Present() {
		place.Body = body.Matching(httpToken, "a field name")
		if given++; route == nil {
			body.Fail("is only for a route's own token_from")
		}
	}
	if path := f.Get("path"); path.Present() {
		if given++; route == nil {
			path.Fail("is only for a route's own token_from")
		} else {
			place.Segment = segmentOf(path, path.Text(), route)
		}
	}
	if place.Field = f.Get("field").TextOr(""); place.Field != "" && place.Body != "" {
		f.Get("field").Fail("cannot go with body, which names a field itself")
	} else if place.Field != "" && (place.MoreCookies != "" || place.Segment != 0) {
		f.Get("field").Fail("cannot go with path, or with a list of cookies")
	}
	if given != 1 {
		v.Fail("must have exactly one of header, cookie, query, path and body")
	}
	return place
}

// unforwardable headers frame or route a request, or carry the check itself.
var unforwardable = []string{
	"Host", "Content-Length", "Content-Type", "Transfer-Encoding", "Connection", "Upgrade", "Te", "Trailer", "Keep-Alive",
	"Cookie", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Method", "X-Forwarded-Proto", "X-Forwarded-Uri",
	"X-Original-Method", "X-Original-Uri", check.StaleHeader, check.WatchHeader,
}

func readForwards(v value, places []policy.Place) []policy.Forward {
	taken := slices.Clone(unforwardable)
	for _, place := range places {
		taken = append(taken, place.Header)
	}
	var forwards []policy.Forward
	f := v.Fields()
	for _, name := range f.Names {
		claim := f.Get(name)
		spelling := http.CanonicalHeaderKey(strings.NewReplacer("_", "-", ".", "-").Replace(name))
		if !httpToken.MatchString(name) {
			claim.Fail("is not a header name; write HEADER: CLAIM")
		} else if slices.Contains(taken, spelling) {
			claim.Fail("this header already has another job")
		}
		taken = append(taken, spelling)
		forwards = append(forwards, policy.Forward{Header: http.CanonicalHeaderKey(name), Claim: claim.Text()})
	}
	return forwards
}

var originPattern = regexp.MustCompile(`^(\*|[a-z][a-z0-9+.-]*://[a-z0-9.:\[\]_-]+)$`)

func readCORS(v value) policy.CORS {
	f := v.Fields()
	defer f.Done()
	return policy.CORS{
		Preflight: f.Get("preflight").BoolOr(true),
		Origins: yamlfile.Each(f.Get("origins"), func(origin value) string {
			return origin.Matching(originPattern, "* or an origin such as https://app.example.com, in lower case and without a path")
		}),
	}
}
