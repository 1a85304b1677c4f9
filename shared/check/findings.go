package check

import (
	"encoding/binary"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/revocation"
)

// Findings tell an operator whether a revocation has hit anything, and if not, why that may be.
type Findings struct {
	Hits []Hit `json:"hits,omitempty"`
	// Traits are of a sample of the tokens that have been admitted. None holds a claim's value.
	Traits []Trait `json:"traits,omitempty"`
}

// Hit counts the tokens in use that one state of a record has rejected.
type Hit struct {
	Record  []byte `json:"record"` // Its digest.
	Revoked int64  `json:"revoked"`
	Count   int    `json:"count"`
	// Sample tells the first of those tokens apart, so that one which several gateways have seen counts once.
	Sample []uint32 `json:"sample"`
}

// Trait is something that a token of an issuer has: a shape of id, a version, or a claim.
type Trait struct {
	Issuer string          `json:"issuer"`
	Kind   revocation.Kind `json:"kind"`
	// Name is the shape of the id, or the name of the claim.
	Name string `json:"name,omitempty"`
}

// The shapes of an id.
const (
	Number  = "number"
	UUID    = "uuid"
	Address = "address"
	Other   = "other"
)

var (
	numberShape  = regexp.MustCompile(`^\d+$`)
	uuidShape    = regexp.MustCompile(`^(?i)[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$`)
	addressShape = regexp.MustCompile(`^[^@\s|]+@[^@\s]+\.[^@\s]+$`)
)

// ShapeOf says what an id looks like.
func ShapeOf(id string) string {
	switch {
	case numberShape.MatchString(id):
		return Number
	case uuidShape.MatchString(id):
		return UUID
	case addressShape.MatchString(id):
		return Address
	}
	return Other
}

const (
	// These bound what waits to be taken.
	maxHits   = 2000
	maxSample = 32
	// The first samplesPerTurn new tokens of each turn have their traits taken.
	samplesPerTurn = 16
	sampleTurn     = 10_000 // Milliseconds.
)

type findings struct {
	mu       sync.Mutex
	hits     map[revocation.Digest]*Hit
	samples  []*verified
	sampled  int
	nextTurn int64
	// fullUntil is nextTurn, once this turn has all its samples.
	fullUntil *atomic.Int64
}

// noteUse is called when a token is admitted.
func noteUse(f *findings, t *verified, now int64) {
	if !t.used.Swap(true) && now >= f.fullUntil.Load() {
		sample(f, t, now)
	}
}

func sample(f *findings, t *verified, now int64) {
	f.mu.Lock()
	if now >= f.nextTurn {
		f.nextTurn = now + sampleTurn
		f.sampled = len(f.samples)
	}
	if f.sampled++; f.sampled <= samplesPerTurn {
		f.samples = append(f.samples, t)
	} else {
		f.fullUntil.Store(f.nextTurn)
	}
	f.mu.Unlock()
}

// hit counts a token only if it is in use: a server also caches those that it is asked about.
func (f *findings) hit(entry revocation.Entry, t *verified) {
	if !t.used.Load() || (time.Now().UnixMilli() >= t.validUntil && !hasRequests(t)) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	hit := f.hits[entry.Digest]
	if hit == nil && len(f.hits) >= maxHits {
		return
	}
	if hit == nil {
		digest := entry.Digest
		hit = &Hit{Record: digest[:], Revoked: entry.Revoked}
		f.hits[digest] = hit
	}
	if len(hit.Sample) < maxSample {
		digest := revocation.DigestOf("", revocation.Token, "", t.raw)
		mark := binary.BigEndian.Uint32(digest[:])
		if slices.Contains(hit.Sample, mark) {
			return
		}
		hit.Sample = append(hit.Sample, mark)
	}
	hit.Count++
}

// TakeFindings returns those since the last call.
func (c *Checker) TakeFindings() Findings {
	f := c.findings
	var taken Findings
	f.mu.Lock()
	for digest, hit := range f.hits {
		taken.Hits = append(taken.Hits, *hit)
		delete(f.hits, digest)
	}
	samples := f.samples
	f.samples = nil
	f.mu.Unlock()

	seen := map[string]bool{}
	for _, t := range samples {
		for _, trait := range traitsOf(t) {
			if key := trait.Issuer + " " + string(trait.Kind) + " " + trait.Name; !seen[key] {
				seen[key] = true
				taken.Traits = append(taken.Traits, trait)
			}
		}
	}
	return taken
}

func traitsOf(t *verified) []Trait {
	const mostClaims = 64
	id := t.identity
	var traits []Trait
	add := func(has bool, kind revocation.Kind, name string) {
		if has {
			traits = append(traits, Trait{Issuer: id.Issuer, Kind: kind, Name: name})
		}
	}
	add(true, revocation.Token, ShapeOf(id.Token))
	add(id.User != "", revocation.User, ShapeOf(id.User))
	add(id.Session != "", revocation.Session, ShapeOf(id.Session))
	add(id.Version != 0, revocation.Version, "")
	for i, name := range claimsOf(t).Names() {
		add(i < mostClaims && len(name) <= mostClaims, revocation.Claim, name)
	}
	return traits
}
