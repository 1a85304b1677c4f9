package check

import (
	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
)

// An evaluation judges the tokens of one request. It sees one state from start to end.
type evaluation struct {
	checker  *Checker
	state    *state
	rules    *rules
	now      int64
	verifier *verify.Verifier
	// dryRun leaves no trace: nothing is cached, counted or reported.
	dryRun bool
}

// evaluate calls run with the rules for a host. If that meets a key which an issuer may have published since, evaluate has the keys
// fetched, and starts again with the new policy and time. So run must take no action once needsKeys is true.
// It reports false if the checker cannot fetch keys.
func (c *Checker) evaluate(host string, now int64, run func(*evaluation)) bool {
	var fetched []string
	for {
		s := c.current.Load().(*state)
		rules := rulesAt(s, host)
		if c.team != "" {
			rules = rulesOf(s, c.team)
		}
		verifier := &verify.Verifier{Policy: rules.keys, Qualifiers: s.qualifiers, Signature: c.hooks.Verify, Fetched: fetched}
		e := &evaluation{checker: c, state: s, rules: rules, now: now, verifier: verifier}
		run(e)
		if !e.needsKeys() || c.hooks.Refetch == nil {
			return !e.needsKeys()
		}
		began := c.now()
		c.hooks.Refetch(verifier.NeedsKeys)
		now += c.now().Sub(began).Milliseconds()
		fetched = append(fetched, verifier.NeedsKeys)
	}
}

// ruleFor adds the gateway's own demands to the policy's rule. It returns nil if the policy has none for the request.
func (e *evaluation) ruleFor(r *Request) *policy.Rule {
	rule := e.rules.ruleFor(r.Method, r.Host, r.Path)
	if rule == nil || e.checker.route == nil {
		return rule
	}
	return rule.With(e.checker.route)
}

func (e *evaluation) needsKeys() bool {
	return e.verifier.NeedsKeys != ""
}

// verdictOf evaluates a request, and counts its verdict. One that would have to wait for keys is left Unfinished; see NeverWaiting.
func (c *Checker) verdictOf(r *Request, now int64, judge func(*evaluation) *Verdict) *Verdict {
	var verdict *Verdict
	if !c.evaluate(r.Host, now, func(e *evaluation) { verdict = judge(e) }) {
		return &Verdict{Reason: KeysUnavailable, Unfinished: true}
	}
	c.count(r, verdict, now)
	return verdict
}

// judgeToken returns the token if it is genuine, and the reason if it does not pass.
func (e *evaluation) judgeToken(raw string, rule *policy.Rule) (*cache.Entry, Reason) {
	entry, reason := e.verify(raw)
	if entry == nil {
		return nil, reason
	}
	return entry, e.decide(entry.Token, rule)
}

// verify returns a genuine token, from the cache if it can. A token of a revoked key is not
// genuine: whoever has the key could otherwise log anyone out, or raise anyone's version.
func (e *evaluation) verify(raw string) (*cache.Entry, Reason) {
	c := e.checker
	if e.rules.refusal != "" {
		return nil, e.rules.refusal
	}
	if entry := c.cache.Get(e.rules.team, raw, e.state.generation); entry != nil {
		return entry, ""
	}
	t, fault := e.verifier.Verify(raw)
	if t == nil {
		return nil, Reason(fault)
	}
	if c.list.Match(t.KeyProbes(), e.now) >= 0 {
		return nil, SigningKeyRevoked
	}
	entry := cache.NewEntry(e.rules.team, raw, t, e.state.generation)
	entry.Admitted = c.seen.admittedOf(t.Identity.Issuer)
	// It is cached before decide asks the list, so a revocation that decide misses finds it there.
	// Under verify: upstream, anyone can make a token. Beside a verified issuer such a token is outranked:
	// decide refuses it unless the route names its issuer, and it must not push the others out.
	if !e.dryRun && e.now < t.ValidUntil && !t.Outranked {
		c.cache.Add(entry)
		if t.RaisesVersion {
			c.queueVersion(raw, &t.Identity, e.now)
		}
		c.noteIfEarly(entry)
	}
	return entry, ""
}
