package check

import (
	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A credential is a token that a request was admitted on. A cached admission does not have its text.
type credential struct {
	raw   string
	entry *cache.Entry
}

// judgeTokens looks at every token of a request, because the upstream might read any of them.
func (e *evaluation) judgeTokens(rule *policy.Rule, r *Request) *Verdict {
	auth := rule.Auth
	if r.Auth != "" && allowsAuthOverride(rule) {
		auth = r.Auth
	}
	if auth == policy.AuthNone {
		return &Verdict{Allow: true}
	}
	rules := e.rules
	candidates, ok := rules.find(placesOf(rules.policy, rule.Route), r, auth == policy.AuthRevokedOnly)
	switch {
	case ok && candidates == nil:
		return e.withoutToken(rule, r, auth)
	case !e.state.loaded:
		return rejection(NotReady)
	case !ok:
		return rejection(AmbiguousToken)
	}

	var passed, tolerated []credential
	for _, candidate := range candidates {
		entry, reason := e.judgeToken(candidate.Raw, rule)
		if reason == "" {
			passed = append(passed, credential{raw: candidate.Raw, entry: entry})
		} else if candidate.Lenient {
			var watched []credential
			watched, reason = e.tolerate(candidate.Raw, entry, reason)
			tolerated = append(tolerated, watched...)
		}
		if reason == StepUpRequired && !e.dryRun && (!rule.Shadow || rule.Route.Action != "") {
			e.checker.queueRefusal(r, candidate.Raw, e.now)
		}
		if reason != "" {
			return rejectionOf(entry, reason)
		}
	}

	verdict := admission(e.state, r, passed, tolerated, rule.Shadow)
	if e.now > e.state.freshUntil {
		markStale(verdict, rule)
	}
	if !e.dryRun {
		nextReport := e.recordUse(rule.Route, r, passed, verdict)
		if rule.Ordinary && len(candidates) == 1 && len(passed) == 1 {
			e.cacheAdmission(r, candidates[0], passed[0].entry, nextReport)
		}
	}
	return verdict
}

// allowsAuthOverride reports whether a gateway's own configuration may replace the rule's auth.
func allowsAuthOverride(rule *policy.Rule) bool {
	return !rule.Ambiguous && !rule.StepUp && len(rule.Scopes) == 0 && !needsFinish(rule)
}

func placesOf(p *policy.Policy, route *policy.Route) []policy.Place {
	if len(route.Places) > 0 {
		return route.Places
	}
	return p.Places
}

func (e *evaluation) withoutToken(rule *policy.Rule, r *Request, auth policy.Auth) *Verdict {
	switch {
	case rule.Route.Action == "" && isPreflight(e.rules.policy, r):
		return preflight(e.rules, r)
	case auth == policy.AuthOptional || auth == policy.AuthRevokedOnly:
		return &Verdict{Allow: true}
	case !e.state.loaded:
		return rejection(NotReady)
	}
	return rejection(Missing)
}

// admission takes its identity from the first token that has passed, if any.
func admission(s *state, r *Request, passed, tolerated []credential, shadow bool) *Verdict {
	verdict := &Verdict{Allow: true, Shadow: shadow, request: r, state: s, tokens: append(passed[:len(passed):len(passed)], tolerated...)}
	if len(passed) > 0 {
		t := passed[0].entry.Token
		verdict.identify(t)
		verdict.Set = make([]Header, len(t.Headers))
		for i, header := range t.Headers {
			verdict.Set[i] = Header{Name: header.Name, Value: header.Value}
		}
	}
	return verdict
}

func markStale(admitted *Verdict, rule *policy.Rule) {
	admitted.Stale = true
	if rule.AllowStale {
		admitted.Set = append([]Header{{Name: StaleHeader, Value: "true"}}, admitted.Set...)
		return
	}
	admitted.Allow = false
	admitted.Reason = Stale
	admitted.Set = nil
}

// recordUse notes that tokens have passed. It returns when the last of them is next to be reported.
func (e *evaluation) recordUse(route *policy.Route, r *Request, passed []credential, verdict *Verdict) int64 {
	sessions, nextReport := e.rules.policy.Sessions, revocation.Forever
	// A request that is refused as stale is a sign of life, but spends no rotating token.
	reports := sessions != nil && (verdict.Allow || verdict.Shadow || !route.Rotating)
	for _, each := range passed {
		if !each.entry.Used.Swap(true) {
			e.checker.seen.tokens.Offer(each.entry.Token, e.now)
		}
		if reports {
			nextReport = e.queueSighting(sessions, route, r, each)
		}
	}
	return nextReport
}

// cacheAdmission lets lookup admit such requests until the whole check has to see the token again.
func (e *evaluation) cacheAdmission(r *Request, candidate find.Candidate, entry *cache.Entry, nextReport int64) {
	rules := e.rules
	if candidate.Lenient {
		// The admission will hold on every ordinary route, so a strict one must find the same.
		if strict, _ := rules.findAll(rules.policy.Places, r); len(strict) != 1 || strict[0] != candidate.Raw {
			return
		}
	}
	until := earliest(nextReport, earliest(entry.Token.ValidUntil, entry.Token.RenewAt))
	e.checker.cache.Admit(entry, e.checker.routeKey+find.Key(rules.keySpec, r.Header, r.Query, r.Peer), e.now, until)
}

func earliest(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}
