// Package stats keeps a gateway's counts and samples until a server takes them. Everything here
// is bounded, and safe for concurrent use.
package stats

import (
	"slices"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/revocation"
)

// Counter counts by name. Names must not come from clients.
type Counter struct {
	mu     sync.Mutex
	counts map[string]int64
}

// NewCounter returns one that has counted nothing.
func NewCounter() *Counter {
	return &Counter{counts: map[string]int64{}}
}

// Add adds to one count.
func (c *Counter) Add(name string, n int64) {
	c.mu.Lock()
	c.counts[name] += n
	c.mu.Unlock()
}

// Take returns the counts, and starts again.
func (c *Counter) Take() map[string]int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := c.counts
	c.counts = map[string]int64{}
	return counts
}

// Sample keeps the first few values that are offered in each period.
type Sample struct {
	capacity, perPeriod int
	period              time.Duration

	mu         sync.Mutex
	values     []any
	inPeriod   int
	periodEnds int64
}

// NewSample returns an empty sample.
func NewSample(capacity, perPeriod int, period time.Duration) *Sample {
	return &Sample{capacity: capacity, perPeriod: perPeriod, period: period}
}

// Offer takes the time in Unix milliseconds.
func (s *Sample) Offer(value any, now int64) {
	s.mu.Lock()
	if now >= s.periodEnds {
		s.periodEnds = now + s.period.Milliseconds()
		s.inPeriod = 0
	}
	if s.inPeriod < s.perPeriod && len(s.values) < s.capacity {
		s.inPeriod++
		s.values = append(s.values, value)
	}
	s.mu.Unlock()
}

// Take returns the values, and empties the sample.
func (s *Sample) Take() []any {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := s.values
	s.values = nil
	return values
}

const (
	maxRecords      = 2000
	maxFingerprints = 32
)

// Hits counts the tokens that each record has rejected.
type Hits struct {
	mu       sync.Mutex
	byRecord map[revocation.Digest]*Hit
}

// Hit is the count for one record. Fingerprints tell the first of its tokens apart.
type Hit struct {
	Record       revocation.Entry
	Count        int
	Fingerprints []uint32
}

// NewHits returns one that has counted nothing.
func NewHits() *Hits {
	return &Hits{byRecord: map[revocation.Digest]*Hit{}}
}

// Add counts the token that has this fingerprint.
func (h *Hits) Add(record revocation.Entry, fingerprint uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	hit := h.byRecord[record.Digest]
	if hit == nil && len(h.byRecord) < maxRecords {
		hit = &Hit{Record: record}
		h.byRecord[record.Digest] = hit
	}
	if hit == nil || slices.Contains(hit.Fingerprints, fingerprint) {
		return
	}
	if hit.Count++; len(hit.Fingerprints) < maxFingerprints {
		hit.Fingerprints = append(hit.Fingerprints, fingerprint)
	}
}

// Take returns the hits, and starts again.
func (h *Hits) Take() map[revocation.Digest]*Hit {
	h.mu.Lock()
	defer h.mu.Unlock()
	hits := h.byRecord
	h.byRecord = map[revocation.Digest]*Hit{}
	return hits
}
