package service

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// Fact is what a source says should be revoked, or no longer banned.
type Fact struct {
	Request
	// At is when it happened. It is a cut-off's time unless Before is set, and orders the
	// fact against lifts, so a late or repeated one does no harm. The zero time means
	// that the source is describing its present state.
	At time.Time
	// Unban ends the ban that this source made, and no other.
	Unban bool
	// Sessionless narrows a user's cut-off to tokens that have no session id.
	Sessionless bool
	// Refresh lets a refresh get past a cut-off, or past the end of a session.
	Refresh bool
	// LoggedOut says that a session has ended by a logout at the provider. Its offline access goes
	// on, unless Offline is set too.
	LoggedOut, Offline bool

	// AtProvider says that the provider has ended the logins itself, and so need not be told.
	AtProvider bool
	// Echo says that the provider did so at this server's client's request. If that was for this
	// very record, there is nothing to add.
	Echo bool
}

// Origin names a source, and the issuer that it speaks for.
type Origin struct {
	Source, Issuer string
	// RequestID is that of a delivery. The write then waits for gateways.
	RequestID string
}

// RetriesEnd outlasts senders' retries. An unban waits this long for a ban that it has overtaken.
const RetriesEnd = 7 * 24 * time.Hour

// Taken is what came of some facts.
type Taken struct {
	// Changed counts those that revoked or lifted something.
	Changed int
	// Position is reached by whoever has them. It is zero if nothing was written.
	Position store.Position
	// Fault is that of the first invalid fact. Such facts are left out.
	Fault error
}

// Take writes a source's facts in order, each with its audit event. After an error, some may not
// have been written, and all can be given again.
func (s *Service) Take(ctx context.Context, from Origin, facts []Fact) (taken Taken, err error) {
	if !s.with.Ready() {
		return taken, ErrNotReady
	}
	if err := s.with.IssuerHistory.InStep(s.with.Config(), ""); err != nil {
		return taken, err
	}
	var parts []audit.Part
	var postponed error
	edited := map[revocation.Digest]bool{}
	for _, fact := range facts {
		part, err := s.partOf(from, fact)
		if _, isInvalid := errors.AsType[InvalidError](err); isInvalid {
			taken.Fault = cmp.Or(taken.Fault, err)
			continue
		} else if err != nil {
			postponed = err
			continue
		}
		// Most of what a poll finds is known, and need not trouble the store. But the store cannot
		// say that of a record which an earlier fact is about to change.
		id := part.Edits[0].ID
		if from.RequestID == "" && !edited[id] {
			if outcome, err := store.Rehearse(ctx, s.with.Store, part.Edits); err != nil {
				return taken, err
			} else if !outcome.Changed[0] {
				continue
			}
		}
		parts, edited[id] = append(parts, part), true
	}
	for batch := range slices.Chunk(parts, 200) {
		outcome, err := s.writeAll(ctx, batch)
		if err != nil {
			return taken, err
		}
		for _, part := range batch {
			if part.Describe(outcome) != nil {
				taken.Changed++
			}
		}
		if taken.Position, err = s.endTracked(ctx, outcome, ""); err != nil {
			return taken, err
		}
		if receipt := s.confirm(ctx, taken.Position, issuersOfAll(outcome.Records), from.RequestID == ""); from.RequestID != "" && slices.ContainsFunc(outcome.Records, canBeRaised) {
			awaitRaisedSecond(ctx, receipt)
		}
	}
	return taken, postponed
}

func (s *Service) partOf(from Origin, fact Fact) (audit.Part, error) {
	e := audit.New(config.EventRevoked, revocation.SourcePrefix+from.Source)
	if fact.Issuer != "" && fact.Issuer != from.Issuer {
		return audit.Part{}, invalid("this source speaks only for the issuer %s", from.Issuer)
	}
	// It would not come back from the store as it went in, and no token can hold it.
	if !utf8.ValidString(string(fact.Value)) {
		return audit.Part{}, invalid("a value is not UTF-8")
	}
	// To refuse a fact for its details would lose a revocation.
	fact.Issuer, fact.Metadata = from.Issuer, paste.RedactJSON(fact.Metadata)
	isState := fact.At.IsZero()
	if fact.Kind == revocation.Ban && fact.Until != "" {
		if until, err := parseTime("until", fact.Until); err == nil && until <= e.At.UnixMilli() {
			fact.Unban, fact.Until = true, ""
		}
	}
	if fact.Kind.IsCutOff() && fact.Before == "" && !isState {
		fact.Before = Text(fact.At.Format(time.RFC3339Nano))
	}
	p, err := s.plan(fact.Request, e.Actor, e.At)
	if err != nil {
		return audit.Part{}, err
	}
	p.revocation.At = cmp.Or(fact.At, e.At).UnixMilli()
	s.qualify(p, fact, e.Actor)
	e.Reason, e.Metadata, e.RequestID, e.User = p.revocation.Reason, p.revocation.Metadata, from.RequestID, p.user
	if e.Add(p.subject); fact.Unban {
		e.Event = config.EventLifted
	}

	now := e.At.UnixMilli()
	var changesBound bool
	edit := store.Edit{ID: p.subject.Digest(), Apply: func(old *record.Record) *record.Record {
		var next *record.Record
		if !fact.Echo || !mayBeOwnCall(old, p.revocation.At) {
			next = applyFact(old, p, fact.Unban, isState, now)
		}
		changesBound = next != nil && boundOf(next, now) != boundOf(old, now)
		return next
	}}
	edit = s.withProviderCallUnless(edit, func(old *record.Record) bool {
		// A source that gives no cause may be the provider, telling of a call that was made here.
		vague := fact.Reason == "" || fact.Reason == "logout"
		// A table's first reading brings every password change that there ever was.
		bygone := isState && fact.Kind == revocation.User && p.revocation.Bound < now-time.Hour.Milliseconds()
		return !changesBound || fact.AtProvider || p.allowsRefresh || bygone || (vague && mayBeOwnCall(old, p.revocation.At))
	})
	return audit.Part{Edits: []store.Edit{edit}, Describe: func(store.Outcome) *audit.Event {
		if changesBound {
			return e
		}
		return nil
	}}, nil
}

// qualify narrows a plan to what its fact says.
func (s *Service) qualify(p *plan, fact Fact, actor string) {
	switch isSession := fact.Kind == revocation.Session; {
	case fact.Kind == revocation.Ban:
		p.subject.Claim = actor
	case fact.Sessionless:
		p.subject.Claim = revocation.Sessionless
	case isSession && fact.LoggedOut && fact.Offline:
		p.subject, p.revocation.Bound = s.LoggedOut(p.subject.Issuer, p.subject.Value, p.revocation.At)
	case isSession && (fact.LoggedOut || fact.Refresh):
		p.revocation.Bound = p.revocation.At
	}
	if fact.Refresh && !p.allowsRefresh {
		s.forRefresh(p)
	}
}

func applyFact(old *record.Record, p *plan, unban, isState bool, now int64) *record.Record {
	at, deciding := p.revocation.At, old.InForce(now)
	switch {
	case unban && isState:
		if deciding == nil {
			return nil
		}
		return old.Lift(now)
	case unban:
		return record.Merge(old, &record.Record{Subject: p.subject, Lifted: at, Expires: now + RetriesEnd.Milliseconds()})
	case p.expires <= now:
		return nil
	case p.exact && deciding != nil:
		return old.Prolong(p.expires) // Tokens that share an id need not share an expiry.
	case p.subject.Kind != revocation.Ban && deciding != nil && deciding.Bound >= p.revocation.Bound && (isState || deciding.FirstBound() >= p.revocation.Bound):
		if isState || at <= deciding.At {
			return nil
		}
		return old.WithCovered(p.revocation)
	case isState && p.subject.Kind == revocation.Ban && deciding != nil:
		if deciding.Bound == p.revocation.Bound && string(deciding.Metadata) == string(p.revocation.Metadata) {
			return nil
		}
		return record.Revoke(old.Lift(now), p.subject, p.revocation, p.expires)
	case isState && p.subject.Kind == revocation.User:
		return record.Revoke(old, p.subject, p.revocation.Replacing(old), p.expires)
	case isState:
		return record.Revoke(old, p.subject, p.revocation, p.expires)
	}
	next := &record.Record{Subject: p.subject, Revocations: []record.Revocation{p.revocation}, Expires: p.expires}
	if p.subject.Kind == revocation.Ban {
		next.Lifted = at - 1 // A source's later word on its ban replaces its earlier.
		// Many senders count in whole seconds. A ban that follows an unban of the same time stands.
		if old != nil && old.Lifted == at {
			next.Revocations[0].At++
		}
	}
	return record.Merge(old, next)
}

func boundOf(r *record.Record, now int64) int64 {
	if deciding := r.InForce(now); deciding != nil {
		return deciding.Bound
	}
	return 0
}
