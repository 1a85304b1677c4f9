package check

import (
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
)

// readmit is the short cut for the ordinary request: one whose credentials judge has seen before.
// It returns nil for anything else. It holds no rule of its own, and only makes sure that nothing has
// changed on which judge's verdict rested. To admit, it need not look at the list, because a revocation
// evicts what it rejects. A test holds the two to the same verdicts.
func readmit(s *state, r *Request, key string, now int64) *Verdict {
	if now > s.freshUntil || r.Auth != "" {
		return nil
	}
	admitting := s.tokens.admitting
	admitting.RLock()
	known := s.admissions[key]
	passes := known != nil && now < known.admitUntil
	admitting.RUnlock()
	if passes && now >= known.validFrom && isOrdinary(s, r) {
		return known.admitted
	}
	return nil
}

// cacheKey is the same for two requests only if they have the same tokens, and come from the same place if that matters.
func cacheKey(s *state, r *Request) string {
	if s.rules == nil {
		return ""
	}
	key := find.Key(s.rules.keySpec, r.Header, r.Query)
	if sessions := s.rules.policy.Sessions; sessions != nil && sessions.WatchNetworks {
		return key + "\r" + originOf(r, sessions.ProxyHops)
	}
	return key
}

// isOrdinary reports whether a good token's own verdict is all that the request needs.
func isOrdinary(s *state, r *Request) bool {
	router := s.rules.router
	if reservedIn(r.Header, s.rules.reserved) != nil {
		return false
	}
	if policy.IsOrdinary(router, r.Path) {
		return true
	}
	rule := policy.RuleFor(router, r.Method, r.Host, r.Path)
	return rule != nil && rule.Ordinary
}

// remember notes that a request with this key has this token and no other. From until on, the whole
// check must see it again.
func remember(c *cache, key string, t *verified, until int64) {
	c.mu.Lock()
	if c.byToken[t.raw] == t && t.era == c.era { // Otherwise a merge may have evicted it since it passed.
		carrier := t.bearer
		if key != carrier || t.carrier != "" {
			carrier = changeCarrierLocked(c, t, key)
		}
		t.carrier = carrier
		c.admitting.Lock()
		t.admitUntil = until
		c.admissions[carrier] = t
		c.admitting.Unlock()
	}
	c.mu.Unlock()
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
