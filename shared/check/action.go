package check

import (
	"io"
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
)

// Finish completes an Unfinished verdict. It may read the body, which is nil if the gateway
// cannot give it, and may wait for a server. Any Content-Length in r must be the client's own. If it leaves r.Body set and admits the
// request, the shell must pass that on to the upstream, before any of the body that is left.
func (c *Checker) Finish(r *Request, body io.Reader, at time.Time) *Verdict {
	// A client can be slow with its body. So that is read first, and the request is judged as things stand then.
	unread, began := BadCheck, c.now()
	if rule := c.current.Load().(*state).ruleFor(r.Method, r.Host, r.Path); rule != nil && needsBody(rule, r) {
		unread = readBody(r, body)
	}
	now := at.Add(c.now().Sub(began)).UnixMilli()
	verdict := c.verdictOf(r, now, func(e *evaluation) *Verdict { return e.finish(r, unread) })
	time.Sleep(c.delayOf(verdict, now))
	return verdict
}

// finish takes the reason why the body could not be read, if any.
func (e *evaluation) finish(r *Request, unread Reason) *Verdict {
	rules, rule := e.rules, e.ruleFor(r)
	if rule == nil {
		return e.judge(r)
	}
	route, fault := rule.Route, Reason("")
	if failsWithoutBody(route, r, unread) {
		fault = unread
	}

	var verdict *Verdict
	switch {
	case route.Action != "" && restsOnCookies(rules, route, r) && isCrossSite(rules.policy, r):
		verdict = rejection(CrossSite)
	case route.Action == policy.ActionLogout:
		verdict = e.logOut(rule, r, fault)
	case fault != "":
		verdict = rejection(fault)
	case route.ReadsBody() && mayLackItsBody(r) && rule.Auth != policy.AuthNone && !isPreflight(rules.policy, r):
		verdict = rejection(Missing)
	default:
		verdict = e.judgeTokens(rule, r)
		if verdict.Allow && route.Action != "" {
			verdict = e.act(route, r, verdict.tokens[0])
		} else if verdict.Allow && rule.OnSuccess != nil {
			verdict = e.watch(rule, r, verdict, unread)
		}
	}
	return finishVerdict(verdict, e, rule, r)
}

// restsOnCookies reports whether another site could have made the request without knowing
// any secret. One with no token at all counts, because a logout still clears cookies.
func restsOnCookies(rules *rules, route *policy.Route, r *Request) bool {
	var cookies, others []policy.Place
	for _, place := range placesOf(rules.policy, route) {
		switch {
		case place.Cookie != "":
			cookies = append(cookies, place)
		case place.Header != "" && find.Offered([]policy.Place{place}, searchable(r)) != nil:
			return false // Another site cannot add that. A browser adds Basic credentials by itself, so those do not count.
		default:
			others = append(others, place)
		}
	}
	inCookies, ok := rules.findAll(cookies, r)
	return !ok || len(inCookies) > 0 || (len(find.Offered(others, searchable(r))) == 0 && newCall(r, nil).LogoutToken == "")
}

// act carries out an action whose caller has been admitted.
func (e *evaluation) act(route *policy.Route, r *Request, caller credential) *Verdict {
	result := e.checker.hooks.Act(newCall(r, []string{caller.raw}))
	if result == nil || (result.Reason == "" && result.Reply == nil) {
		return rejectionOf(caller.entry, NotStored)
	}
	verdict := rejectionOf(caller.entry, result.Reason)
	if result.Reason != "" {
		return verdict
	}
	verdict.Answers = true
	verdict.answer = result.Reply
	if route.Action == policy.ActionLogoutAll && result.Reply.Status == http.StatusOK {
		verdict.extra = logoutHeaders(e.rules.policy, result, r)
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
