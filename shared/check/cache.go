package check

import (
	"runtime"
	"sync"

	"github.com/rescind/rescind/shared/revocation"
)

// These bound the caches' memory. Each holds tens of thousands of tokens of the usual size.
const (
	tokenCacheBytes   = 64 << 20
	carrierCacheBytes = 64 << 20
)

// A cacheKey is a token, or the values of the headers that may carry one; see carriers.
type cacheKey [3]string

// cache spares genuine tokens a second signature check. It holds no bad token, so a flood
// of those pushes nothing out.
type cache struct {
	mu      sync.RWMutex
	entries map[cacheKey]*cached
	room    int

	// These let readmit do without the list. merges counts the list's changes, and touched
	// holds that count as of the last change to any record in a slot.
	merges  int64
	touched []int64
}

// cached is a token, and for readmit the terms on which it was admitted.
type cached struct {
	token *verified

	from, until int64
	// The request's Peer must start with peer, and so sort between these two. That needs no call.
	peer, peerEnd string
	// No record in these slots rejected the token at this count of merges.
	slots  []int
	merges int64
}

func newCache(room, slots int) *cache {
	return &cache{entries: map[cacheKey]*cached{}, room: room, touched: make([]int64, slots)}
}

// get returns nil for an entry that a later record may reject.
func get(c *cache, key cacheKey) (entry *cached) {
	c.mu.RLock()
	entry = c.entries[key]
	if entry != nil {
		for _, slot := range entry.slots {
			if c.touched[slot] > entry.merges {
				entry = nil
				break
			}
		}
	}
	c.mu.RUnlock()
	return entry
}

// put makes room by dropping tokens at random. Unlike dropping the oldest, that keeps
// some hits when more tokens are in use than fit, and it needs no bookkeeping on a hit.
func (c *cache) put(key cacheKey, entry *cached) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.entries[key]; old != nil {
		delete(c.entries, key)
		c.room += footprint(key, old.token)
	}
	c.room -= footprint(key, entry.token)
	if c.room < 0 {
		for other, dropped := range c.entries {
			delete(c.entries, other)
			c.room += footprint(other, dropped.token)
			if c.room >= 0 {
				break
			}
		}
	}
	c.entries[key] = entry
}

// sweep drops the tokens that have expired, and lets checks in as it goes.
func (c *cache) sweep(now int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	seen := 0
	for key, entry := range c.entries {
		if now >= entry.token.validUntil {
			delete(c.entries, key)
			c.room += footprint(key, entry.token)
		}
		if seen++; seen%64 == 0 {
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
		}
	}
}

// footprint estimates the bytes that a cached token takes.
func footprint(key cacheKey, t *verified) int {
	const structs, probe = 600, 48
	size := structs + len(t.raw) + len(key[0]) + len(key[1]) + len(key[2]) + probe*len(t.probes) + len(t.identity.User) + len(t.identity.Token) + len(t.identity.Session)
	for _, header := range t.admitted.Set {
		size += len(header.Value)
	}
	return size
}

// slotCount makes it rare for a revocation to send another token through the whole check.
const slotCount = 1 << 16

func slotOf(digest revocation.Digest) int {
	return int(digest[0])<<8 | int(digest[1])
}

// touch must follow the change to the list.
func (c *cache) touch(entries []revocation.Entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.merges++
	for _, entry := range entries {
		c.touched[slotOf(entry.Digest)] = c.merges
	}
}

// mergeCount must come before the look at the list.
func (c *cache) mergeCount() int64 {
	c.mu.RLock()
	merges := c.merges
	c.mu.RUnlock()
	return merges
}
