package check

import (
	"time"

	"github.com/rescind/rescind/shared/revocation"
)

// Revocations push, and requests only look up. Before Merge or Load returns, the cached tokens that
// the news rejects are evicted, their requests are ended, and they are counted.

// Merge adds entries to the list, with the claim names that they use. Every check that
// starts after it returns sees them.
func (c *Checker) Merge(entries []revocation.Entry, claims []string) {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.list.Merge(entries)
	s, now := c.current.Load().(*state), time.Now().UnixMilli()
	if names := withNames(s.claims, claims); len(names) > len(s.claims) {
		next := *s
		next.claims = names
		s = &next
		beginEra(c, s)
		reprobe(s)
	}
	if s.tokens.listChanged() {
		for _, entry := range entries {
			evictFor(c, s, entry, now)
		}
	}
}

func evictFor(c *Checker, s *state, entry revocation.Entry, now int64) {
	for _, t := range s.tokens.inBucket(revocation.BucketOf(entry.Digest)) {
		for i, probe := range t.probes {
			if probe.Digest == entry.Digest && s.list.Match(t.probes[i:i+1], now) >= 0 {
				s.tokens.evict(t)
				noteHit(c.seen, entry, t)
				break
			}
		}
	}
}

// Load is Merge for a page of another checker's list. Its hits are not counted.
func (c *Checker) Load(page *revocation.Page) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	changed, err := c.list.Load(page)
	if s := c.current.Load().(*state); s.tokens.listChanged() {
		for _, bucket := range changed {
			evictRejected(s, s.tokens.inBucket(bucket))
		}
	}
	return err
}

func evictRejected(s *state, tokens []*verified) {
	now := time.Now().UnixMilli()
	for _, t := range tokens {
		if s.list.Match(t.probes, now) >= 0 {
			s.tokens.evict(t)
		}
	}
}

// beginEra puts a state in force under which every token must be verified anew. The caller holds c.changing.
func beginEra(c *Checker, next *state) {
	next.era++
	next.admissions = next.tokens.begin(next.era)
	c.current.Store(next)
}

// readingBudget bounds how long anyone waits while cached tokens are read again.
const readingBudget = 500 * time.Millisecond

// reprobe gives the tokens of earlier eras the probes that a state calls for. Those with requests under
// way need them, and are returned. For the others they serve only the count of hits, which is a lower bound.
func reprobe(s *state) []*verified {
	var open []*verified
	start := time.Now()
	for _, t := range s.tokens.tokens() {
		if t.era == s.era {
			continue
		}
		t.cached.Store(false) // From here on, a new request has it held; see Hold.
		if isOpen := hasRequests(t); isOpen || time.Since(start) < readingBudget {
			own := reprobed(s, t)
			if s.tokens.replace(t, own); isOpen {
				open = append(open, own)
			}
		}
	}
	return open
}
