package cache

import (
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/revocation"
)

// The index lets a revocation find the tokens that it may reject. It has an entry in the bucket of each of
// its probes, except those of wide records. Slices take a sixth of the memory that maps would.

// A slot is a place in the index.
type slot struct {
	bucket, position int
}

// Reindex has EachIn find an entry by other probes than its token's.
func (c *Cache) Reindex(e *Entry, probes []revocation.Probe) {
	c.mu.Lock()
	if c.tokens[e.key] == e {
		c.unindexLocked(e)
		c.indexLocked(e, probes)
	}
	c.mu.Unlock()
}

func (c *Cache) indexLocked(e *Entry, probes []revocation.Probe) {
	e.slots = make([]slot, 0, len(probes))
	for _, probe := range probes {
		if !verify.IsWide(probe.Kind) {
			e.slots = append(e.slots, slot{bucket: int(probe.Bucket), position: len(c.index[probe.Bucket])})
			c.index[probe.Bucket] = append(c.index[probe.Bucket], e)
		}
	}
}

// unindexLocked fills each of an entry's slots with the last entry of that bucket.
func (c *Cache) unindexLocked(e *Entry) {
	for len(e.slots) > 0 {
		bucket, position := e.slots[0].bucket, e.slots[0].position
		e.slots = e.slots[1:]
		entries := c.index[bucket]
		end := len(entries) - 1
		last := entries[end]
		for i, other := range last.slots {
			if other.bucket == bucket && other.position == end {
				last.slots[i].position = position
			}
		}
		entries[position] = last
		entries[end] = nil
		c.index[bucket] = entries[:end]
	}
}

// EachIn is Each for the entries that have a probe in one of these buckets.
func (c *Cache) EachIn(buckets map[int]bool, visit func(*Entry) bool) bool {
	for bucket := range buckets {
		c.mu.RLock()
		entries := append([]*Entry{}, c.index[bucket]...)
		c.mu.RUnlock()
		for _, e := range entries {
			if !visit(e) {
				return false
			}
		}
	}
	return true
}
