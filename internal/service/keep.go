package service

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// Keep spares tokens from the cut-off of the change that has issued them, and waits for the gateways. That must be
// the only cut-off of their user since that time, and isOurs must report true of it. If not, Keep spares
// nothing, and the event says so. It reports whether the gateways have confirmed what it has written.
func (s *Service) Keep(ctx context.Context, e *audit.Event, tokens []*check.NewToken, since int64, isOurs func(record.Revocation) bool) (confirmed bool, err error) {
	w, now := Write{Event: e}, e.At.UnixMilli()
	for _, t := range tokens {
		for _, id := range t.CutOffs {
			cutOff, err := s.with.Store.Get(ctx, id)
			if err != nil {
				return false, err
			}
			if e.Issuer, e.User = t.Identity.Issuer, t.Identity.User; !hasOneCutOff(cutOff, since, isOurs) {
				e.Result = audit.Refused
				s.with.Trail.Record(ctx, e)
				return true, nil
			}
			kept := plan{
				subject:    record.Subject{Issuer: t.Identity.Issuer, Kind: revocation.Kept, Value: revocation.KeptValue(cutOff.Entry(), t.Hash)},
				revocation: record.Revocation{At: now, Bound: revocation.Forever, Reason: cutOff.Revocations[0].Reason, Actor: e.Actor},
				expires:    min(cutOff.Expires, s.Retention(t.Identity.Issuer).Token(t.Identity.Expires, now)),
			}
			w.Edits = append(w.Edits, kept.edit())
		}
	}
	if w.Edits == nil {
		return true, nil
	}
	_, receipt, err := s.commitAndConfirm(ctx, w, func(_ *audit.Event, changed []*record.Record) bool { return len(changed) > 0 })
	return err == nil && receipt.Confirmed, err
}

// hasOneCutOff is false for that of a ban or a deletion, from which no token is spared.
func hasOneCutOff(r *record.Record, since int64, isOurs func(record.Revocation) bool) bool {
	if r == nil || len(r.Revocations) != 1 {
		return false
	}
	only := r.Revocations[0]
	var details changeDetails
	_ = json.Unmarshal(only.Metadata, &details) // There may be none.
	return only.At >= since && only.Previous() < since && isOurs(only) && !details.Banned && !details.Deleted
}

// withoutKept leaves out the records that revoke nothing. They last only as long as a token, and nobody can lift them.
func withoutKept(records []*record.Record) []*record.Record {
	return slices.DeleteFunc(records, func(r *record.Record) bool { return r.Kind == revocation.Kept })
}
