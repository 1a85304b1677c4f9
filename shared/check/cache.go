package check

import (
	"runtime"
	"sync"

	"github.com/rescind/rescind/shared/revocation"
)

// cache spares genuine tokens a second signature check. It holds no bad token, so a flood of those
// pushes nothing out.
//
// Its tokens are indexed by their probes, so that a revocation finds those that it rejects. A token is
// indexed first, and only then held to the list. So a merge either comes before that, or finds it.
type cache struct {
	mu      sync.RWMutex
	byToken map[string]*verified
	// admissions has the tokens of this era by their carriers. They have a lock of their own, because mu may be held for long.
	admissions map[string]*verified
	admitting  *sync.RWMutex
	// held has tokens that have left the cache, or were never in it, and that have requests under way.
	held map[*sync.Map]*verified
	// index has the tokens of byToken and of held, under the bucket of each of their probes.
	index []map[*verified]bool
	room  int
	// trustedKey is the digest of a signing key that was not revoked when the list last changed.
	trustedKey revocation.Digest
	// era is that of the state in force. Tokens of an earlier one are never served. They stay until
	// they are seen again, so that their requests are ended and their hits counted.
	era int
}

func newCache() *cache {
	return &cache{
		byToken: map[string]*verified{}, admissions: map[string]*verified{}, admitting: &sync.RWMutex{}, held: map[*sync.Map]*verified{},
		index: make([]map[*verified]bool, revocation.BucketCount), room: cacheBytes(),
	}
}

func cached(c *cache, raw string, era int) *verified {
	c.mu.RLock()
	t := c.byToken[raw]
	c.mu.RUnlock()
	if t == nil || t.era != era {
		return nil
	}
	return t
}

// enter caches a token, if it is to be kept. It reports false if the token's key is revoked. That is
// asked under the lock, so a merge that comes later finds the token.
func enter(c *cache, list *revocation.List, t *verified, keep bool) bool {
	c.mu.Lock()
	trusted := t.signer == "" || t.probes[0].Digest == c.trustedKey || trustsLocked(c, list, t)
	if old := c.byToken[t.raw]; trusted && keep && t.era == c.era && (old == nil || old.era != t.era) {
		if c.room -= footprint(t); old != nil || c.room < 0 {
			c.makeRoomLocked(t, old)
		}
		c.byToken[t.raw] = t
		indexLocked(c, t)
		t.cached.Store(true)
	}
	c.mu.Unlock()
	return trusted
}

func trustsLocked(c *cache, list *revocation.List, t *verified) bool {
	if list.Match(t.probes[:1], 0) >= 0 {
		return false
	}
	c.trustedKey = t.probes[0].Digest
	return true
}

// makeRoomLocked drops the token's old self, if any, and then others at random. Unlike dropping the
// oldest, that keeps some hits when more tokens are in use than fit, and needs no bookkeeping on a hit.
func (c *cache) makeRoomLocked(t, old *verified) {
	if old != nil {
		t.used.Store(old.used.Load())
		c.dropLocked(old)
	}
	for c.room < 0 && len(c.byToken) > 0 {
		for _, other := range c.byToken {
			c.dropLocked(other)
			break
		}
	}
}

func indexLocked(c *cache, t *verified) {
	index := c.index
	for _, probe := range t.probes {
		if tokens := index[probe.Bucket]; tokens != nil {
			tokens[t] = true
		} else {
			index[probe.Bucket] = map[*verified]bool{t: true}
		}
	}
}

// dropLocked takes a token out of the cache. While it has requests under way, it stays in the index.
func (c *cache) dropLocked(t *verified) {
	if c.byToken[t.raw] == t {
		t.cached.Store(false) // From here on, a new request has it held; see Hold.
		delete(c.byToken, t.raw)
		c.room += footprint(t)
		forgetCarrierLocked(c, t)
	}
	if other := c.held[t.open]; (other == nil || other == t) && hasRequests(t) {
		c.held[t.open] = t
	} else {
		c.unindexLocked(t)
	}
}

func (c *cache) unindexLocked(t *verified) {
	if c.held[t.open] == t {
		delete(c.held, t.open)
	}
	for _, probe := range t.probes {
		if tokens := c.index[probe.Bucket]; len(tokens) > 1 {
			delete(tokens, t)
		} else if tokens[t] {
			c.index[probe.Bucket] = nil
		}
	}
}

// inBucket returns the tokens that have a probe there.
func (c *cache) inBucket(bucket int) []*verified {
	var tokens []*verified
	c.mu.RLock()
	for t := range c.index[bucket] {
		tokens = append(tokens, t)
	}
	c.mu.RUnlock()
	return tokens
}

// listChanged reports whether there are tokens that the change could reject.
func (c *cache) listChanged() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trustedKey = revocation.Digest{}
	return len(c.byToken)+len(c.held) > 0
}

// evict drops a token that the list rejects, and ends its requests.
func (c *cache) evict(t *verified) {
	c.mu.Lock()
	c.dropLocked(t)
	c.unindexLocked(t)
	c.mu.Unlock()
	endRequests(t)
}

// sweep drops the tokens that have expired, and lets checks in as it goes.
func (c *cache) sweep(now int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range c.held {
		c.dropLocked(t)
	}
	seen := 0
	for _, t := range c.byToken {
		if now >= t.validUntil {
			c.dropLocked(t)
		}
		if seen++; seen%64 == 0 {
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
		}
	}
}

// tokens returns all that are indexed.
func (c *cache) tokens() []*verified {
	c.mu.RLock()
	defer c.mu.RUnlock()
	all := make([]*verified, 0, len(c.byToken)+len(c.held))
	for _, t := range c.held {
		all = append(all, t)
	}
	for _, t := range c.byToken {
		all = append(all, t)
	}
	return all
}

// begin starts an era, and returns its admissions.
func (c *cache) begin(era int) map[string]*verified {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.era = era
	c.admissions = map[string]*verified{}
	return c.admissions
}

// replace indexes a token of an earlier era under other probes, unless it has gone meanwhile.
func (c *cache) replace(old, t *verified) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch old {
	case c.byToken[old.raw]:
		forgetCarrierLocked(c, old)
		c.room += footprint(old) - footprint(t)
		c.byToken[t.raw] = t
	case c.held[old.open]:
		c.held[t.open] = t
	default:
		return
	}
	c.unindexLocked(old)
	indexLocked(c, t)
}

// footprint estimates the bytes that a cached token takes. What is kept of its claims is shorter than half of it.
func footprint(t *verified) int {
	const structs, probe = 850, 70
	return structs + len(t.raw)*3/2 + probe*len(t.probes)
}
