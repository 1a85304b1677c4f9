package config

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
)

// httpToken is RFC 9110's form for the names of headers, cookies and methods.
var httpToken = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")

// readRules reads how requests are judged. The issuers and the sources must have been read.
func readRules(top *fields, c *Config) {
	p := c.Policy
	p.Mode = oneOf(top.get("mode"), policy.Enforce, policy.Enforce, policy.Shadow)
	if p.Mode == policy.Shadow {
		top.get("mode").warn("is shadow, so requests without a good token are admitted")
	}

	if p.Places = each(top.get("token_from"), func(v value) policy.Place { return readPlace(v, nil) }); len(p.Places) == 0 {
		p.Places = []policy.Place{{Header: "Authorization"}}
	}
	p.Forward = readForwards(top.get("forward_claims"), p.Places)
	checkUnverifiedForwards(top.get("forward_claims"), p)
	p.CORS, p.ErrorBody = readCORS(top.get("cors")), readErrorBody(top.get("error_body"))

	stale := top.get("stale").fields()
	p.StaleAfter = stale.get("after").durationWithin(time.Minute, time.Second, day)
	p.WhenStale = oneOf(stale.get("then"), policy.StaleDeny, policy.StaleDeny, policy.StaleAllow)
	stale.done()

	for _, item := range top.get("routes").list() {
		route := readRoute(item, c)
		if (route.Action == policy.ActionSessions || route.Action == policy.ActionEndSession) && !top.get("sessions").present() {
			item.fail("has action: %s, which needs sessions in the policy; sessions: {} will do", route.Action)
		}
		p.Routes = append(p.Routes, route)
		for i := range p.Issuers {
			if issuer := &p.Issuers[i]; takes(&route, issuer.Name) {
				issuer.Limits.Grace = max(issuer.Limits.Grace, route.AcceptExpired)
				warnOfDroppedRequirements(item, &route, issuer)
			}
		}
	}
	c.Sessions = readSessions(top.get("sessions"), p)
	c.Logout = readLogout(top.get("logout"), p)
	p.StepUp = readStepUp(top.get("step_up"))
	p.Login = readLogin(top.get("login"), p)
}

func warnOfDroppedRequirements(v value, route *policy.Route, issuer *policy.Issuer) {
	for _, usual := range issuer.Require {
		if !usual.OfType && len(route.Require) > 0 && !route.Names(usual.Claim) {
			v.warn(fmt.Sprintf("has require_claims, which replaces that of issuer %s, so %s is not checked here; name it in the route too", issuer.Name, usual.Claim))
		}
	}
}

// readPlace takes the route whose own place it is, or nil.
func readPlace(v value, route *policy.Route) policy.Place {
	f := v.fields()
	defer f.done()
	var place policy.Place
	given := 0
	if header := f.get("header"); header.present() {
		place.Header = http.CanonicalHeaderKey(header.matching(httpToken, "a header name"))
		given++
	}
	if cookie := f.get("cookie"); cookie.present() {
		names := each(cookie, func(name value) string { return name.matching(httpToken, "a cookie name") })
		place.Cookie, place.MoreCookies, _ = strings.Cut(strings.Join(names, " "), " ")
		if len(names) > 3 {
			cookie.fail("names more cookies than a token has parts; for several tokens, give each its own item in token_from")
		}
		given++
	}
	if query := f.get("query"); query.present() {
		place.Query = query.matching(httpToken, "a parameter name")
		given++
	}
	if body := f.get("body"); body.present() {
		place.Body = body.matching(httpToken, "a field name")
		if given++; route == nil {
			body.fail("is only for a route's own token_from")
		}
	}
	if path := f.get("path"); path.present() {
		if given++; route == nil {
			path.fail("is only for a route's own token_from")
		} else {
			place.Segment = segmentOf(path, path.text(), route)
		}
	}
	if place.Field = f.get("field").textOr(""); place.Field != "" && place.Body != "" {
		f.get("field").fail("cannot go with body, which names a field itself")
	} else if place.Field != "" && (place.MoreCookies != "" || place.Segment != 0) {
		f.get("field").fail("cannot go with path, or with a list of cookies")
	}
	if given != 1 {
		v.fail("must have exactly one of header, cookie, query, path and body")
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
	f := v.fields()
	for _, name := range f.names {
		claim := f.get(name)
		spelling := http.CanonicalHeaderKey(strings.NewReplacer("_", "-", ".", "-").Replace(name))
		if !httpToken.MatchString(name) {
			claim.fail("is not a header name; write HEADER: CLAIM")
		} else if slices.Contains(taken, spelling) {
			claim.fail("this header already has another job")
		}
		taken = append(taken, spelling)
		forwards = append(forwards, policy.Forward{Header: http.CanonicalHeaderKey(name), Claim: claim.text()})
	}
	return forwards
}

var originPattern = regexp.MustCompile(`^(\*|[a-z][a-z0-9+.-]*://[a-z0-9.:\[\]_-]+)$`)

func readCORS(v value) policy.CORS {
	f := v.fields()
	defer f.done()
	return policy.CORS{
		Preflight: f.get("preflight").boolOr(true),
		Origins: each(f.get("origins"), func(origin value) string {
			return origin.matching(originPattern, "* or an origin such as https://app.example.com, in lower case and without a path")
		}),
	}
}
