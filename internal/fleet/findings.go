package fleet

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A gateway's acknowledgement says how many tokens in use each record has rejected. Servers pass
// that on in their reports, with the acknowledgement, so the server that made a write can add it up.

const (
	// A hit stays in the report until every server has read that, and in memory for the console to ask.
	hitsReportedFor = 2 * time.Second
	hitsKeptFor     = 2 * time.Minute
	traitsKeptFor   = time.Hour
	// These bound a report, and what a gateway key can make a server remember.
	maxReportedHits = 500
	maxKeptHits     = 100_000
	maxSample       = 32
	maxTraits       = 300 // For each team, and for the main file.
)

// A hitKey is one state of one record.
type hitKey struct {
	record  revocation.Digest
	revoked int64
}

// hitTally counts the tokens of one state over all gateways. To add a hit twice changes nothing.
type hitTally struct {
	most    int
	samples []uint32
	since   time.Time
}

type reportedHit struct {
	check.Hit
	at time.Time
}

// findings are guarded by the hub's lock.
type findings struct {
	hits     map[hitKey]*hitTally
	reported []reportedHit
	// traits are those of this server's gateways, each with when it was last seen.
	traits map[check.Trait]time.Time
	swept  time.Time
}

// noteFindings takes a gateway's. Only an operator is told of hits, so those of logouts are dropped.
// So is all that lies outside the scope of its key.
func (h *Hub) noteFindings(found check.Findings, scope *config.Scope, recordOf func(revocation.Digest) *record.Record) {
	found.Hits = slices.DeleteFunc(found.Hits, func(hit check.Hit) bool {
		if len(hit.Record) != len(revocation.Digest{}) || len(hit.Sample) > maxSample {
			return true
		}
		r := recordOf(revocation.Digest(hit.Record))
		return r != nil && (!scope.Has(r.Issuer) || !slices.ContainsFunc(r.Revocations, record.Revocation.IsOperators))
	})
	found.Traits = slices.DeleteFunc(found.Traits, func(trait check.Trait) bool { return !scope.Has(trait.Issuer) })
	maps.DeleteFunc(found.Ahead, func(issuer string, _ int64) bool { return !scope.Has(issuer) })
	h.mu.Lock()
	defer h.mu.Unlock()
	h.noteAheadLocked(found.Ahead)
	now := time.Now()
	for _, hit := range found.Hits {
		h.findings.add(hit, now)
		h.findings.reported = append(h.findings.reported[max(0, len(h.findings.reported)+1-maxReportedHits):], reportedHit{hit, now})
	}
	for _, trait := range found.Traits[:min(len(found.Traits), 4*maxTraits)] {
		if _, known := h.findings.traits[trait]; known || h.hasRoomLocked(trait) {
			h.findings.traits[trait] = now
		}
	}
}

func (h *Hub) hasRoomLocked(trait check.Trait) bool {
	teams, taken := map[string]string{}, 0
	for _, issuer := range h.policy.Issuers {
		teams[issuer.Name] = issuer.Team
	}
	for other := range h.findings.traits {
		if teams[other.Issuer] == teams[trait.Issuer] {
			taken++
		}
	}
	return taken < maxTraits && len(trait.Issuer)+len(trait.Kind)+len(trait.Name) <= maxLabel
}

func (h *Hub) storedRecord(ctx context.Context) func(revocation.Digest) *record.Record {
	return func(id revocation.Digest) *record.Record {
		r, _ := h.store.Get(ctx, id) // In doubt, the hit is kept.
		return r
	}
}

func (f *findings) add(hit check.Hit, now time.Time) {
	if len(hit.Record) != len(revocation.Digest{}) {
		return
	}
	key := hitKey{revocation.Digest(hit.Record), hit.Revoked}
	if f.hits[key] == nil && len(f.hits) < maxKeptHits {
		f.hits[key] = &hitTally{since: now}
	}
	if tally := f.hits[key]; tally != nil {
		tally.most = max(tally.most, hit.Count)
		for _, mark := range hit.Sample {
			if len(tally.samples) < 32*maxSample && !slices.Contains(tally.samples, mark) {
				tally.samples = append(tally.samples, mark)
			}
		}
	}
}

// advance takes other servers' hits, and forgets what is old.
func (f *findings) advance(peers []store.Report, now time.Time) {
	for _, report := range peers {
		for _, hit := range report.Hits {
			f.add(hit, now)
		}
	}
	f.reported = slices.DeleteFunc(f.reported, func(hit reportedHit) bool { return now.Sub(hit.at) > hitsReportedFor })
	if now.Sub(f.swept) > hitsKeptFor/4 {
		f.swept = now
		maps.DeleteFunc(f.hits, func(_ hitKey, tally *hitTally) bool { return now.Sub(tally.since) > hitsKeptFor })
		maps.DeleteFunc(f.traits, func(_ check.Trait, seen time.Time) bool { return now.Sub(seen) > traitsKeptFor })
	}
}

func (f *findings) addTo(report *store.Report) {
	for _, hit := range f.reported {
		report.Hits = append(report.Hits, hit.Hit)
	}
	report.Traits = slices.Collect(maps.Keys(f.traits))
}

// Matched returns how many tokens in use the gateways have found these states of records to reject.
// It is a lower bound. A record may be nil.
func (h *Hub) Matched(records ...*record.Record) (count int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	counted := map[*hitTally]bool{}
	for _, r := range records {
		if r == nil || len(h.findings.hits) == 0 {
			continue
		}
		entry := r.Entry()
		if tally := h.findings.hits[hitKey{entry.Digest, entry.Revoked}]; tally != nil && !counted[tally] {
			count, counted[tally] = count+max(tally.most, len(tally.samples)), true
		}
	}
	return count
}

// Traits returns those that the fleet has lately seen in an issuer's tokens: their names, by kind.
func (h *Hub) Traits(issuer string) map[revocation.Kind][]string {
	h.noteFindings(check.Findings{Traits: h.checker.TakeTraits()}, nil, nil)
	h.mu.Lock()
	defer h.mu.Unlock()
	all := slices.Collect(maps.Keys(h.findings.traits))
	for _, report := range h.peers {
		all = append(all, report.Traits...)
	}
	byKind := map[revocation.Kind][]string{}
	for _, trait := range all {
		if trait.Issuer == issuer && !slices.Contains(byKind[trait.Kind], trait.Name) {
			byKind[trait.Kind] = append(byKind[trait.Kind], trait.Name)
		}
	}
	return byKind
}

// LockOutWarning is "" unless the fleet has lately admitted an issuer's tokens that have no issue time.
func (h *Hub) LockOutWarning(issuer *policy.Issuer) string {
	if issuer.Lifetimes != nil || issuer.OtherIssuedAt != nil || !slices.Contains(h.Traits(issuer.Name)[revocation.Issuer], check.Undated) {
		return ""
	}
	return fmt.Sprintf("Tokens of the issuer %s have no issue time, so a cut-off locks the user out for good: it rejects their later logins too. "+
		"Set token_lifetime on the issuer. That also ends a lock-out that has begun.", issuer.Name)
}
