package check

import (
	"net/http"
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
)

// logOut tells a client nothing about its token: a bad one gets the same answer as a good one.
func (e *evaluation) logOut(rule *policy.Rule, r *Request, unread Reason) *Verdict {
	rules, p := e.rules, e.rules.policy
	placed, ok := rules.findAll(placesOf(p, rule.Route), r)
	if !ok {
		return rejection(AmbiguousToken)
	}
	// This must be judged before the tokens are revoked.
	before := rejection(Missing)
	if rule.Route.Forward {
		before = e.judgeTokens(rule, r)
	}
	// The upstream may take another spelling for another page, so that needs a token that passes.
	passOn := rule.Route.Forward && unread == "" && e.state.loaded && before.Reason != Stale && (before.Allow || !rule.Lookalike)

	call := newCall(r, nil)
	var genuine []credential
	var live bool
	failure := unread
	for _, raw := range sentTokens(rules, placed, r) {
		entry, reason := e.judgeToken(raw, rule)
		if entry == nil || entry.Token.Issuer.Unverified {
			// Elsewhere than in its places, the route takes nothing for a token that is not one.
			passOn = passOn && !slices.Contains(placed, raw)
			// A server may have a key or an issuer that has not reached this gateway.
			if reason == KeysUnavailable || reason == BadSignature || reason == WrongIssuer {
				call.Tokens = append(call.Tokens, raw)
			}
			continue
		}
		t, isForUs := entry.Token, reason != WrongIssuer && reason != WrongAudience
		genuine = append(genuine, credential{raw: raw, entry: entry})
		call.Tokens = append(call.Tokens, raw)
		live = live || (isForUs && e.now < t.ValidUntil)
		if slices.Contains(placed, raw) {
			passOn = passOn && isForUs && e.checker.revoked(t, e.now) == ""
		}
	}
	if e.needsKeys() {
		return rejection(KeysUnavailable)
	}

	result := &Result{}
	if len(call.Tokens) > 0 || call.LogoutToken != "" {
		failure = ""
		result = e.checker.hooks.Act(call)
	}
	if result != nil && result.Reply != nil {
		return &Verdict{Answers: true, answer: result.Reply, extra: forgetHeaders(&p.Logout, r)}
	}
	if result == nil || result.Reason != "" {
		e.checker.oweLogout(rule.Route, call, genuine)
		result = &Result{}
		failure = NotStored
	}

	headers := logoutHeaders(p, result, r)
	switch {
	case failure != "":
		return &Verdict{Reason: failure, extra: headers}
	case passOn && (result.First || !live || len(placed) == 0):
		// The upstream has its own part in a logout, so it is reached even with a token that has
		// expired, and then without an identity. Only one request with a live token is.
		// Without its tokens, this request is not cut off for the revocation that it made.
		verdict := &Verdict{Allow: true, Respond: headers}
		if before.Allow {
			verdict.Issuer, verdict.User, verdict.Set = before.Issuer, before.User, before.Set
		}
		return verdict
	}
	verdict := &Verdict{Reason: before.Reason, Answers: true, answer: &Reply{Status: http.StatusNoContent}, extra: headers}
	if end := rule.Route.EndSession; end != nil {
		if verdict.answer = endSessionReply(end, p, r); verdict.answer == nil {
			return &Verdict{Reason: NotReady, extra: headers}
		}
	}
	return verdict
}

// oweLogout gives each token one place in the queue, however often it comes and with whichever others.
// A logout token is left out: only a server can tell whether it is genuine, and its client still has it.
func (c *Checker) oweLogout(route *policy.Route, call *Call, genuine []credential) {
	for _, each := range genuine {
		own, t := *call, each.entry.Token
		own.Tokens = []string{each.raw}
		own.LogoutToken = ""
		c.owe("logout "+string(route.Scope)+" "+t.Hash(), own, []*verify.Token{t}, maxOwedLogouts)
	}
}

// sentTokens adds to those in a logout's own places any in the policy's, and any in its body.
func sentTokens(rules *rules, placed []string, r *Request) []string {
	others, _ := rules.findAll(rules.policy.Places, r)
	for name, values := range bodyFields(r) {
		for _, value := range values {
			if name != "logout_token" && len(value) >= find.ShortestToken && strings.Count(value, ".") == 2 {
				others = append(others, strings.TrimSpace(value))
			}
		}
	}
	all := append([]string{}, placed...)
	for _, raw := range others {
		if len(all) < find.MaxTokens && !slices.Contains(all, raw) {
			all = append(all, raw)
		}
	}
	return all
}

func logoutHeaders(p *policy.Policy, result *Result, r *Request) []Header {
	return append(forgetHeaders(&p.Logout, r), caveats(result)...)
}
