package session

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

const batchSize = 500

// A sweep is the state of one call of Run.
type sweep struct {
	*Tracker
	id string
	// While rescanning, every row is being reviewed, from cursor on, under these settings.
	rescanning       bool
	cursor, settings string
	purged           time.Time
}

// Run applies the rules until the context ends.
func (t *Tracker) Run(ctx context.Context) {
	s := &sweep{Tracker: t, id: rand.Text()}
	for ctx.Err() == nil {
		start := time.Now()
		if t.with.Ready() {
			if t.followRecords(ctx) {
				s.rescanning, s.cursor = true, ""
			}
			_ = s.turn(ctx, start.Add(tick)) // The store logs its own outages.
		}
		throttle.Sleep(ctx, tick-time.Since(start))
	}
}

func (s *sweep) turn(ctx context.Context, deadline time.Time) error {
	u := s.rules()
	if u == nil {
		return s.purge(ctx)
	}
	settings := fmt.Sprint(u.IdleTimeout, u.AbsoluteTimeout, u.Retention, u.MaxPerUser)
	c, err := s.advance(ctx, u)
	if err != nil || c.Keeper != s.id {
		return err
	}
	if c.Settings != settings && s.settings != settings {
		s.rescanning, s.cursor, s.settings = true, "", settings
	}
	u.clock = &c

	for more := true; more && time.Now().Before(deadline); {
		keys, err := s.with.Store.DueRows(ctx, time.UnixMilli(u.now), batchSize)
		if more = len(keys) == batchSize; err == nil {
			err = s.review(ctx, u, keys)
		}
		if err == nil && s.rescanning {
			more, err = true, s.rescan(ctx, u)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *sweep) advance(ctx context.Context, u *rules) (c clock, err error) {
	inTouch := s.with.InTouch()
	_, err = s.with.Store.Swap(ctx, "session-clock", 0, func(stored []byte) ([]byte, error) {
		c = clock{}
		_ = json.Unmarshal(stored, &c) // There may be none.
		if c.Keeper != s.id {
			s.settings = ""
		} else if !s.rescanning && s.settings != "" {
			c.Settings = s.settings
		}
		if !c.advance(s.id, u.now, inTouch, idleSpan(u.Sessions)) {
			return nil, nil
		}
		return json.Marshal(c)
	})
	return c, err
}

func (s *sweep) rescan(ctx context.Context, u *rules) error {
	keys, next, err := s.with.Store.ScanRows(ctx, s.cursor, batchSize)
	if err == nil {
		err = s.review(ctx, u, keys)
	}
	if err == nil {
		s.cursor, s.rescanning = next, next != ""
	}
	return err
}

// review acts on rows' findings, and only then takes them out. After a crash between the
// two, they are acted on again.
func (s *sweep) review(ctx context.Context, u *rules, keys []string) error {
	owing := map[string]*row{}
	err := s.with.Store.EditRows(ctx, keys, func(key string, old []byte) *store.Row {
		r := decode(old)
		next := u.settle(r, old, true)
		if owing[key] = r; len(r.Owed) == 0 {
			delete(owing, key)
		}
		return next
	})
	if err != nil || len(owing) == 0 {
		return err
	}

	var parts []audit.Part
	keys, done := nil, map[string]bool{}
	for key, r := range owing {
		keys = append(keys, key)
		for _, f := range r.Owed {
			parts, done[f.ID] = append(parts, s.partOf(f, r.User)), true
		}
	}
	for batch := range slices.Chunk(parts, batchSize) {
		if err := s.with.Service.Store(ctx, batch); err != nil {
			return err
		}
	}
	return s.with.Store.EditRows(ctx, keys, func(_ string, old []byte) *store.Row {
		r := decode(old)
		r.Owed = slices.DeleteFunc(r.Owed, func(f finding) bool { return done[f.ID] })
		return u.settle(r, old, true)
	})
}

func (t *Tracker) partOf(f finding, user string) audit.Part {
	e := audit.New(config.EventRevoked, audit.BySessions)
	e.Reason = f.Reason
	e.SetMetadata(map[string]string{"rule": f.Rule})
	subject, edit := t.ending(f, e)
	e.Add(subject)
	e.User = user
	if f.Alert {
		e.Event, e.Records = config.EventSuspicious, nil
		return audit.Part{Describe: func(store.Outcome) *audit.Event { return e }}
	}
	return audit.Part{Edits: []store.Edit{edit}, Describe: func(outcome store.Outcome) *audit.Event {
		if outcome.Changed[len(outcome.Changed)-1] {
			return e
		}
		return nil
	}}
}

// ending returns the record and the edit for a finding. One that is revoked already keeps its reason.
func (t *Tracker) ending(f finding, e *audit.Event) (record.Subject, store.Edit) {
	retention, now := t.with.Service.Retention(f.Subject.Issuer), e.At.UnixMilli()
	next := record.Revocation{At: now, Bound: revocation.Forever, Reason: e.Reason, Actor: e.Actor, Metadata: e.Metadata}
	expires := retention.Session(now)
	switch f.Subject.Kind {
	case revocation.Token:
		expires = retention.Token(f.Expires, now)
	case revocation.User:
		next.Bound, expires = f.At, retention.CutOff(f.At)
	case revocation.Session:
		// After an operator or a rule has ended it, its id stays dead.
		if slices.Contains([]string{"logout", "idle_timeout", "absolute_timeout"}, e.Reason) {
			f.Subject, next.Bound = t.with.Service.LoggedOut(f.Subject.Issuer, f.Subject.Value, f.At)
			next.At = f.At
		}
	}
	edit := store.Edit{ID: f.Subject.Digest(), Apply: func(old *record.Record) *record.Record {
		switch deciding := old.InForce(now); {
		case deciding == nil || deciding.Bound < next.Bound:
			return record.Revoke(old, f.Subject, next, expires)
		case f.Subject.Kind == revocation.Token && f.Expires != 0:
			return old.Prolong(expires) // Tokens that share an id need not share an expiry.
		}
		return nil
	}}
	if f.Rule == cutOffRule { // The cut-off has seen to the provider.
		return f.Subject, edit
	}
	return f.Subject, t.with.Service.WithProviderCall(edit)
}

// purge drops what is left from a time when sessions were tracked. It waits for each row to
// be due, so that a policy which lacks the setting by mistake loses little.
func (s *sweep) purge(ctx context.Context) error {
	if time.Since(s.purged) < time.Hour {
		return nil
	}
	keys, err := s.with.Store.DueRows(ctx, time.Now().Add(-time.Hour), batchSize)
	if err != nil {
		return err
	}
	if len(keys) < batchSize {
		s.purged = time.Now()
	}
	return s.with.Store.EditRows(ctx, keys, func(string, []byte) *store.Row { return &store.Row{} })
}
