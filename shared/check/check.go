// Package check decides whether a request may pass. Every gateway runs it, and no gateway
// decides anything else.
package check

import (
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/policy"
)

// Request is what the check needs to know of an HTTP request.
type Request struct {
	Method string
	Host   string
	// Path and Query are undecoded.
	Path  string
	Query string
	// Header has valid names, in canonical form.
	Header http.Header
	// Peer is the address that connected to the gateway, with or without a port.
	Peer string
	// Auth, if set by the gateway's own configuration, replaces that of the route.
	Auth policy.Auth
	// SeesReply is set by a shell that will pass the upstream's status to Conclude.
	SeesReply bool
	// Body is nil unless Finish has read it.
	Body []byte
}

var (
	anonymous = &Verdict{Allow: true}
	waiting   = &Verdict{Reason: KeysUnavailable, Unfinished: true}
)

// Check judges a request. It reads only memory, except that a token with an unknown key
// id may wait for the issuer's keys to be fetched again. A request that needs its body
// read, an action taken or its reply watched gets a verdict that is Unfinished.
func (c *Checker) Check(r *Request, at time.Time) *Verdict {
	return Judge(c, r, at.UnixMilli())
}

// Judge is Check with the time in Unix milliseconds. Yaegi calls a function far more cheaply than a method.
func Judge(c *Checker, r *Request, now int64) (verdict *Verdict) {
	if now%timeEvery == 0 {
		defer recordDuration(c.seen, time.Now())
	}
	s := c.current.Load().(*state)
	key := cacheKey(s, r)
	if verdict = readmit(s, r, key, now); verdict == nil {
		verdict = judge(c, s, r, key, now)
	}
	return c.count(r, verdict, now)
}

// judge is the whole check. Yaegi pays on each call for the branches that it does not take too. So from
// here on, what most requests do not need is left to a function of its own.
func judge(c *Checker, s *state, r *Request, key string, now int64) *Verdict {
	rules := s.rules
	if rules == nil {
		return c.Refuse(r, NotReady)
	}
	rule := policy.RuleFor(rules.router, r.Method, r.Host, r.Path)
	if rule == nil {
		return dress(s, rejection(BadPath), nil, r)
	}
	if !rule.Ordinary && needsFinish(rule) {
		return unfinished(rule.Route, r)
	}
	return dress(s, judgeTokens(c, s, rule, r, key, now), rule, r)
}

func needsFinish(rule *policy.Rule) bool {
	return rule.Route.Action != "" || rule.Route.ReadsBody() || rule.OnSuccess != nil
}

func unfinished(route *policy.Route, r *Request) *Verdict {
	needsBody := route.ReadsBody() || (route.Action == policy.ActionLogout && mayHoldTokens(bodyType(r)))
	return &Verdict{Reason: BadCheck, Unfinished: true, NeedsBody: needsBody, Answers: route.Action != "" && !route.Forward}
}

// dress adds what a verdict needs whatever its cause. The rule is nil for a bad path.
func dress(s *state, verdict *Verdict, rule *policy.Rule, r *Request) *Verdict {
	if !verdict.Allow {
		if verdict = unlessSpared(verdict, s.rules, rule, r); !verdict.Allow {
			return verdict
		}
	}
	return withoutReserved(verdict, r.Header, s.rules.reserved)
}

// unlessSpared completes a denial, or else turns it into the admission that shadow mode gives.
func unlessSpared(denial *Verdict, rules *rules, rule *policy.Rule, r *Request) *Verdict {
	if denial.Reason == mustWait {
		return waiting
	}
	if !spares(rules.router, rule, denial) {
		return forClient(denial, rules.policy, rule, r)
	}
	// It gets no identity, so the upstream can go on trusting that.
	return &Verdict{Allow: true, Shadow: true, Reason: denial.Reason, Issuer: denial.Issuer, User: denial.User, Respond: denial.extra, culprit: denial.culprit}
}

// spares reports whether shadow mode lets a request through. It cannot for an action that
// has no upstream.
func spares(router *policy.Router, rule *policy.Rule, verdict *Verdict) bool {
	if rule == nil {
		return router.OnlyShadows()
	}
	return rule.Shadow && (rule.Route.Forward || (rule.Route.Action == "" && !verdict.Answers))
}
