package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/revocation"
)

const (
	// pageSize keeps a batch short enough for the interpreter to apply between heartbeats.
	pageSize = 5000
	// maxFollowers and maxLabel bound what a gateway key can make a server remember.
	maxFollowers = 10_000
	maxLabel     = 200
)

// ErrBadPoll wraps the faults of a poll that retrying will not mend.
var ErrBadPoll = errors.New("bad poll")

var errClosed = errors.New("the server is shutting down")

// cursor is a follower's place. The follower keeps it, so a server holds nothing for a
// snapshot in progress.
type cursor struct {
	Server string `json:"server"`
	// Next is the first change in the log that the follower lacks.
	Next uint64 `json:"next"`
	// Loading is set during a snapshot, which has come as far as After.
	Loading bool               `json:"loading,omitempty"`
	After   *revocation.Digest `json:"after,omitempty"`
	// Position is what the follower acknowledges by presenting this cursor.
	Position store.Position `json:"position"`
}

// Poll answers a follower, waiting up to a heartbeat for news.
func (h *Hub) Poll(ctx context.Context, poll *feed.Poll) (*feed.Batch, error) {
	received := time.Now()
	if poll.Format != feed.Format {
		return nil, fmt.Errorf("%w: the gateway speaks feed format %d, and this server %d", ErrBadPoll, poll.Format, feed.Format)
	}
	if poll.Gateway == "" || max(len(poll.Gateway), len(poll.Name), len(poll.Type), len(poll.PolicyVersion)) > maxLabel {
		return nil, fmt.Errorf("%w: a gateway needs an id, and a name of at most %d bytes", ErrBadPoll, maxLabel)
	}
	if err := h.turnAway(poll); err != nil {
		return nil, err
	}
	var at cursor
	// Another run's cursor acknowledges nothing: the store may have been restored from a backup.
	if json.Unmarshal([]byte(poll.Cursor), &at) != nil || at.Server != h.id {
		at = cursor{}
	}

	if batch := h.unready(poll); batch != nil {
		return batch, nil
	}
	announce, err := h.hear(poll, at.Position, received)
	if err != nil {
		return nil, err
	}
	if announce {
		h.announce(ctx)
	}
	if poll.Gone {
		return &feed.Batch{Format: feed.Format}, nil
	}
	if err := h.awaitNews(ctx, poll, at); err != nil {
		return nil, err
	}
	return h.nextBatch(ctx, poll, at, received)
}

// unready returns nil once the hub is open. Until then the policy has not been held
// against the store, so only a follower that has none gets it, to serve its open routes.
func (h *Hub) unready(poll *feed.Poll) *feed.Batch {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open {
		return nil
	}
	batch := &feed.Batch{Format: feed.Format, Revision: h.revision}
	if poll.PolicyVersion == "" {
		batch.Policy = h.policy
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

func (h *Hub) awaitNews(ctx context.Context, poll *feed.Poll, at cursor) error {
	h.mu.Lock()
	hold := feed.Heartbeat(h.policy.StaleAfter)
	idle := !h.closed && at.Server == h.id && !at.Loading && at.Next == h.recent.end() &&
		at.Position == h.progress.Position && poll.Holds == h.revision
	news := h.news.wait()
	h.mu.Unlock()
	if !idle {
		return nil
	}
	if poll.Leaving {
		hold = feed.Heartbeat(feed.LeavingLease)
	}
	select {
	case <-news:
	case <-time.After(hold):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// nextBatch gives changes and a page of the snapshot together. Entries merge in any order,
// so the snapshot need not be of one moment, and a follower that already has a list gets
// new revocations while it loads.
func (h *Hub) nextBatch(ctx context.Context, poll *feed.Poll, at cursor, received time.Time) (*feed.Batch, error) {
	h.mu.Lock()
	if at.Server != h.id || !h.recent.reaches(at.Next) {
		at = cursor{Server: h.id, Next: h.recent.end(), Loading: true}
	}
	h.mu.Unlock()

	var entries []revocation.Entry
	if at.Loading {
		page, err := h.store.Scan(ctx, at.After, pageSize)
		if err != nil {
			return nil, err
		}
		for _, r := range page {
			entries = append(entries, r.Entry())
		}
		if at.Loading, at.After = len(page) == pageSize, nil; at.Loading {
			at.After = new(entries[pageSize-1].Digest)
		}
	}

	h.mu.Lock()
	if h.closed {
		h.mu.Unlock()
		return nil, errClosed
	}
	claims := slices.Clone(h.claims)
	batch := h.policyBatchLocked(poll.Holds)
	if h.recent.reaches(at.Next) {
		changes := h.recent.read(at.Next, pageSize)
		entries = append(entries, changes...)
		at.Next += uint64(len(changes))
	}
	if !at.Loading && at.Next == h.recent.end() {
		at.Position = h.progress.Position
		batch.Complete, batch.FreshFor = true, h.freshUntil.Sub(received)
		if g := h.followers[poll.Gateway]; g != nil && !g.Leaving {
			g.Lease = later(g.Lease, h.freshUntil)
		}
	}
	h.mu.Unlock()

	encoded, err := json.Marshal(at)
	batch.Cursor, batch.Entries, batch.Claims = string(encoded), feed.PackEntries(entries), claims
	return batch, err
}

// PolicyBatch returns the policy in force, for a follower that asked for new keys.
func (h *Hub) PolicyBatch(holds feed.Revision) *feed.Batch {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.policyBatchLocked(holds)
}

func (h *Hub) policyBatchLocked(holds feed.Revision) *feed.Batch {
	batch := &feed.Batch{Format: feed.Format, Revision: h.revision}
	if holds != h.revision {
		batch.Policy = h.policy
	}
	return batch
}
