package audit

import (
	"context"
	"encoding/json"
	"hash/maphash"
	"log/slog"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/secret"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// writeTimeout bounds the wait for a store that has stopped answering.
	writeTimeout = 5 * time.Second
	tendEvery    = 5 * time.Second
	// maxOwed bounds what is remembered through an outage.
	maxOwed = 1000
)

// Needs are what a Trail works with.
type Needs struct {
	Config  func() *config.Config
	Store   store.Store
	Secret  *secret.Keeper
	Metrics *metrics.Metrics
	Log     *slog.Logger
}

// Trail writes events, with the edits that they tell of. It is safe for concurrent use.
type Trail struct {
	with   Needs
	server string
	caused allowance

	mu   sync.Mutex
	owed []*Event
}

// NewTrail returns the trail of one server.
func NewTrail(with Needs) *Trail {
	return &Trail{with: with, server: with.Config().Name, caused: allowance{seed: maphash.MakeSeed()}}
}

// Part is edits with the event that tells of them. Describe gets the outcome of all edits so
// far, and returns nil if there is nothing to tell. It may be called more than once.
type Part struct {
	Edits    []store.Edit
	Describe func(store.Outcome) *Event
}

// Write is WriteAll for one part.
func (t *Trail) Write(ctx context.Context, edits []store.Edit, describe func(store.Outcome) *Event) (store.Outcome, error) {
	return t.WriteAll(ctx, []Part{{edits, describe}})
}

// WriteAll makes the edits and stores their events in one step, so that neither is without
// the other, unless the event's user is Exhausted. It goes on if the caller hangs up: they still want the token dead.
func (t *Trail) WriteAll(ctx context.Context, parts []Part) (store.Outcome, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	var edits []store.Edit
	stored, allowed := make([]*Event, len(parts)), map[int]bool{}
	for i, part := range parts {
		edits = append(append(edits, part.Edits...), store.Noting(func(outcome store.Outcome) []byte {
			if stored[i] = part.Describe(outcome); stored[i] != nil {
				// A plan may be made again, and a part is counted once.
				if _, counted := allowed[i]; !counted {
					allowed[i] = t.spend(stored[i])
				}
				if !allowed[i] {
					stored[i] = nil
				}
			}
			return t.encode(stored[i])
		}))
	}
	outcome, err := t.with.Store.Update(ctx, edits...)
	if err != nil {
		return outcome, err
	}
	for _, e := range stored {
		if e != nil {
			t.log(e)
			t.count(e)
		}
	}
	return outcome, nil
}

// spend counts an event against its user's allowance, and reports whether there was room.
func (t *Trail) spend(e *Event) bool {
	used, _ := t.caused.add(e, 1)
	limit := t.with.Config().Logout.PerHour
	if used == limit {
		t.with.Log.Warn("a user has caused as many such events as logout.per_hour allows; further ones are refused or left out for a while",
			"event", e.Event, "reason", e.Reason, "user", t.with.Secret.Pseudonym(e.Issuer, e.User))
	}
	return used <= limit
}

// Exhausted returns for how long events like this one are left out, because their user has caused too many, or 0.
func (t *Trail) Exhausted(e *Event) time.Duration {
	if used, until := t.caused.add(e, 0); used >= t.with.Config().Logout.PerHour {
		return time.Until(until)
	}
	return 0
}

// encode completes an event. It returns nil for none.
func (t *Trail) encode(e *Event) []byte {
	if e == nil {
		return nil
	}
	if e.Server, e.Risk = t.server, e.risk(); e.User != "" {
		e.Pseudonym = t.with.Secret.Pseudonym(e.Issuer, e.User)
	}
	data, _ := json.Marshal(e) // Metadata is checked before it gets here.
	return data
}

// Record stores an event that has no edits. If the store is down, it does so later.
func (t *Trail) Record(ctx context.Context, e *Event) {
	if _, err := t.Write(ctx, nil, func(store.Outcome) *Event { return new(*e) }); err != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		if len(t.owed) < maxOwed {
			t.owed = append(t.owed, e)
		}
	}
}

// log leaves out records' ids too: a short user id could be guessed from one.
func (t *Trail) log(e *Event) {
	fields := []any{"event", e.Event, "result", e.Result, "risk", e.Risk, "actor", e.Actor, "id", e.ID}
	user := e.Pseudonym
	if t.with.Config().Audit.LogUserIDs {
		user = e.User
	}
	for _, field := range [][2]string{{"reason", e.Reason}, {"issuer", e.Issuer}, {"user", user}} {
		if field[1] != "" {
			fields = append(fields, field[0], field[1])
		}
	}
	t.with.Log.Info("audit", fields...)
}

func (t *Trail) count(e *Event) {
	for _, r := range e.Records {
		if e.Event != config.EventLifted && e.Event != config.EventUndone && e.Event != config.EventProviderFailed {
			t.with.Metrics.Revocations.WithLabelValues(string(r.Kind), e.Reason).Inc()
		}
	}
}

// Maintain keeps the trail within its bounds, and stores what is owed, until the context ends.
func (t *Trail) Maintain(ctx context.Context) {
	for ; ctx.Err() == nil; throttle.Sleep(ctx, tendEvery) {
		bounds := t.with.Config().Audit
		// The store logs its own outages.
		for more := true; more && ctx.Err() == nil; {
			var err error
			if more, err = t.with.Store.TrimNotes(ctx, time.Now().Add(-bounds.Retention), bounds.MaxEvents); err != nil {
				break
			}
		}
		t.mu.Lock()
		owed := t.owed
		t.owed = nil
		t.mu.Unlock()
		for _, e := range owed {
			if ctx.Err() == nil {
				t.Record(ctx, e)
			}
		}
	}
}
