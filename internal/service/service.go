// Package service is the one way to write and read revocations. Every source ends here.
package service

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/internal/terms"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

// Errors that callers tell apart, beside InvalidError and store.ErrUnavailable.
var (
	ErrNotReady = errors.New("the server is not ready")
	// ErrMixed is for a token that is not genuine here, but may be on another server.
	ErrMixed    = errors.New("this server does not accept the token, and another may have other keys or another policy; try again")
	ErrNotFound = errors.New("there is no such record")
)

// Needs are what a Service works with.
type Needs struct {
	Config   func() *config.Config
	Ready    func() bool
	Store    store.Store
	Checker  *check.Checker
	Hub      *fleet.Hub
	Terms    *terms.Keeper
	Trail    *audit.Trail
	Metrics  *metrics.Metrics
	Provider *provider.Courier
	// Undated returns the ids of a user's tracked sessions that began by then, and have no auth_time.
	Undated func(ctx context.Context, issuer, user string, by int64) ([]string, error)
	// Inherit takes on the terms of an export that is being imported.
	Inherit func(ctx context.Context, from *terms.Snapshot, dryRun, last bool) error
}

// Service is safe for concurrent use.
type Service struct {
	with Needs
}

// New returns the service of one server.
func New(with Needs) *Service {
	return &Service{with: with}
}

// Caller says who writes, and how long they wait.
type Caller struct {
	Actor     string
	RequestID string
	// NoWait returns as soon as the store has the write.
	NoWait bool
}

func (c Caller) event(event config.Event) *audit.Event {
	e := audit.New(event, c.Actor)
	e.RequestID = c.RequestID
	return e
}

// RequestID returns the id that a request came with, or else a new one.
func RequestID(given string) string {
	if given == "" {
		return rand.Text()
	}
	return audit.Shorten(given)
}

// Receipt says that a write is stored, and how far it has spread.
type Receipt struct {
	ID        string             `json:"id,omitempty"`
	Confirmed bool               `json:"confirmed"`
	Gateways  fleet.Confirmation `json:"gateways"`
	// Position lets a caller that did not wait ask later which gateways have the write.
	Position string `json:"position,omitempty"`
	// Provider is set if the identity provider is told of the write.
	Provider *provider.Outcome `json:"provider,omitempty"`
	// Warning is set if a refresh can escape the cut-off that was made.
	Warning string `json:"warning,omitempty"`
}

// Write is edits with the audit event that tells of them.
type Write struct {
	Edits []store.Edit
	// Event gains the records that the edits change. It is left out if they change none.
	Event *audit.Event
	// CutOff is set if the edits reject the tokens, or the logins, up to that time.
	CutOff int64
	NoWait bool
}

// Commit stores a write, and waits for every gateway to have it. The server must be ready.
func (s *Service) Commit(ctx context.Context, w Write) (store.Outcome, *Receipt, error) {
	if err := s.with.Terms.InStep(s.with.Config()); err != nil && w.Event.Event != config.EventLifted {
		return store.Outcome{}, nil, err
	}
	outcome, err := s.with.Trail.Write(ctx, w.Edits, func(outcome store.Outcome) *audit.Event {
		e := *w.Event
		for i, r := range outcome.Records {
			// A record that rejects nothing is worth a word only if it just did.
			if outcome.Changed[i] && (len(r.Revocations) > 0 || e.Event == config.EventLifted) {
				e.Add(r.Subject)
			}
		}
		if len(e.Records) == 0 {
			return nil
		}
		return &e
	})
	if err != nil {
		return outcome, nil, err
	}
	if outcome.Position, err = s.endTracked(ctx, outcome); err != nil {
		return outcome, nil, err
	}
	stored := time.Now()
	receipt := s.confirm(ctx, outcome.Position, w.NoWait)
	if receipt.Provider = s.awaitProvider(ctx, outcome.Records, stored, w.NoWait); receipt.Provider != nil && receipt.Provider.State == record.Ended {
		// The provider's own word of this may come back as a cut-off.
		stored = time.Now()
		w.CutOff = max(w.CutOff, stored.UnixMilli())
	}
	if w.CutOff != 0 && !w.NoWait {
		// Most issuers round iat down to the second, which would put a login straight after
		// the reply before the cut-off. On an issuer's clock that is ahead, the cut-off's
		// second has begun too, and so ends within one.
		next := time.UnixMilli(w.CutOff).Truncate(time.Second).Add(time.Second)
		throttle.Sleep(ctx, min(time.Until(next), time.Until(stored.Add(time.Second))))
	}
	return outcome, receipt, nil
}

// Store writes edits with their events, and waits for no gateway.
func (s *Service) Store(ctx context.Context, parts []audit.Part) error {
	if err := s.with.Terms.InStep(s.with.Config()); err != nil {
		return err
	}
	_, err := s.with.Trail.WriteAll(ctx, parts)
	return err
}

func (s *Service) confirm(ctx context.Context, position store.Position, noWait bool) *Receipt {
	timeout := s.with.Config().ConfirmTimeout
	if noWait {
		timeout = 0
	}
	receipt, start := &Receipt{Position: position.String()}, time.Now()
	receipt.Gateways, receipt.Confirmed = s.with.Hub.Confirm(ctx, position, timeout)
	if !noWait && receipt.Confirmed {
		s.with.Metrics.Confirm.Observe(time.Since(start).Seconds())
	} else if !noWait {
		s.with.Metrics.Unconfirmed.Inc()
	}
	return receipt
}

// Revoke stores a revocation and waits for every gateway to enforce it.
func (s *Service) Revoke(ctx context.Context, caller Caller, request Request) (*Receipt, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	w := Write{Event: caller.event(config.EventRevoked), NoWait: caller.NoWait}
	p, err := s.plan(request, caller.Actor, w.Event.At)
	if err != nil {
		return nil, err
	}
	w.Edits = []store.Edit{s.Telling(p.edit())}
	w.Event.Reason, w.Event.Metadata, w.Event.User = p.revocation.Reason, p.revocation.Metadata, p.user
	if p.revocation.Bound != revocation.Forever && (p.subject.Kind.IsCutOff() || p.subject.Kind == revocation.Session) {
		w.CutOff = p.revocation.Bound
	}
	_, receipt, err := s.Commit(ctx, w)
	if err != nil {
		return nil, err
	}
	receipt.ID, receipt.Warning = p.subject.ID(), s.refreshWarning(p)
	return receipt, nil
}

// Lift ends a record, and waits for every gateway to know. Lifting twice is harmless.
func (s *Service) Lift(ctx context.Context, caller Caller, id, note string) (*Receipt, error) {
	digest, err := record.ParseID(id)
	if err != nil {
		return nil, ErrNotFound
	}
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	w := Write{Event: caller.event(config.EventLifted), NoWait: caller.NoWait}
	w.Event.Reason = config.Reasons[0]
	w.Event.SetMetadata(map[string]string{"note": note})
	now := w.Event.At.UnixMilli()
	w.Edits = []store.Edit{{ID: digest, Apply: func(old *record.Record) *record.Record {
		if old.InForce(now) == nil {
			return nil
		}
		return old.Lift(now)
	}}}
	outcome, receipt, err := s.Commit(ctx, w)
	if err != nil {
		return nil, err
	}
	if outcome.Records[0] == nil {
		return nil, ErrNotFound
	}
	receipt.ID = outcome.Records[0].ID()
	return receipt, nil
}
