// Package fleet feeds every gateway of a server, and knows when all gateways of all
// servers have a write.
package fleet

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Hub sits between the store and the gateways. It follows the store, and passes what it
// learns to the server's own checker and to remote followers. It is safe for concurrent use.
type Hub struct {
	store   store.Store
	checker *check.Checker
	id      string
	name    string

	loaded        chan struct{}
	reportChanged chan struct{}

	mu       sync.Mutex
	progress store.Progress
	recent   changeLog
	claims   []string
	policy   *policy.Policy
	revision feed.Revision
	views    map[string]view
	// These are for the report.
	digest      string
	teamDigests map[string]string
	// freshUntil is the limit for every gateway of this server, so that none stays fresh
	// when the server has lost its store. Only word from the store raises it.
	freshUntil time.Time
	// back is when the hub began to hear from the store, at the start or after a silence.
	back    time.Time
	opening time.Time
	open    bool
	closed  bool
	// followers poll this server. peers are other servers' reports, remembered here so
	// that a store which loses them cannot make a write look confirmed.
	followers map[string]*store.Gateway
	peers     map[string]store.Report
	// lost are the peers whose reports the store lacks. forgotten are the gateways that an operator has called dead here.
	lost      []store.Report
	forgotten []store.Gateway
	verdicts  map[string]int64
	findings  findings
	clocks    clocks
	// demanding has the expiry of each record in force that the first release cannot enforce, by its Demand.
	demanding map[string]map[revocation.Digest]int64
	// news wakes polls, and acks wakes writes that wait for confirmation.
	news, acks broadcast
}

// NewHub returns a hub for the server of that name. Give it a policy, and then to the
// store's Run. Gateways stay unready until Open is called.
func NewHub(name string, s store.Store, checker *check.Checker) *Hub {
	id := rand.Text()[:12]
	return &Hub{
		store: s, checker: checker, id: id, name: name,
		loaded:        make(chan struct{}),
		reportChanged: make(chan struct{}, 1),
		revision:      feed.Revision{Server: id},
		followers:     map[string]*store.Gateway{},
		peers:         map[string]store.Report{},
		verdicts:      map[string]int64{},
		findings:      findings{hits: map[hitKey]*hitTally{}, traits: map[check.Trait]time.Time{}},
		clocks:        clocks{ahead: map[string]skew{}},
		demanding:     map[string]map[revocation.Digest]int64{},
	}
}

// Loaded is closed once the hub has the whole list.
func (h *Hub) Loaded() <-chan struct{} {
	return h.loaded
}

// Open lets gateways admit tokens. The hub must be loaded. Until now no write has waited
// for this server, so it first reports a lease, and catches up with all that came before.
func (h *Hub) Open(ctx context.Context) error {
	h.mu.Lock()
	h.opening = time.Now()
	h.expectUnknownLocked()
	h.mu.Unlock()
	h.announce(ctx)
	for {
		h.mu.Lock()
		open, advanced := h.open, h.acks.wait()
		h.mu.Unlock()
		if open {
			return nil
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close ends the feed, and marks this server's own gateway as gone in its report. That
// gateway must have stopped serving.
func (h *Hub) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.closed = true
	h.news.send()
}

// Apply implements store.Follower.
func (h *Hub) Apply(records []*record.Record) {
	entries, claims := record.Entries(records)
	h.checker.Merge(entries, claims)
	h.noteFindings(h.checker.TakeFindings(), nil, func(id revocation.Digest) *record.Record {
		if i := slices.IndexFunc(entries, func(entry revocation.Entry) bool { return entry.Digest == id }); i >= 0 {
			return records[i]
		}
		return nil
	})

	h.mu.Lock()
	defer h.mu.Unlock()
	h.noteDemandsLocked(records)
	h.clocks.apply(records, h.checker.TakeMissed())
	for _, name := range claims {
		if !slices.Contains(h.claims, name) {
			h.claims = append(h.claims, name)
		}
	}
	if h.open {
		h.recent.add(entries)
		if h.progress.Recovering { // Otherwise the position is about to move.
			h.news.send()
		}
	}
}

// Advance implements store.Follower.
func (h *Hub) Advance(progress store.Progress) {
	h.mu.Lock()
	defer h.mu.Unlock()
	// While its lease runs on, no write is confirmed without this server, so it can go on serving as
	// it mends. Once that has lapsed, it may lack one that was.
	if progress.Recovering && (!h.open || progress.AsOf.After(h.freshUntil)) {
		return
	}
	if progress.Position != h.progress.Position {
		h.news.send()
		h.changeReport()
	}
	if progress.AsOf.Sub(h.progress.AsOf) > h.silenceLocked() || !h.open {
		h.back = progress.AsOf
	}
	h.notePeersLocked(progress)
	h.progress = progress
	h.clocks.advance(progress)
	h.noteAheadLocked(h.checker.TakeAhead())
	h.dropLapsedLocked(progress.AsOf)
	h.findings.advance(progress.Peers, time.Now())
	h.acks.send()

	h.freshUntil = progress.AsOf.Add(h.policy.StaleAfter)
	if h.open = !h.opening.IsZero() && progress.AsOf.After(h.opening); h.open {
		h.checker.SetFreshUntil(h.freshUntil)
		h.recent.pass(progress.Position)
	}
	select {
	case <-h.loaded:
	default:
		if progress.Settled {
			close(h.loaded)
		}
	}
}

// OutOfTouch reports whether the server has not heard from its store lately.
func (h *Hub) OutOfTouch() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.outOfTouchLocked()
}

func (h *Hub) outOfTouchLocked() bool {
	return time.Since(h.progress.AsOf) > min(h.silenceLocked(), h.policy.StaleAfter/2)
}

// Report implements store.Follower.
func (h *Hub) Report() store.Report {
	h.mu.Lock()
	defer h.mu.Unlock()
	report := h.reportLocked(time.Now())
	h.findings.addTo(&report)
	report.Ahead = h.clocks.recentAhead()
	return report
}

// ReportChanged implements store.Follower.
func (h *Hub) ReportChanged() <-chan struct{} {
	return h.reportChanged
}

func (h *Hub) changeReport() {
	select {
	case h.reportChanged <- struct{}{}:
	default:
	}
}

func (h *Hub) reportLocked(now time.Time) store.Report {
	report := store.Report{At: now, Verdicts: maps.Clone(h.verdicts), Teams: h.teamDigests, Server: store.Gateway{
		ID: h.id, Name: h.name, Type: serverType, Level: policy.Level, Digest: h.digest, PolicyVersion: h.policy.Version,
		Position: h.clocks.acknowledged, Heard: now, Current: h.progress.AsOf, Lease: now.Add(h.policy.StaleAfter),
		Behind: h.checker.Behind(now), Problems: strings.Join(h.checker.Problems(), "\n"),
	}}
	report.Followers = append(h.inheritedLocked(now), h.forgotten...)
	if report.Server.Leaving = h.closed; h.closed || h.opening.IsZero() {
		report.Server.Lease = time.Time{}
	}
	for _, g := range h.followers {
		report.Followers = append(report.Followers, *g)
	}
	return report
}

// Count adds to the verdicts in this server's report.
func (h *Hub) Count(verdict string, n int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.verdicts[verdict] += n
}

// Verdicts returns the counts that each server has reported, by its id.
func (h *Hub) Verdicts() map[string]map[string]int64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := map[string]map[string]int64{h.id: maps.Clone(h.verdicts)}
	for id, report := range h.peers {
		all[id] = report.Verdicts
	}
	return all
}

// A broadcast wakes all who wait on it. The hub's lock guards it.
type broadcast struct {
	waiting chan struct{}
}

func (b *broadcast) wait() <-chan struct{} {
	if b.waiting == nil {
		b.waiting = make(chan struct{})
	}
	return b.waiting
}

func (b *broadcast) send() {
	if b.waiting != nil {
		close(b.waiting)
		b.waiting = nil
	}
}
