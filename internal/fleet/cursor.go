package fleet

import (
	"context"
	"errors"
	"time"

	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/revocation"
)

// cursor is a follower's place. The follower keeps it, so a server holds nothing for a snapshot
// in progress, and any server can go on with one.
type cursor struct {
	// Position says that the follower has all that the store had then, or will once its snapshot is loaded.
	Position store.Position `json:"position"`
	// Loading is set during a snapshot, whose next page starts at Page.
	Loading bool `json:"loading,omitempty"`
	Page    int  `json:"page,omitempty"`
	// Next is the first change that the follower lacks, in the log of one run of one server.
	Server string `json:"server"`
	Next   uint64 `json:"next"`
}

// A resumption is what this server makes of a cursor.
type resumption struct {
	// at is in this server's log, unless the follower must ask again.
	at cursor
	// missed are changes from before that log, which take the follower to at.
	missed []revocation.Entry
	// acknowledged is zero unless the cursor's position is known to be in the store's history.
	acknowledged store.Position
}

// resume places a cursor in this server's log. A position that the store no longer has, or never
// had, acknowledges nothing, and leads to a snapshot.
func (h *Hub) resume(ctx context.Context, at cursor, received time.Time) resumption {
	r, claimed := resumption{at: at}, at.Position
	if at.Loading {
		claimed = store.Position{}
	}
	for {
		h.mu.Lock()
		placed, head, advanced := h.placeLocked(&r.at), h.progress, h.acks.wait()
		afresh := cursor{Position: head.Position, Loading: true, Server: h.id, Next: h.recent.end()}
		deadline := received.Add(feed.Heartbeat(h.policy.StaleAfter))
		h.mu.Unlock()

		switch {
		case placed:
			r.acknowledged = claimed
			return r
		case r.at.Position.Mark == "":
			return resumption{at: afresh}
		case head.Position.Covers(r.at.Position):
			records, reached, err := h.store.Changes(ctx, r.at.Position, head.Position, pageSize)
			if errors.Is(err, store.ErrNoHistory) {
				return resumption{at: afresh}
			} else if err == nil {
				for _, each := range records {
					r.missed = append(r.missed, each.Entry())
				}
				r.at.Position, r.acknowledged = reached, claimed
				h.mu.Lock()
				defer h.mu.Unlock()
				h.placeLocked(&r.at)
				return r
			}
		case head.AsOf.After(received) && !head.Recovering:
			return resumption{at: afresh}
		}
		// The follower is ahead of this server, which should soon catch up, or the store is down.
		select {
		case <-advanced:
		case <-time.After(time.Until(deadline)):
		case <-ctx.Done():
		}
		if ctx.Err() != nil || time.Now().After(deadline) {
			return r
		}
	}
}

// placeLocked reports whether a cursor is in this server's log, after moving it there if it can.
func (h *Hub) placeLocked(at *cursor) bool {
	if at.Server == h.id && h.recent.reaches(at.Next) {
		return true
	}
	at.Server, at.Next = "", 0
	next, known := h.recent.after(at.Position)
	if known {
		at.Server, at.Next = h.id, next
	}
	return known
}
