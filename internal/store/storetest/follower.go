// Package storetest holds the contract that every store must pass.
package storetest

import (
	"context"
	"crypto/rand"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// Running is a store with a follower that remembers all that it is given.
type Running struct {
	store.Store
	// Stop ends Run and closes the store.
	Stop func()

	id       string
	mu       sync.Mutex
	records  map[string]*record.Record
	progress store.Progress
}

// Start runs a store until the test ends. It does not wait for it to load.
func Start(t testing.TB, s store.Store) *Running {
	r := &Running{Store: s, id: rand.Text(), records: map[string]*record.Record{}}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := s.Run(ctx, r); err != nil {
			t.Error(err)
		}
	})
	r.Stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.Stop)
	return r
}

// Run is Start, and waits for the store to load.
func Run(t testing.TB, s store.Store) *Running {
	t.Helper()
	r := Start(t, s)
	Await(t, "the store loads", func() bool { return r.Progress().Settled })
	return r
}

// Await fails the test unless the condition comes to hold.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	if err := proc.Await(time.Minute, holds); err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

// Ban returns a record that bans a user for good.
func Ban(user string) *record.Record {
	subject := record.Subject{Issuer: "shop", Kind: revocation.Ban, Value: user}
	return record.Revoke(nil, subject, record.Revocation{At: 1, Bound: revocation.Forever, Reason: "admin_action"}, revocation.Forever)
}

// Write merges records into the store.
func (r *Running) Write(t testing.TB, records ...*record.Record) store.Outcome {
	t.Helper()
	edits := make([]store.Edit, len(records))
	for i, each := range records {
		edits[i] = store.Merging(each)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	outcome, err := r.Update(ctx, edits...)
	if err != nil {
		t.Fatal(err)
	}
	return outcome
}

// Given returns what the follower has been given of the record with this value, or nil.
func (r *Running) Given(value string) *record.Record {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.records[value]
}

// Progress returns the latest that the follower was given.
func (r *Running) Progress() store.Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.progress
}

// Apply implements store.Follower.
func (r *Running) Apply(records []*record.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, each := range records {
		r.records[each.Value] = record.Merge(r.records[each.Value], each)
	}
}

// Advance implements store.Follower.
func (r *Running) Advance(progress store.Progress) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress = progress
}

// Report implements store.Follower. It has one follower, with an hour's lease.
func (r *Running) Report() store.Report {
	now := time.Now()
	return store.Report{
		At:        now,
		Server:    store.Gateway{ID: r.id, Position: r.Progress().Position, Heard: now, Lease: now.Add(time.Hour)},
		Followers: []store.Gateway{{ID: "follower-of-" + r.id, Heard: now, Lease: now.Add(time.Hour)}},
	}
}

// ReportChanged implements store.Follower.
func (r *Running) ReportChanged() <-chan struct{} {
	return nil
}
