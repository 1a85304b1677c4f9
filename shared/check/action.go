package check

import (
	"io"
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Finish completes an Unfinished verdict. It may read the body, which is nil if the gateway
// cannot give it, and may wait for a server. If it leaves r.Body set and admits the
// request, the shell must pass that on to the upstream, before any of the body that is left.
func (c *Checker) Finish(r *Request, body io.Reader, at time.Time) *Verdict {
	s := c.current.Load().(*state)
	rule := s.rules.router.Match(r.Method, r.Host, r.Path)
	if rule == nil {
		return c.count(r, dress(s, rejection(BadPath), nil, r), at.UnixMilli())
	}
	route := rule.Route
	var unread Reason
	if route.ReadsBody() {
		unread = readBody(r, body)
	} else if route.Action == policy.ActionLogout {
		unread = readLogoutBody(route, r, body)
	}

	var verdict *Verdict
	switch {
	case route.Action != "" && restsOnCookies(s, route, r) && isCrossSite(s.rules.policy, r):
		verdict = rejection(CrossSite)
	case route.Action == policy.ActionLogout:
		verdict = logOut(c, s, rule, r, unread, at)
	case unread != "":
		verdict = rejection(unread)
	case route.ReadsBody() && len(r.Body) == 0 && rule.Auth != policy.AuthNone && !isPreflight(s.rules.policy, r):
		// Gateways make a body that they withhold look like none, and the upstream would still get it.
		verdict = rejection(Missing)
	default:
		verdict = judgeTokens(c, s, rule, r, "", at.UnixMilli())
		if verdict.Allow && route.Action != "" {
			verdict = act(c, s, route, r, verdict)
		} else if verdict.Allow && rule.OnSuccess != nil {
			verdict = watch(rule.OnSuccess, r, verdict, at)
		}
	}
	return c.count(r, dress(s, verdict, rule, r), at.UnixMilli())
}

// restsOnCookies reports whether another site could have made the request without knowing
// any secret. One with no token at all counts, because a logout still clears cookies.
func restsOnCookies(s *state, route *policy.Route, r *Request) bool {
	var cookies, others []policy.Place
	for _, place := range placesOf(s.rules.policy, route) {
		if place.Cookie != "" {
			cookies = append(cookies, place)
		} else {
			others = append(others, place)
		}
	}
	// Only a header cannot be added by the other site's form or link, beside the cookie.
	for _, place := range others {
		if place.Header != "" && len(find.Offered([]policy.Place{place}, searchable(r))) > 0 { // A browser adds Basic credentials by itself.
			return false
		}
	}
	inCookies, ok := allTokens(s, cookies, r)
	return !ok || len(inCookies) > 0 || (len(find.Offered(others, searchable(r))) == 0 && newCall(r, nil).LogoutToken == "")
}

// act carries out an action whose caller has been admitted.
func act(c *Checker, s *state, route *policy.Route, r *Request, admitted *Verdict) *Verdict {
	t := admitted.tokens[0]
	result := c.hooks.Act(newCall(r, []string{t.raw}))
	if result == nil || (result.Reason == "" && result.Reply == nil) {
		return rejected(t, NotStored)
	}
	verdict := rejected(t, result.Reason)
	if result.Reason != "" {
		return verdict
	}
	verdict.Answers = true
	verdict.answer = result.Reply
	if route.Action == policy.ActionLogoutAll && result.Reply.Status == http.StatusOK {
		verdict.extra = logoutHeaders(s.rules.policy, result, r)
	} else {
		verdict.extra = caveats(result)
	}
	return verdict
}

// caveats tell a client what is still to be done about a revocation that is stored.
func caveats(result *Result) []Header {
	var headers []Header
	if result.Unconfirmed {
		headers = append(headers, Header{Name: "X-Rescind-Unconfirmed", Value: "true"})
	}
	if result.Provider != "" {
		headers = append(headers, Header{Name: "X-Rescind-Provider", Value: result.Provider})
	}
	// The reply may be the application's, which does not know of these.
	if len(headers) > 0 {
		headers = append(headers, Header{Name: "Access-Control-Expose-Headers", Value: "X-Rescind-Unconfirmed, X-Rescind-Provider"})
	}
	return headers
}

// rejectLocally does what little can be done for a revocation that could not be stored.
func (c *Checker) rejectLocally(tokens []*verified, now time.Time) {
	var entries []revocation.Entry
	for _, t := range tokens {
		digest := revocation.DigestOf(t.identity.Issuer, revocation.Token, "", t.identity.Token)
		entries = append(entries, revocation.Entry{Digest: digest, Bound: revocation.Forever, Expires: earliest(t.graceUntil, revocation.Forever), Revoked: now.UnixMilli()})
	}
	c.Merge(entries, nil)
}
