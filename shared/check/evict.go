package check

import (
	"slices"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/revocation"
)

// A request never asks the list about a cached admission. So before Merge or Load returns, the tokens
// that the new records reject are out of the cache, and their open requests have been ended.

// searchBudget bounds how long anyone waits while cached tokens are gone through one by one.
const searchBudget = 250 * time.Millisecond

// A listChange says which tokens some new records could reject.
type listChange struct {
	// buckets are the parts of the list that have changed. The cache indexes its tokens by the same.
	buckets map[int]bool
	// wide is set if the cache's index may not have those tokens.
	wide bool
	// records are those whose hits are counted.
	records map[revocation.Digest]revocation.Entry
}

func touches(change *listChange, probes []revocation.Probe) bool {
	for _, probe := range probes {
		if change.buckets[int(probe.Bucket)] {
			return true
		}
	}
	return change.wide
}

// Merge adds entries to the list, with the claim names that they use. Every check that
// starts after it returns sees them.
func (c *Checker) Merge(entries []revocation.Entry, claims []string) {
	c.changing.Lock()
	defer c.changing.Unlock()
	next := *c.current.Load().(*state)
	change := &listChange{buckets: map[int]bool{}, records: map[revocation.Digest]revocation.Entry{}}
	for _, name := range claims {
		if !slices.Contains(next.qualifiers, name) {
			next.qualifiers = append([]string{name}, next.qualifiers...)
			change.wide = true
		}
	}
	c.list.Merge(entries)
	for _, entry := range entries {
		change.buckets[revocation.BucketOf(entry.Digest)] = true
		change.wide = change.wide || next.wide[entry.Digest]
		change.records[entry.Digest] = entry
	}
	c.evict(&next, change)
}

// Load is Merge for a page of another checker's list. Its hits are not counted.
func (c *Checker) Load(page *revocation.Page) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	next := *c.current.Load().(*state)
	buckets, err := c.list.Load(page)
	change := &listChange{buckets: map[int]bool{}}
	for _, bucket := range buckets {
		change.buckets[bucket] = true
	}
	for digest := range next.wide {
		change.wide = change.wide || change.buckets[revocation.BucketOf(digest)]
	}
	c.evict(&next, change)
	return err
}

// evict removes the rejected tokens from the cache, puts the next state in force, and ends their requests.
// If it cannot be sure to have found them all, it begins a new generation. The caller holds c.changing.
func (c *Checker) evict(next *state, change *listChange) {
	if len(change.buckets) == 0 && !change.wide {
		return
	}
	start, now := time.Now(), c.now().UnixMilli()
	visit := func(entry *cache.Entry) bool {
		// With time 0, a ban that is over matches too. That matters if the clock is set back.
		if t := tokenIn(next, entry); c.match(t, 0) >= 0 {
			c.cache.Remove(entry)
			if now < entry.Token.ValidUntil {
				c.countHit(entry, t.Probes, change.records)
			}
		}
		return time.Since(start) < searchBudget
	}
	if change.wide || (c.cache.Len() > 0 && !c.cache.EachIn(change.buckets, visit)) {
		next.generation = generations.Add(1)
	}
	c.current.Store(next)
	c.endRejectedRequests(next.registries(), change)
	c.findMissed(next, change)
	if change.wide {
		// This only serves to count hits, now and for later records. So it may stop early.
		c.cache.Each(func(entry *cache.Entry) bool {
			c.cache.Reindex(entry, tokenIn(next, entry).Probes)
			return visit(entry)
		})
	}
}

// countHit counts a rejected token once, and only if it is in use: a server also caches those that it is asked about.
func (c *Checker) countHit(entry *cache.Entry, probes []revocation.Probe, records map[revocation.Digest]revocation.Entry) {
	for i, probe := range probes {
		if record, found := records[probe.Digest]; found && c.list.Match(probes[i:i+1], c.now().UnixMilli()) >= 0 && entry.Used.Swap(false) {
			c.seen.hits.Add(record, entry.Fingerprint())
		}
	}
}
