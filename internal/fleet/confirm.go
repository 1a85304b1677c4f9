package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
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
}

// Confirm waits until every gateway has reached the position, and has any raise of its cut-offs, or for the timeout.
// It reports whether all have. It does not wait for a gateway that has been silent for longer than that already.
// A gateway that has none of the write's issuers does not count. Nil stands for all issuers.
func (h *Hub) Confirm(ctx context.Context, position store.Position, issuers *config.Scope, timeout time.Duration) (Confirmation, bool) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c, confirmed := h.await(ctx, position, issuers, timeout)
	h.mu.Lock()
	raised, raisedAt := h.clocks.raised, h.clocks.raisedAt
	h.mu.Unlock()
	if confirmed && raised.Covers(position) {
		c, confirmed = h.await(ctx, raised, issuers, timeout)
	}
	c.Raised = raisedAt
	return c, confirmed
}

func (h *Hub) await(ctx context.Context, position store.Position, issuers *config.Scope, timeout time.Duration) (Confirmation, bool) {
	for {
		h.mu.Lock()
		// Leases are judged as of the last word from the store: a server that has lost
		// it cannot tell whether others have stopped, or only cannot be heard.
		roster, settled, acks, p := h.rosterLocked(h.progress.AsOf), h.progress.Settled, h.acks.wait(), h.demandsLocked()
		lately, back := h.progress.AsOf.Add(-max(timeout, h.silenceLocked())), h.back
		h.mu.Unlock()

		roster = slices.DeleteFunc(roster, func(g store.Gateway) bool { return !issuers.Overlaps(g.Scope) })
		c := Confirmation{Total: len(roster), Pending: []string{}}
		hopeful := !settled
		for _, g := range roster {
			if g.Position.Covers(position) && unsupportedSettings(p, g) == nil {
				c.Confirmed++
			} else {
				c.Pending, hopeful = append(c.Pending, g.Name), hopeful || (later(g.Heard, back).After(lately) && !isUnknown(g))
			}
			if isUnknown(g) {
				c.Note = UnknownNote
			}
		}
		if !hopeful || ctx.Err() != nil {
			slices.Sort(c.Pending)
			return c, settled && len(c.Pending) == 0
		}
		select {
		case <-acks:
		case <-ctx.Done():
		}
	}
}
