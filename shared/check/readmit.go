package check

import (
	"strings"
	"sync"

	"github.com/rescind/rescind/shared/policy"
)

// readmit is the short cut for the ordinary request: one whose credentials judge has seen before.
// It returns nil for anything else. It holds no rule of its own, and only makes sure that nothing has
// changed on which judge's verdict rested. To admit, it need not look at the list, because a revocation
// evicts what it rejects. A test holds the two to the same verdicts.
func readmit(s *state, r *Request, key carrierKey, now int64) *Verdict {
	if now > s.freshUntil || r.Auth != "" {
		return nil
	}
	all := s.admissions
	all.mu.RLock()
	known := all.byCarrier[key]
	all.mu.RUnlock()
	if known == nil || now < known.from || now >= known.until {
		return nil
	}
	if known.verdict == nil {
		return rejectAgain(s, known.token, r, now)
	}
	if isOrdinary(s.rules, r) {
		return known.verdict
	}
	return nil
}

// isOrdinary reports whether a good token's own verdict is all that the request needs.
func isOrdinary(rules *rules, r *Request) bool {
	harmless := rules.reserved.harmless.Load().(map[string]bool)
	for name := range r.Header { // Compiled, this is quicker than allHarmless.
		if !harmless[name] {
			return false
		}
	}
	if policy.IsOrdinary(rules.router, r.Path) {
		return true
	}
	rule := policy.RuleFor(rules.router, r.Method, r.Host, r.Path)
	return rule != nil && rule.Ordinary
}

// rejectAgain does ask the list, since a lift or the end of a ban evicts nothing.
func rejectAgain(s *state, t *verified, r *Request, now int64) *Verdict {
	rule, hit := policy.RuleFor(s.rules.router, r.Method, r.Host, r.Path), s.list.Match(t.probes, now)
	if rule == nil || !rule.Ordinary || hit < 0 {
		return nil
	}
	return dress(rejected(t, revokedBy(t, hit)), s.rules, rule, r)
}

// admissions are those of one era. They have a lock of their own, because the cache's may be held for long.
type admissions struct {
	mu        *sync.RWMutex
	byCarrier map[carrierKey]*admission
}

func newAdmissions() *admissions {
	return &admissions{mu: &sync.RWMutex{}, byCarrier: map[carrierKey]*admission{}}
}

// An admission is the terms on which readmit may give a verdict again.
type admission struct {
	token *verified
	// verdict is nil if the token was rejected.
	verdict     *Verdict
	from, until int64
	// open is where Hold would note a request.
	open *sync.Map
}

// unwatched has the requests that no revocation is to end.
var unwatched = &sync.Map{}

// remember notes that a request's carriers hold this token and no other. From until on, the whole
// check must see it again.
func remember(s *state, key carrierKey, t *verified, admitted *Verdict, until int64) {
	if key[2] == tokenElsewhere {
		return
	}
	if key != (carrierKey{t.bearer}) {
		key = cloned(key)
	} else {
		key[0] = t.bearer
	}
	entry := &admission{token: t, verdict: admitted, open: t.open, from: t.validFrom, until: earliest(until, earliest(t.validUntil, t.renewAt))}
	if t.admitted.Shadow {
		entry.open = unwatched
	}

	c := s.tokens
	c.mu.Lock()
	if c.byToken[t.raw] == t && t.era == c.era { // Otherwise a merge may have evicted it since it passed.
		if t.carrier != nil {
			forgetCarrierLocked(c, t)
		}
		t.carrier = &key
		all := c.admissions
		all.mu.Lock()
		all.byCarrier[key] = entry
		all.mu.Unlock()
		c.room -= ownBytes(key, t)
	}
	c.mu.Unlock()
}

func cloned(key carrierKey) carrierKey {
	return carrierKey{strings.Clone(key[0]), strings.Clone(key[1]), strings.Clone(key[2])}
}

// ownBytes are those of a key that it does not share with its token.
func ownBytes(key carrierKey, t *verified) int {
	if key == (carrierKey{t.bearer}) {
		return 0
	}
	return len(key[0]) + len(key[1]) + len(key[2])
}

func forgetCarrierLocked(c *cache, t *verified) {
	if t.carrier != nil {
		key := *t.carrier
		c.admissions.mu.Lock()
		delete(c.admissions.byCarrier, key)
		c.admissions.mu.Unlock()
		c.room += ownBytes(key, t)
		t.carrier = nil
	}
}

func earliest(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}
