package service

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// lead covers a refresh that a gateway admits just before it has a cut-off, and that the application answers a little later.
const lead = 500 * time.Millisecond

// CutOffAhead returns the time for a cut-off that a thief who refreshes in a loop must not get past. It is the
// end of a second, since most issuers count in those. Gateways delay their denials until then.
func CutOffAhead(now time.Time) int64 {
	return now.Add(lead).Truncate(time.Second).Add(time.Second).UnixMilli() - 1
}

// Change is what a source has found in one user's rows.
type Change struct {
	User, Reason string
	// Columns have changed. Banned and Deleted say that the user has just become so.
	Columns         []string
	Banned, Deleted bool
}

// changeDetails is the metadata of a Change's cut-off.
type changeDetails struct {
	Columns []string `json:"changed,omitempty"`
	Banned  bool     `json:"banned,omitempty"`
	Deleted bool     `json:"deleted,omitempty"`
}

// Written is what came of some changes.
type Written struct {
	// Write can be undone. It is "" if there were no changes.
	Write    string
	Position store.Position
	// CutOff is the time of the latest one.
	CutOff int64
	// Fault is that of the first user whom no record can name. Such users are left out.
	Fault error
}

// CutOff ends the tokens that each changed user has so far. It is one write, and waits for no gateway. After an
// error, some of it may have been stored. Each user gets an event, unless they are a large part of all the users.
func (s *Service) CutOff(ctx context.Context, from Origin, changes []Change, allUsers int) (written Written, err error) {
	const batchSize, fewestOfMany = 200, 10
	if len(changes) == 0 {
		return written, nil
	}
	if err := s.with.IssuerHistory.InStep(s.with.Config(), ""); err != nil {
		return written, err
	}
	caller := Caller{Actor: revocation.SourcePrefix + from.Source}
	written.Write = audit.NewWrite()
	for batch := range slices.Chunk(changes, batchSize) {
		now := time.Now()
		written.CutOff = CutOffAhead(now)
		plans, fault := s.planChanges(from.Issuer, caller.Actor, batch, now)
		if written.Fault = cmp.Or(written.Fault, fault); plans == nil {
			continue
		}
		var parts []audit.Part
		if len(changes) >= fewestOfMany && len(changes) > allUsers/10 {
			e := caller.Event(config.EventRevoked)
			e.Risk = config.HighRisk
			e.Metadata, _ = json.Marshal(map[string]int{"users_cut_off": len(changes), "users": allUsers}) // It is plain data.
			parts = append(parts, s.partOfChanges(plans, e, written.Write))
		} else {
			for _, p := range plans {
				e := caller.Event(config.EventRevoked)
				e.Metadata = p.revocation.Metadata
				parts = append(parts, s.partOfChanges([]*plan{p}, e, written.Write))
			}
		}
		outcome, err := s.writeAll(ctx, parts)
		if err == nil {
			written.Position, err = s.endTracked(ctx, outcome, written.Write)
		}
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

func (s *Service) planChanges(issuer, actor string, changes []Change, now time.Time) (plans []*plan, fault error) {
	for _, change := range changes {
		r := Request{Kind: revocation.User, Issuer: issuer, Value: Text(change.User), Reason: change.Reason, Before: textOfTime(CutOffAhead(now))}
		r.Metadata, _ = json.Marshal(changeDetails{change.Columns, change.Banned, change.Deleted}) // It is plain data.
		if p, err := s.plan(r, actor, now); err == nil {
			plans = append(plans, p)
		} else {
			fault = cmp.Or(fault, err)
		}
	}
	return plans, fault
}

func textOfTime(millis int64) Text {
	return Text(time.UnixMilli(millis).Format(time.RFC3339Nano))
}

func (s *Service) partOfChanges(plans []*plan, event *audit.Event, write string) audit.Part {
	var edits []store.Edit
	for _, p := range plans {
		edits = append(edits, s.WithProviderCall(p.replacingEdit()))
	}
	event.Write, event.Reason = write, plans[0].revocation.Reason
	if slices.ContainsFunc(plans, func(p *plan) bool { return p.revocation.Reason != event.Reason }) {
		event.Reason = config.Reasons[0]
	}
	return partWith(edits, event, func(e *audit.Event, changed []*record.Record) bool {
		for _, r := range changed {
			e.Add(r.Subject)
		}
		if len(changed) > 1 {
			e.User = ""
		}
		return len(changed) > 0
	})
}

// replacingEdit is edit for a cut-off that a token may be kept from.
func (p *plan) replacingEdit() store.Edit {
	return store.Edit{ID: p.subject.Digest(), Apply: func(old *record.Record) *record.Record {
		return record.Revoke(old, p.subject, p.revocation.Replacing(old), p.expires)
	}}
}
