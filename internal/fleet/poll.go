package fleet

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/revocation"
)

const (
	// pageSize keeps a batch short enough for the interpreter to apply between heartbeats.
	// A packed page needs no unpacking, and is a megabyte.
	pageSize       = 5000
	packedPageSize = 50_000
	// These bound what a gateway key can make a server remember.
	maxFollowers        = 10_000
	maxLimitedFollowers = 500 // For the keys of one team.
	maxLabel            = 200
)

// ErrBadPoll wraps the faults of a poll that retrying will not mend.
var ErrBadPoll = errors.New("bad poll")

var errClosed = errors.New("the server is shutting down")

// Poll answers a follower, waiting up to a heartbeat for news. The poll's Missed are those that could not be raised.
// The scope is that of its key.
func (h *Hub) Poll(ctx context.Context, poll *feed.Poll, scope *config.Scope) (*feed.Batch, error) {
	received := time.Now()
	if poll.Format != feed.Format {
		return nil, fmt.Errorf("%w: the gateway speaks feed format %d, and this server %d", ErrBadPoll, poll.Format, feed.Format)
	}
	if poll.Gateway == "" || max(len(poll.Gateway), len(poll.Name), len(poll.Type), len(poll.PolicyVersion)) > maxLabel {
		return nil, fmt.Errorf("%w: a gateway needs an id, and a name of at most %d bytes", ErrBadPoll, maxLabel)
	}
	if err := cmp.Or(limitPoll(scope, poll), h.refuseIfTooOld(poll)); err != nil {
		return nil, err
	}
	if batch := h.unready(poll, scope); batch != nil {
		return batch, nil
	}
	announce, err := h.recordPoll(poll, scope, received)
	if err != nil {
		return nil, err
	}
	if poll.Findings != nil {
		h.noteFindings(*poll.Findings, scope, h.storedRecord(ctx))
	}
	if announce {
		h.announce(ctx)
	}
	if poll.Gone {
		return &feed.Batch{Format: feed.Format}, nil
	}

	var at cursor
	if json.Unmarshal([]byte(poll.Cursor), &at) != nil {
		at = cursor{}
	}
	r := h.resume(ctx, at, received)
	if poll.Missed == nil {
		h.acknowledge(poll.Gateway, r.acknowledged)
	}
	if r.missed == nil {
		h.awaitNews(ctx, poll, scope, r.at)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return h.nextBatch(ctx, poll, scope, r, received)
}

// unready returns nil once the hub is open. Until then the policy has not been held
// against the store, so only a follower that has none gets it, to serve its open routes.
func (h *Hub) unready(poll *feed.Poll, scope *config.Scope) *feed.Batch {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open {
		return nil
	}
	v := h.viewLocked(scope)
	batch := &feed.Batch{Format: feed.Format, Revision: v.revision, OutOfTouch: true}
	if poll.PolicyVersion == "" {
		batch.Policy = v.policy
	}
	return batch
}

// announce stores the report before a new follower becomes ready, so that it is not
// forgotten if this server crashes. If the store is down, nothing is confirmed anyway.
func (h *Hub) announce(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*store.Heartbeat)
	defer cancel()
	_, _ = h.store.Update(ctx)
}

func (h *Hub) awaitNews(ctx context.Context, poll *feed.Poll, scope *config.Scope, at cursor) {
	h.mu.Lock()
	hold := feed.Heartbeat(h.policy.StaleAfter)
	g := h.followers[poll.Gateway]
	idle := !h.closed && g != nil && g.Lease.After(time.Now()) && at.Server == h.id && !at.Loading && at.Next == h.recent.end() &&
		at.Position == h.progress.Position && !h.viewLocked(scope).isLacked(poll.Holds)
	news := h.news.wait()
	h.mu.Unlock()
	if !idle {
		return
	}
	if poll.Leaving {
		hold = feed.Heartbeat(feed.LeavingLease)
	}
	select {
	case <-news:
	case <-time.After(hold):
	case <-ctx.Done():
	}
}

// nextBatch gives changes and a page of the snapshot together. Entries merge in any order,
// so the snapshot need not be of one moment, and a follower that already has a list gets
// new revocations while it loads.
func (h *Hub) nextBatch(ctx context.Context, poll *feed.Poll, scope *config.Scope, r resumption, received time.Time) (*feed.Batch, error) {
	at, entries := r.at, r.missed
	var snapshot *revocation.Page
	if at.Loading && at.Server == h.id {
		if poll.Pages {
			snapshot, at.Page = h.checker.Page(at.Page, packedPageSize)
		} else {
			page, next := h.checker.Page(at.Page, pageSize)
			entries, at.Page = append(entries, page.Entries()...), next
		}
		at.Loading = at.Page != 0
	}

	h.mu.Lock()
	if h.closed {
		h.mu.Unlock()
		return nil, errClosed
	}
	complete := false
	if at.Server == h.id && h.recent.reaches(at.Next) {
		changes := h.recent.read(at.Next, pageSize)
		entries = append(entries, changes...)
		if at.Next += uint64(len(changes)); at.Next == h.recent.end() {
			at.Position, complete = h.progress.Position, !at.Loading
		}
	}
	batch := h.policyBatchLocked(poll.Holds, scope, complete)
	batch.Snapshot, batch.Claims, batch.Complete = snapshot, claimsFor(scope, h.claims), complete
	batch.OutOfTouch, batch.NotRaised = h.outOfTouchLocked(), poll.Missed != nil
	announce := false
	if batch.Complete || poll.Fresh {
		batch.FreshFor, announce = h.freshUntil.Sub(received), h.leaseLocked(poll, received)
	}
	h.mu.Unlock()

	if announce {
		h.announce(ctx)
	}
	encoded, err := json.Marshal(at)
	batch.Cursor, batch.Entries = string(encoded), feed.PackEntries(entries)
	return batch, err
}
