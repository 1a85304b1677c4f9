package service

import (
	"context"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/throttle"
)

// Receipt says that a write is stored, and how far it has spread.
type Receipt struct {
	ID string `json:"id,omitempty"`
	// Write is set if it has changed something, and so can be undone.
	Write     string             `json:"write,omitempty"`
	Confirmed bool               `json:"confirmed"`
	Gateways  fleet.Confirmation `json:"gateways"`
	Reach
	// Position lets a caller that did not wait ask later which gateways have the write.
	Position string `json:"position,omitempty"`
	// Provider is set if the identity provider is told of the write.
	Provider *provider.Outcome `json:"provider,omitempty"`
	// Notes say how the request was understood, where that could be in doubt.
	Notes []string `json:"notes,omitempty"`
	// Warning is set if the write does less, or more, than it may seem to.
	Warning string `json:"warning,omitempty"`
}

// Write is edits with the audit event that tells of them.
type Write struct {
	Edits []store.Edit
	// Event gains the records that the edits change. It is left out if they change none. If it has
	// a Write, it also keeps what they replace.
	Event *audit.Event
	// CutOff is set if the edits reject the tokens, or the logins, up to that time.
	CutOff int64
	NoWait bool
}

// Commit stores a write, and waits for every gateway to have it. The server must be ready.
func (s *Service) Commit(ctx context.Context, w Write) (store.Outcome, *Receipt, error) {
	lifts := w.Event.Event == config.EventLifted
	if err := s.with.IssuerHistory.InStep(s.with.Config(), ""); err != nil && !lifts {
		return store.Outcome{}, nil, err
	}
	outcome, receipt, err := s.commitAndConfirm(ctx, w, func(e *audit.Event, changed []*record.Record) bool {
		for _, r := range changed {
			// A record that rejects nothing is worth a word only if it just did.
			if len(r.Revocations) > 0 || lifts {
				e.Add(r.Subject)
			}
		}
		return len(e.Records) > 0
	})
	if err != nil {
		return outcome, nil, err
	}
	stored := w.Event.At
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

// A describer completes an event from the records that have changed, and reports whether it is worth storing.
type describer func(e *audit.Event, changed []*record.Record) bool

// commitAndConfirm stores a write with all that follows from it, and waits for the gateways.
func (s *Service) commitAndConfirm(ctx context.Context, w Write, describe describer) (store.Outcome, *Receipt, error) {
	outcome, err := s.write(ctx, w.Edits, w.Event, describe)
	if err != nil {
		return outcome, nil, err
	}
	if outcome.Position, err = s.endTracked(ctx, outcome, w.Event.Write); err != nil {
		return outcome, nil, err
	}
	receipt, changed := s.confirm(ctx, outcome.Position, issuersOfAll(outcome.Records), w.NoWait), changedIn(outcome)
	if !w.NoWait && slices.ContainsFunc(outcome.Records, canBeRaised) {
		awaitRaisedSecond(ctx, receipt)
	}
	if w.Event.Write == "" || len(changed) == 0 {
		return outcome, receipt, nil
	}
	receipt.Write, receipt.Matched = w.Event.Write, s.with.Hub.Matched(changed...)
	tally := func() {
		if matched := s.with.Hub.Matched(changed...); matched > 0 {
			s.with.Trail.Tally(ctx, w.Event.ID, matched)
		}
	}
	if receipt.Confirmed || !w.NoWait {
		tally()
	} else {
		go func() {
			s.with.Hub.Confirm(context.WithoutCancel(ctx), outcome.Position, issuersOfAll(outcome.Records), s.with.Config().ConfirmTimeout)
			tally()
		}()
	}
	return outcome, receipt, nil
}

// write stores edits and their event in one step.
func (s *Service) write(ctx context.Context, edits []store.Edit, event *audit.Event, describe describer) (store.Outcome, error) {
	return s.writeAll(ctx, []audit.Part{partWith(edits, event, describe)})
}

// partWith joins edits to their event. If that has a Write, it keeps what they replace.
func partWith(edits []store.Edit, event *audit.Event, describe describer) audit.Part {
	before, watched := make([]*record.Record, len(edits)), make([]store.Edit, len(edits))
	for i, edit := range edits {
		watched[i] = store.Edit{ID: edit.ID, Apply: func(old *record.Record) *record.Record {
			before[i] = old
			return edit.Apply(old)
		}}
	}
	return audit.Part{Edits: watched, Describe: func(outcome store.Outcome) *audit.Event {
		earlier := len(outcome.Records) - len(edits)
		outcome.Records, outcome.Changed = outcome.Records[earlier:], outcome.Changed[earlier:]
		e := *event
		if !describe(&e, changedIn(outcome)) {
			return nil
		}
		if e.Write == "" {
			return &e
		}
		var changes []audit.Change
		for i, r := range outcome.Records {
			if outcome.Changed[i] {
				changes = append(changes, audit.Change{Record: edits[i].ID, Before: revocationsOf(before[i]), After: record.StampOf(r.Revocations)})
			}
		}
		e.Keep(changes)
		return &e
	}}
}

func revocationsOf(r *record.Record) []record.Revocation {
	if r == nil {
		return nil
	}
	return r.Redacted().Revocations
}

func changedIn(outcome store.Outcome) (changed []*record.Record) {
	for i, r := range outcome.Records {
		if outcome.Changed[i] {
			changed = append(changed, r)
		}
	}
	return changed
}

// Store writes edits with their events, and waits for no gateway.
func (s *Service) Store(ctx context.Context, parts []audit.Part) error {
	if err := s.with.IssuerHistory.InStep(s.with.Config(), ""); err != nil {
		return err
	}
	_, err := s.writeAll(ctx, parts)
	return err
}

// Confirmed waits for every gateway to reach the position of a source's cut-offs, and reports whether they have.
func (s *Service) Confirmed(ctx context.Context, position store.Position, source string) bool {
	var issuers *config.Scope // All count if the source is gone.
	for _, each := range s.with.Config().Sources {
		if each.Name == source {
			issuers = &config.Scope{Issuers: []string{each.Issuer}}
		}
	}
	receipt := s.confirm(ctx, position, issuers, false)
	awaitRaisedSecond(ctx, receipt)
	return receipt.Confirmed
}

// issuersOfAll takes records of which some may be nil.
func issuersOfAll(records []*record.Record) *config.Scope {
	all := &config.Scope{}
	for _, r := range records {
		if r != nil && !all.Has(r.Issuer) {
			all.Issuers = append(all.Issuers, r.Issuer)
		}
	}
	return all
}

// confirm waits for the gateways that have any of the issuers.
func (s *Service) confirm(ctx context.Context, position store.Position, issuers *config.Scope, noWait bool) *Receipt {
	timeout := s.with.Config().ConfirmTimeout
	if noWait {
		timeout = 0
	}
	receipt, start := &Receipt{Position: position.String()}, time.Now()
	receipt.Gateways, receipt.Confirmed = s.with.Hub.Confirm(ctx, position, issuers, timeout)
	if !noWait && receipt.Confirmed {
		s.with.Metrics.Confirm.Observe(time.Since(start).Seconds())
	} else if !noWait {
		s.with.Metrics.Unconfirmed.Inc()
	}
	return receipt
}
