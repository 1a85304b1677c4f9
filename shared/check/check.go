// Package check decides whether a request may pass. Every gateway runs it, and no gateway
// decides anything else.
package check

import (
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Request is what the check needs to know of an HTTP request.
type Request struct {
	Method string
	Host   string
	// Path and Query are undecoded.
	Path  string
	Query string
	// Header has canonical names.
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

var anonymous = &Verdict{Allow: true}

// Check judges a request. It reads only memory, except that a token with an unknown key
// id may wait for the issuer's keys to be fetched again. A request that needs its body
// read, an action taken or its reply watched gets a verdict that is Unfinished.
func (c *Checker) Check(r *Request, at time.Time) *Verdict {
	return Judge(c, r, at.UnixMilli())
}

// Judge is Check with the time in Unix milliseconds. Yaegi calls a function far more cheaply than a method.
func Judge(c *Checker, r *Request, now int64) (verdict *Verdict) {
	if now%timeEvery == 0 {
		defer noteDuration(c.tally, time.Now())
	}
	if verdict = readmit(c.current.Load().(*state), r, now); verdict == nil {
		return judgeAndCount(c, r, now)
	}
	c.admitted.Add(1)
	return verdict
}

func judgeAndCount(c *Checker, r *Request, now int64) *Verdict {
	return count(c, r, judge(c, c.current.Load().(*state), r, now))
}

// judge is the whole check.
func judge(c *Checker, s *state, r *Request, now int64) *Verdict {
	if s.rules == nil {
		return c.Refuse(r, NotReady)
	}
	rule := s.rules.router.Match(r.Method, r.Host, r.Path)
	if rule == nil {
		return dress(rejection(BadPath), s.rules, nil, r)
	}
	if route := rule.Route; route.Action != "" || route.ReadsBody() || rule.OnSuccess != nil {
		return &Verdict{Reason: BadCheck, Unfinished: true, Answers: route.Action != "" && !route.Forward}
	}
	return dress(judgeTokens(c, s, rule, r, now), s.rules, rule, r)
}

// dress adds what a verdict needs whatever its cause. The rule is nil for a bad path.
func dress(verdict *Verdict, rules *rules, rule *policy.Rule, r *Request) *Verdict {
	if !verdict.Allow && spares(rules.router, rule, verdict) {
		// It gets no identity, so the upstream can go on trusting that.
		verdict = &Verdict{Allow: true, Shadow: true, Reason: verdict.Reason, Issuer: verdict.Issuer, User: verdict.User, Respond: verdict.extra, culprit: verdict.culprit}
	}
	if verdict.Allow {
		return withoutReserved(verdict, rules.reserved, r.Header)
	}
	return forClient(verdict, rules.policy, rule, r)
}

// spares reports whether shadow mode lets a request through. It cannot for an action that
// has no upstream.
func spares(router *policy.Router, rule *policy.Rule, verdict *Verdict) bool {
	if rule == nil {
		return router.OnlyShadows()
	}
	return rule.Shadow && (rule.Route.Forward || (rule.Route.Action == "" && !verdict.Answers))
}

func judgeTokens(c *Checker, s *state, rule *policy.Rule, r *Request, now int64) *Verdict {
	auth := rule.Auth
	if r.Auth != "" && !rule.Ambiguous && !rule.StepUp && len(rule.Scopes) == 0 && rule.Route.Action == "" && !rule.Route.ReadsBody() && rule.OnSuccess == nil {
		auth = r.Auth
	}
	if auth == policy.AuthNone {
		return anonymous
	}

	h := gather(placesOf(s.rules.policy, rule.Route), r)
	must, may, ok := tokensIn(s, h, auth)
	none := ok && len(must)+len(may) == 0
	switch {
	case none && isPreflight(s.rules.policy, r) && rule.Route.Action == "":
		return preflight(s.rules, r)
	case none && (auth == policy.AuthOptional || auth == policy.AuthRevokedOnly):
		return anonymous
	case !s.loaded:
		return rejection(NotReady)
	case none:
		return rejection(Missing)
	case !ok:
		return rejection(AmbiguousToken)
	}
	verdict, nextNote := judgeAll(c, s, rule, r, must, may, now)
	// What passes here must pass on any ordinary route. That holds for a token that needed no leniency.
	if rule.Ordinary && len(verdict.tokens) == 1 && verdict == verdict.tokens[0].admitted && (len(must) == 1 || (len(h.plain) == 1 && h.plain[0] == may[0])) {
		remember(s, r, verdict.tokens[0], nextNote)
	}
	return verdict
}

// judgeAll looks at every token, because the upstream might read any of them. The first that passes
// gives the identity. It also returns when the session is next to be reported.
func judgeAll(c *Checker, s *state, rule *policy.Rule, r *Request, must, may []string, now int64) (*Verdict, int64) {
	var passed, tolerated []*verified
	for i, raw := range append(must[:len(must):len(must)], may...) {
		t, reason := judgeToken(c, s, rule, raw, now)
		if reason == "" {
			if !t.used.Swap(true) {
				c.findings.noteUse(t, now)
			}
			passed = append(passed, t)
			continue
		}
		if i >= len(must) {
			suspects, cause := tolerate(s, raw, t, reason, now)
			tolerated = append(tolerated, suspects...)
			reason = cause
		} else if reason == StepUpRequired && (!rule.Shadow || rule.Route.Action != "") {
			c.reportRefusal(r, raw)
		}
		if reason != "" {
			return rejected(t, reason), 0
		}
	}

	verdict := anonymous
	if len(passed) > 0 {
		verdict = passed[0].admitted
	}
	if len(passed) != 1 || len(tolerated) > 0 || rule.Shadow != verdict.Shadow {
		own := *verdict
		own.tokens = append(passed[:len(passed):len(passed)], tolerated...)
		own.Shadow = rule.Shadow
		verdict = &own
	}
	if now > s.freshUntil {
		verdict = whenStale(verdict, rule)
	}

	nextNote := revocation.Forever
	// A request that is refused as stale is a sign of life, but spends no token.
	if s.rules.policy.Sessions != nil && (verdict.Allow || verdict.Shadow || !rule.Route.Rotating) {
		nextNote = c.activity.note(s.rules.policy.Sessions, rule.Route, r, passed, now)
	}
	return verdict, nextNote
}

// judgeToken returns the token if it is genuine, and the reason if it does not pass.
func judgeToken(c *Checker, s *state, rule *policy.Rule, raw string, now int64) (*verified, Reason) {
	t, reason := c.genuine(s, raw, now)
	if t == nil {
		return nil, reason
	}
	if reason := misfit(s.rules.policy, t, rule); reason != "" {
		return t, reason
	}
	if now >= t.validUntil && (now >= t.graceUntil || now-t.validUntil >= rule.AcceptExpired.Milliseconds()) {
		return t, t.afterwards
	}
	if now < t.validFrom {
		return t, NotYetValid
	}
	if hit := s.list.Match(t.probes, now); hit >= 0 {
		return t, revokedBy(t, t.probes[hit].Kind)
	}
	if now >= t.renewAt && !rule.Route.Refreshes() {
		return t, RefreshRequired
	}
	if len(rule.Scopes) > 0 && !hasScopes(claimsOf(t), rule.Scopes) {
		return t, InsufficientScope
	}
	if rule.StepUp && !steppedUp(&s.rules.policy.StepUp, claimsOf(t), now) {
		return t, StepUpRequired
	}
	return t, ""
}

func rejection(reason Reason) *Verdict {
	return &Verdict{Reason: reason}
}

// rejected takes nil for a token that is not genuine.
func rejected(t *verified, reason Reason) *Verdict {
	if t == nil {
		return rejection(reason)
	}
	return &Verdict{Reason: reason, Issuer: t.admitted.Issuer, User: t.admitted.User, culprit: t}
}

var revokedReasons = map[revocation.Kind]Reason{
	revocation.Token:   TokenRevoked,
	revocation.Session: SessionRevoked,
	revocation.User:    UserRevoked,
	revocation.Version: OldVersion,
	revocation.Ban:     Banned,
	revocation.Claim:   ClaimRevoked,
	revocation.Issuer:  IssuerRevoked,

	revocation.SigningKey: SigningKeyRevoked,
}

func revokedBy(t *verified, kind revocation.Kind) Reason {
	if t.identity.IssuedAt == 0 && kind.IsCutOff() {
		return MissingIssuedAt
	}
	return revokedReasons[kind]
}

func whenStale(admitted *Verdict, rule *policy.Rule) *Verdict {
	verdict := &Verdict{Issuer: admitted.Issuer, User: admitted.User, Stale: true, Shadow: admitted.Shadow, tokens: admitted.tokens}
	if !rule.AllowStale {
		verdict.Reason = Stale
		return verdict
	}
	verdict.Allow = true
	verdict.Set = append([]Header{{Name: StaleHeader, Value: "true"}}, admitted.Set...)
	return verdict
}
