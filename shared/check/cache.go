package check

import (
	"runtime"
	"sync"

	"github.com/rescind/rescind/shared/revocation"
)

// cacheBytes bounds a cache's memory. It holds tens of thousands of tokens of the usual size.
const cacheBytes = 128 << 20

// cache spares genuine tokens a second signature check. It holds no bad token, so a flood of those
// pushes nothing out.
//
// Its tokens are indexed by their probes, so that a revocation finds those that it rejects. A token is
// indexed first, and only then held to the list. So a merge either comes before that, or finds it.
type cache struct {
	mu      sync.RWMutex
	byToken map[string]*verified
	// byCarrier has those that readmit may admit.
	byCarrier map[carrierKey]*admission
	// held has tokens that have left the cache, or were never in it, and that have requests under way.
	held map[*sync.Map]*verified
	// index has the tokens of byToken and of held, under the bucket of each of their probes.
	index map[int]map[*verified]bool
	room  int
	// era is that of the state in force. Tokens of an earlier one are never served. They stay until
	// they are seen again, so that their requests are ended and their hits counted.
	era int
}

func newCache() *cache {
	return &cache{
		byToken: map[string]*verified{}, byCarrier: map[carrierKey]*admission{}, held: map[*sync.Map]*verified{},
		index: map[int]map[*verified]bool{}, room: cacheBytes,
	}
}

func (c *cache) get(raw string, era int) *verified {
	c.mu.RLock()
	t := c.byToken[raw]
	c.mu.RUnlock()
	if t == nil || t.era != era {
		return nil
	}
	return t
}

// put makes room by dropping tokens at random. Unlike dropping the oldest, that keeps
// some hits when more tokens are in use than fit, and it needs no bookkeeping on a hit.
func (c *cache) put(t *verified) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.byToken[t.raw]
	if t.era != c.era || (old != nil && old.era == t.era) {
		return
	}
	if old != nil {
		t.used.Store(old.used.Load())
		c.dropLocked(old)
	}
	c.room -= footprint(t)
	for c.room < 0 && len(c.byToken) > 0 {
		for _, other := range c.byToken {
			c.dropLocked(other)
			break
		}
	}
	c.byToken[t.raw] = t
	c.indexLocked(t)
	t.cached.Store(true)
}

func (c *cache) indexLocked(t *verified) {
	for _, probe := range t.probes {
		bucket := revocation.BucketOf(probe.Digest)
		if c.index[bucket] == nil {
			c.index[bucket] = map[*verified]bool{}
		}
		c.index[bucket][t] = true
	}
}

// dropLocked takes a token out of the cache. While it has requests under way, it stays in the index.
func (c *cache) dropLocked(t *verified) {
	if c.byToken[t.raw] == t {
		t.cached.Store(false) // From here on, a new request has it held; see Hold.
		delete(c.byToken, t.raw)
		c.room += footprint(t)
		c.forgetCarrierLocked(t)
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
		bucket := revocation.BucketOf(probe.Digest)
		if tokens := c.index[bucket]; len(tokens) > 1 {
			delete(tokens, t)
		} else if tokens[t] {
			delete(c.index, bucket)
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

func (c *cache) isEmpty() bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.index) == 0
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

// begin starts an era.
func (c *cache) begin(era int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.era = era
	c.byCarrier = map[carrierKey]*admission{}
}

// replace indexes a token of an earlier era under other probes, unless it has gone meanwhile.
func (c *cache) replace(old, t *verified) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch old {
	case c.byToken[old.raw]:
		c.forgetCarrierLocked(old)
		c.room += footprint(old) - footprint(t)
		c.byToken[t.raw] = t
	case c.held[old.open]:
		c.held[t.open] = t
	default:
		return
	}
	c.unindexLocked(old)
	c.indexLocked(t)
}

// footprint estimates the bytes that a cached token takes.
func footprint(t *verified) int {
	const structs, probe = 1000, 80
	size := structs + len(t.raw) + probe*len(t.probes) + len(t.identity.User) + len(t.identity.Token) + len(t.identity.Session)
	for _, header := range t.admitted.Set {
		size += len(header.Value)
	}
	return size
}
