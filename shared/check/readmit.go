package check

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/rescind/rescind/shared/policy"
)

// readmit is the short cut for the ordinary request: one whose credentials judge has seen before.
// It returns nil for anything else. It holds no rule of its own, and only makes sure that nothing has
// changed on which judge's verdict rested. To admit, it need not look at the list, because a revocation
// evicts what it rejects. A test holds the two to the same verdicts.
func readmit(c *Checker, s *state, r *Request, key string, now int64) *Verdict {
	if now > s.freshUntil || r.Auth != "" {
		return nil
	}
	admitting := s.tokens.admitting
	admitting.RLock()
	known := s.admissions[key]
	admitting.RUnlock()
	if known == nil || now < known.from {
		return nil
	}
	if now >= known.until {
		return rejectAgain(c, s, known.token, r, now)
	}
	if isOrdinary(s, r) {
		return known.token.admitted
	}
	return nil
}

// isOrdinary reports whether a good token's own verdict is all that the request needs.
func isOrdinary(s *state, r *Request) bool {
	harmless, router := s.harmless, s.rules.router
	for name := range r.Header { // Compiled, this is quicker than allHarmless.
		if !harmless[name] {
			return false
		}
	}
	if policy.IsOrdinary(router, r.Path) {
		return true
	}
	rule := policy.RuleFor(router, r.Method, r.Host, r.Path)
	return rule != nil && rule.Ordinary
}

// rejectAgain does ask the list, since a lift or the end of a ban evicts nothing.
func rejectAgain(c *Checker, s *state, t *verified, r *Request, now int64) *Verdict {
	rule, hit := policy.RuleFor(s.rules.router, r.Method, r.Host, r.Path), s.list.Match(t.probes, now)
	if rule == nil || !rule.Ordinary || hit < 0 || now >= t.ordinaryUntil {
		return nil
	}
	return dress(c, s, rejected(t, revokedBy(t, hit)), rule, r)
}

// An admission is the terms on which a token's own verdict may be given again. Until is 0 if it was rejected.
type admission struct {
	token       *verified
	from, until int64
	// These are the token's, and are at hand for Guard. Open is where Hold would note a request.
	set    []Header
	open   *sync.Map
	cached *atomic.Bool
}

// unwatched has the requests that no revocation is to end.
var unwatched = &sync.Map{}

// remember notes that a request with this key has this token and no other. From until on, the whole
// check must see it again.
func remember(c *cache, key string, t *verified, until int64) *admission {
	entry := &admission{token: t, from: t.validFrom, until: until, set: t.admitted.Set, open: t.open, cached: t.cached}
	if t.admitted.Shadow {
		entry.open = unwatched
	}
	c.mu.Lock()
	if c.byToken[t.raw] == t && t.era == c.era { // Otherwise a merge may have evicted it since it passed.
		carrier := t.bearer
		if key != carrier || t.carrier != "" {
			carrier = changeCarrierLocked(c, t, key)
		}
		t.carrier = carrier
		c.admitting.Lock()
		c.admissions[carrier] = entry
		c.admitting.Unlock()
	}
	c.mu.Unlock()
	return entry
}

// changeCarrierLocked returns the key in memory that the cache may keep.
func changeCarrierLocked(c *cache, t *verified, key string) string {
	if forgetCarrierLocked(c, t); key == t.bearer {
		return t.bearer
	}
	c.room -= len(key)
	return strings.Clone(key)
}

func forgetCarrierLocked(c *cache, t *verified) {
	if t.carrier == "" {
		return
	}
	c.admitting.Lock()
	delete(c.admissions, t.carrier)
	c.admitting.Unlock()
	if t.carrier != t.bearer {
		c.room += len(t.carrier)
	}
	t.carrier = ""
}

func earliest(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}
