package webhook

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// lease outlasts an attempt, so that another server takes over only from a dead one.
	lease        = attemptTimeout + 5*time.Second
	longestRetry = 5 * time.Minute
	giveUpAfter  = 72 * time.Hour
	// maxRefusals is how often a receiver may find fault with one event, before that stops
	// holding up the rest.
	maxRefusals = 5
	page        = 100
)

// progress is a receiver's stored state.
type progress struct {
	// Since is when the receiver was added. It gets no earlier event.
	Since time.Time    `json:"since"`
	After store.NoteID `json:"after"`
	// Next is the note after that, once it has been seen. If it goes, the trail has dropped it unsent.
	Next store.NoteID `json:"next,omitzero"`
	// Owner is the sender that is sending, until the lease ends.
	Owner string    `json:"owner,omitempty"`
	Lease time.Time `json:"lease,omitzero"`
}

// A sender serves one receiver.
type sender struct {
	hook    config.Webhook
	store   store.Store
	metrics *metrics.Metrics
	log     *slog.Logger
	id      string
	stop    context.CancelFunc

	// last is written back if the store loses the progress.
	last     progress
	refusals int
}

var errTaken = errors.New("another server is sending")

func (c *sender) run(ctx context.Context) {
	for retry := time.Second; ctx.Err() == nil; {
		more, err := c.round(ctx)
		failure, failed := errors.AsType[*deliveryError](err)
		switch {
		case failed && failure.status == http.StatusGone:
			c.log.Error("the receiver says that it is gone; its events wait until its settings change or this server restarts")
			return
		case failed && ctx.Err() == nil:
			c.log.Warn("a delivery failed", "error", err, "retry_in", max(retry, failure.retryAfter))
			throttle.Sleep(ctx, max(retry, failure.retryAfter))
			retry = min(2*retry, longestRetry)
		case err != nil || !more: // The store logs its own outages.
			throttle.Sleep(ctx, lookEvery)
			fallthrough
		default:
			retry = time.Second
		}
	}
}

// round deals with one page of the trail, and reports whether there may be another.
func (c *sender) round(ctx context.Context) (more bool, err error) {
	if err := c.change(ctx, func(*progress) error { return nil }); err != nil {
		return false, err
	}
	from := c.last.After
	notes, err := c.store.NotesAfter(ctx, from, page+1)
	if err != nil {
		return false, err
	}
	lost := c.last.Next != store.NoteID{} && (len(notes) == 0 || notes[0].ID != c.last.Next)
	if len(notes) == 0 && !lost {
		return false, nil
	}

	// Each claim stores how far the receiver has got, and the release does so at the end.
	saved, done, rest := from, from, notes
	claim := func(ctx context.Context, until time.Time) error {
		err := c.change(ctx, func(p *progress) error {
			if p.After != saved || (p.Owner != c.id && time.Now().Before(p.Lease)) {
				return errTaken
			}
			if p.After, p.Next, p.Owner, p.Lease = done, (store.NoteID{}), c.id, until; len(rest) > 0 {
				p.Next = rest[0].ID
			}
			return nil
		})
		if err == nil {
			saved = done
		}
		return err
	}
	defer func() { _ = claim(context.WithoutCancel(ctx), time.Time{}) }() // At worst, an event is sent again.

	if since := c.last.Next.Millis; lost && claim(ctx, time.Time{}) == nil {
		c.metrics.Webhooks.WithLabelValues(c.hook.Name, metrics.Result(false)).Inc()
		c.log.Error("events have left the audit trail before this receiver got them; raise audit.max_events or audit.retention, unless the store has lost data",
			"from", time.UnixMilli(int64(since)).UTC()) //nolint:gosec // It is a time.
	}
	for _, note := range notes[:min(len(notes), page)] {
		if e, err := audit.Decode(note); err != nil {
			c.log.Error("an event is left out", "error", err)
		} else if c.wants(e) {
			if err := claim(ctx, time.Now().Add(lease)); err != nil {
				return false, err
			}
			if err := c.attempt(ctx, e); err != nil {
				return false, err
			}
		}
		done, rest = note.ID, rest[1:]
	}
	return true, nil
}

func (c *sender) wants(e *audit.Event) bool {
	return !e.At.Before(c.last.Since) && e.Risk.AtLeast(c.hook.MinRisk) && (len(c.hook.Events) == 0 || slices.Contains(c.hook.Events, e.Event))
}

// attempt returns nil once there is no more to do about the event.
func (c *sender) attempt(ctx context.Context, e *audit.Event) error {
	failure := deliver(ctx, c.hook, e)
	c.metrics.Webhooks.WithLabelValues(c.hook.Name, metrics.Result(failure == nil)).Inc()
	if failure != nil && failure.isAboutEvent() {
		c.refusals++
	}
	if failure != nil && (ctx.Err() != nil || (c.refusals < maxRefusals && time.Since(e.At) < giveUpAfter)) {
		return failure
	}
	if c.refusals = 0; failure != nil {
		c.log.Error("giving up on an event; it stays in the audit trail", "id", e.ID, "error", failure)
	}
	return nil
}

func (c *sender) change(ctx context.Context, edit func(*progress) error) error {
	var next progress
	_, err := c.store.Swap(ctx, "webhook:"+c.hook.Name, 0, func(stored []byte) ([]byte, error) {
		if next = (progress{}); json.Unmarshal(stored, &next) != nil {
			if next = c.last; next.After == (store.NoteID{}) {
				// The store's clock may be behind.
				next.After = store.FirstNoteAt(next.Since.Add(-time.Minute))
			}
		}
		if err := edit(&next); err != nil {
			return nil, err
		}
		encoded, err := json.Marshal(next)
		if string(encoded) == string(stored) {
			return nil, nil
		}
		return encoded, err
	})
	if err == nil {
		c.last = next
	}
	return err
}
