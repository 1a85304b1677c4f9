// Package check decides whether a request may pass. Every gateway runs it, and no gateway
// decides anything else.
//
// Start with Judge, in this file. It calls the packages in shared/internal in this order: cache
// for an earlier admission, find for the request's tokens, and verify for each of those. The
// function decide then says whether a token passes. What a server must be told goes to outbox and stats.
package check

import (
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/find"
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
	// SeesReply is set by a shell that will show the checker the upstream's status and headers, and
	// SeesBodies if it can show the bodies and the trailers too.
	SeesReply, SeesBodies bool
	// BodyFollows is set if the shell lacks the request's body now, and will give it to PassOn.
	BodyFollows bool
	// Body is nil unless Finish has read it.
	Body []byte
}

// Check judges a request. It reads only memory, except that a token with an unknown key
// id may wait for the issuer's keys to be fetched again. A request that needs its body
// read, an action taken, its reply watched or its denial delayed gets a verdict that is Unfinished.
func (c *Checker) Check(r *Request, at time.Time) *Verdict {
	return Judge(c, r, at.UnixMilli())
}

// Judge is Check with the time in Unix milliseconds.
func Judge(c *Checker, r *Request, now int64) *Verdict {
	if now%timeEvery == 0 {
		defer recordDuration(c.seen, time.Now())
	}
	s := c.current.Load().(*state)
	if entry := lookup(c, s, r, now); entry != nil {
		entry.Admitted.Add(1)
		return admission(s, r, []credential{{entry: entry}}, nil, rulesAt(s, r.Host).shadow)
	}
	return c.verdictOf(r, now, func(e *evaluation) *Verdict { return e.judge(r) })
}

// lookup returns the token that such a request has been admitted on before, if that admission
// still holds. It never denies. It need not ask the list, because a revocation evicts what it rejects.
func lookup(c *Checker, s *state, r *Request, now int64) *cache.Entry {
	rules := s.rules
	if s.teams != nil { // Without teams, this saves Yaegi a call.
		rules = rulesAt(s, r.Host)
	}
	if now > s.freshUntil || r.Auth != "" {
		return nil
	}
	if !policy.IsOrdinary(rules.router, r.Path) && !hasOrdinaryRule(rules, r) {
		return nil
	}
	if reservedIn(r.Header, rules.reserved) != nil {
		return nil
	}
	return cache.Lookup(c.cache, c.routeKey+find.Key(rules.keySpec, r.Header, r.Query, r.Peer), s.generation, now)
}

// An ordinary rule asks no more of a token than the policy does. So an admission under one holds under all.
func hasOrdinaryRule(rules *rules, r *Request) bool {
	rule := rules.router.Match(r.Method, r.Host, r.Path)
	return rule != nil && rule.Ordinary
}

// judge is the whole check: it finds the route, judges the tokens, and makes the reply.
func (e *evaluation) judge(r *Request) *Verdict {
	rules := e.rules
	if rules.refusal != "" {
		return forClient(rejection(rules.refusal), rules.policy, nil, r)
	}
	rule := e.ruleFor(r)
	if rule == nil {
		return finishVerdict(rejection(BadPath), e, nil, r)
	}
	if needsFinish(rule) {
		return &Verdict{Reason: BadCheck, Unfinished: true, NeedsBody: needsBody(rule, r), Answers: rule.Route.Action != "" && !rule.Route.Forward}
	}
	verdict := finishVerdict(e.judgeTokens(rule, r), e, rule, r)
	verdict.Unfinished = !verdict.Allow && e.checker.delayOf(verdict, e.now) > 0
	return verdict
}

func needsFinish(rule *policy.Rule) bool {
	return rule.Route.Action != "" || rule.Route.ReadsBody() || rule.OnSuccess != nil
}

// finishVerdict gives a denial its reply, and has reserved headers taken out of an admitted request.
// The rule is nil for a bad path.
func finishVerdict(v *Verdict, e *evaluation, rule *policy.Rule, r *Request) *Verdict {
	rules := e.rules
	if !v.Allow && !isShadowed(v, rules.router, rule) {
		return forClient(v, rules.policy, rule, r)
	}
	if !v.Allow {
		// It gets no identity, so the upstream can go on trusting that.
		v = &Verdict{Allow: true, Shadow: true, Reason: v.Reason, Issuer: v.Issuer, User: v.User, Respond: v.extra, tokens: v.tokens, request: r, state: e.state}
	}
	for _, name := range reservedIn(r.Header, rules.reserved) {
		if !v.sets(name) {
			v.Remove = append(v.Remove, name)
		}
	}
	return v
}

// isShadowed reports whether shadow mode admits a denied request. It cannot for an action that has no upstream.
func isShadowed(denial *Verdict, router *policy.Router, rule *policy.Rule) bool {
	if rule == nil {
		return router.OnlyShadows()
	}
	return rule.Shadow && (rule.Route.Forward || (rule.Route.Action == "" && !denial.Answers))
}
