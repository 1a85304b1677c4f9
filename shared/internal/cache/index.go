package cache

import "github.com/rescind/rescind/shared/internal/verify"

// The index lets a revocation find the tokens that it may reject. An entry is in one doubly linked list for
// each of its probes. That takes a sixth of the memory that maps would. Wide records have no index.

type link struct {
	previous, next *link
	entry          *Entry
}

// indexedBuckets returns a bucket for each of an entry's links.
func indexedBuckets(e *Entry) []uint16 {
	var buckets []uint16
	for _, probe := range e.Token.Probes {
		if !verify.IsWide(probe.Kind) {
			buckets = append(buckets, probe.Bucket)
		}
	}
	return buckets
}

func (c *Cache) linkLocked(e *Entry) {
	buckets := indexedBuckets(e)
	e.links = make([]link, len(buckets))
	for i, bucket := range buckets {
		l := &e.links[i]
		l.entry = e
		if l.next = c.index[bucket]; l.next != nil {
			l.next.previous = l
		}
		c.index[bucket] = l
	}
}

func (c *Cache) unlinkLocked(e *Entry) {
	for i, bucket := range indexedBuckets(e) {
		l := &e.links[i]
		if l.next != nil {
			l.next.previous = l.previous
		}
		if l.previous != nil {
			l.previous.next = l.next
		} else {
			c.index[bucket] = l.next
		}
	}
	e.links = nil
}

// EachIn is Each for the entries that have a probe in one of these buckets.
func (c *Cache) EachIn(buckets []int, visit func(*Entry) bool) bool {
	for _, bucket := range buckets {
		var entries []*Entry
		c.mu.RLock()
		for l := c.index[bucket]; l != nil; l = l.next {
			entries = append(entries, l.entry)
		}
		c.mu.RUnlock()
		for _, e := range entries {
			if !visit(e) {
				return false
			}
		}
	}
	return true
}
