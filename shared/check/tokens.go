package check

import (
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// judgeTokens judges a request by the tokens that it has. Unless the key is empty, it may remember the result.
func judgeTokens(c *Checker, s *state, rule *policy.Rule, r *Request, key string, now int64) *Verdict {
	auth := rule.Auth
	if r.Auth != "" && yields(rule) {
		auth = r.Auth
	}
	if auth == policy.AuthNone {
		return anonymous
	}
	places := placesOf(s.rules.policy, rule.Route)
	candidates, ok := find.Tokens(places, searchable(r), s.rules.issuers, auth == policy.AuthRevokedOnly)
	if !ok || !s.loaded || len(candidates) == 0 {
		return withNothingToJudge(s, rule, r, auth, ok && len(candidates) == 0)
	}
	verdict, nextNote := judgeAll(c, s, rule, r, candidates, now)
	// What is remembered must hold on any ordinary route. That is so for a single token that needed no leniency.
	if tokens := verdict.tokens; key != "" && rule.Ordinary && len(candidates) == 1 && len(tokens) == 1 && verdict == tokens[0].admitted {
		if strict, _ := allTokens(s, places, r); len(strict) == 1 && strict[0] == candidates[0].Raw {
			remember(s.tokens, key, tokens[0], earliest(nextNote, tokens[0].ordinaryUntil))
		}
	}
	return verdict
}

// yields reports whether a gateway's own configuration may replace the rule's auth.
func yields(rule *policy.Rule) bool {
	return !rule.Ambiguous && !rule.StepUp && len(rule.Scopes) == 0 && !needsFinish(rule)
}

// withNothingToJudge is for a request with no token or too many, and for a gateway without a list.
func withNothingToJudge(s *state, rule *policy.Rule, r *Request, auth policy.Auth, none bool) *Verdict {
	switch {
	case none && isPreflight(s.rules.policy, r) && rule.Route.Action == "":
		return preflight(s.rules, r)
	case none && (auth == policy.AuthOptional || auth == policy.AuthRevokedOnly):
		return anonymous
	case !s.loaded:
		return rejection(NotReady)
	case none:
		return rejection(Missing)
	}
	return rejection(AmbiguousToken)
}

// judgeAll looks at every token, because the upstream might read any of them. The first that passes
// gives the identity. It also returns when the session is next to be reported.
func judgeAll(c *Checker, s *state, rule *policy.Rule, r *Request, candidates []find.Candidate, now int64) (*Verdict, int64) {
	var passed, tolerated []*verified
	for _, candidate := range candidates {
		t, reason := judgeToken(c, s, rule, candidate.Raw, now)
		switch {
		case reason == "":
			passed = append(passed, t)
		case !candidate.Lenient:
			return refused(c, rule, r, t, reason), 0
		default:
			suspects, cause := tolerate(s, candidate.Raw, t, reason, now)
			if cause != "" {
				return rejected(t, cause), 0
			}
			tolerated = append(tolerated, suspects...)
		}
	}
	for _, t := range passed {
		noteUse(c.seen, t, now)
	}

	verdict := anonymous
	if passed != nil {
		verdict = passed[0].admitted
	}
	if len(passed) != 1 || tolerated != nil || rule.Shadow != verdict.Shadow {
		verdict = restingOn(verdict, passed, tolerated, rule)
	}
	if now > s.freshUntil {
		verdict = whenStale(verdict, rule)
	}
	if s.rules.policy.Sessions == nil {
		return verdict, revocation.Forever
	}
	return verdict, track(c, s, rule.Route, r, verdict, passed, now)
}

func refused(c *Checker, rule *policy.Rule, r *Request, t *verified, reason Reason) *Verdict {
	if reason == StepUpRequired && (!rule.Shadow || rule.Route.Action != "") {
		c.queueRefusal(r, t.raw, c.now().UnixMilli())
	}
	return rejected(t, reason)
}

func restingOn(verdict *Verdict, passed, tolerated []*verified, rule *policy.Rule) *Verdict {
	own := *verdict
	own.tokens = passed[:len(passed):len(passed)]
	own.tokens = append(own.tokens, tolerated...)
	own.Shadow = rule.Shadow
	return &own
}

// track returns when the session is next to be reported. A request that is refused as stale is a
// sign of life, but spends no token.
func track(c *Checker, s *state, route *policy.Route, r *Request, verdict *Verdict, passed []*verified, now int64) int64 {
	if !verdict.Allow && !verdict.Shadow && route.Rotating {
		return revocation.Forever
	}
	return c.queueSightings(s.rules.policy.Sessions, route, r, passed, now)
}

// judgeToken returns the token if it is genuine, and the reason if it does not pass.
func judgeToken(c *Checker, s *state, rule *policy.Rule, raw string, now int64) (*verified, Reason) {
	t, reason := genuine(c, s, raw, now)
	if t == nil {
		return nil, reason
	}
	if !rule.Ordinary || now < t.validFrom || now >= t.ordinaryUntil {
		return t, faultOf(s, t, rule, now)
	}
	if hit := s.list.Match(t.probes, now); hit >= 0 {
		return t, revokedBy(t, hit)
	}
	return t, ""
}

// faultOf says why a genuine token does not pass, if it does not.
func faultOf(s *state, t *verified, rule *policy.Rule, now int64) Reason {
	if reason := misfit(s.rules.policy, t, rule); reason != "" {
		return reason
	}
	if now >= t.validUntil && !inGrace(t, rule, now) {
		return t.afterwards
	}
	if now < t.validFrom {
		return NotYetValid
	}
	if hit := s.list.Match(t.probes, now); hit >= 0 {
		return revokedBy(t, hit)
	}
	return shortfall(s.rules.policy, t, rule, now)
}

func inGrace(t *verified, rule *policy.Rule, now int64) bool {
	return now < t.graceUntil && now-t.validUntil < rule.AcceptExpired.Milliseconds()
}

// shortfall says what a good token lacks for this route.
func shortfall(p *policy.Policy, t *verified, rule *policy.Rule, now int64) Reason {
	switch {
	case now >= t.renewAt && !rule.Route.Refreshes():
		return RefreshRequired
	case len(rule.Scopes) > 0 && !hasScopes(claimsOf(t), rule.Scopes):
		return InsufficientScope
	case rule.StepUp && !steppedUp(&p.StepUp, claimsOf(t), now):
		return StepUpRequired
	}
	return ""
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

// revokedBy takes the position of the probe that a record rejects.
func revokedBy(t *verified, hit int) Reason {
	kind := t.probes[hit].Kind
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

func placesOf(p *policy.Policy, route *policy.Route) []policy.Place {
	if len(route.Places) > 0 {
		return route.Places
	}
	return p.Places
}

// searchable returns the parts of a request that may hold tokens.
func searchable(r *Request) *find.Request {
	return &find.Request{Header: r.Header, Query: r.Query, Body: r.Body}
}
