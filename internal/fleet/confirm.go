package fleet

import (
	"context"
	"time"

	"github.com/rescind/rescind/internal/store"
)

// Confirmation says which gateways have a write.
type Confirmation struct {
	Total     int      `json:"total"`
	Confirmed int      `json:"confirmed"`
	Pending   []string `json:"pending"`
	// Note explains a pending entry that is no gateway's name.
	Note string `json:"note,omitempty"`
	// Raised is when a cut-off was last raised. That may be one of this write's, even if the write only repeats it.
	Raised time.Time `json:"-"`

	pending []store.Gateway
}

// Confirm waits until every gateway has reached the position, and has any raise of its cut-offs, or for the timeout.
// It reports whether all have. It does not wait for a gateway that has been silent for longer than that already.
func (h *Hub) Confirm(ctx context.Context, position store.Position, timeout time.Duration) (Confirmation, bool) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c, confirmed := h.await(ctx, position, timeout)
	h.mu.Lock()
	raised, raisedAt := h.clocks.raised, h.clocks.raisedAt
	h.mu.Unlock()
	if confirmed && raised.Covers(position) {
		c, confirmed = h.await(ctx, raised, timeout)
	}
	c.Raised = raisedAt
	return c, confirmed
}

func (h *Hub) await(ctx context.Context, position store.Position, timeout time.Duration) (Confirmation, bool) {
	for {
		h.mu.Lock()
		// Leases are judged as of the last word from the store: a server that has lost
		// it cannot tell whether others have stopped, or only cannot be heard.
		roster, settled, acks, p := h.rosterLocked(h.progress.AsOf), h.progress.Settled, h.acks.wait(), h.demandsLocked()
		lately, back := h.progress.AsOf.Add(-max(timeout, h.silenceLocked())), h.back
		h.mu.Unlock()

		c := Confirmation{Total: len(roster)}
		hopeful := !settled
		for _, g := range roster {
			if g.Position.Covers(position) && unsupportedSettings(p, g) == nil {
				c.Confirmed++
			} else {
				c.pending, hopeful = append(c.pending, g), hopeful || (later(g.Heard, back).After(lately) && !isUnknown(g))
			}
			if isUnknown(g) {
				c.Note = UnknownNote
			}
		}
		if !hopeful || ctx.Err() != nil {
			return c.SeenBy(nil), settled && len(c.pending) == 0
		}
		select {
		case <-acks:
		case <-ctx.Done():
		}
	}
}
