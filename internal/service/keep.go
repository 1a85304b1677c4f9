package service

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// Keep spares the tokens of one reply from the cut-off of the change that has issued them, and waits for the gateways.
// That must be the only cut-off of their user since that time, and isOurs must report true of it. If not, Keep spares
// nothing, and the event says so. It reports whether the gateways have confirmed what it has written.
func (s *Service) Keep(ctx context.Context, e *audit.Event, tokens []*check.NewToken, since int64, isOurs func(record.Revocation) bool) (confirmed bool, err error) {
	var rejected []*check.NewToken
	cutOffs := map[revocation.Digest]*record.Record{}
	for _, t := range tokens {
		for _, id := range t.CutOffs {
			if cutOffs[id], err = s.with.Store.Get(ctx, id); err != nil {
				return false, err
			}
			e.Issuer, e.User, rejected = t.Identity.Issuer, t.Identity.User, append(rejected, t)
			if !hasOneCutOff(cutOffs[id], since, isOurs) {
				e.Result = audit.Refused
				s.with.Trail.Record(ctx, e)
				return true, nil
			}
		}
	}
	if rejected == nil {
		return true, nil
	}

	w, now, contested := Write{Event: e}, e.At.UnixMilli(), new(bool)
	for _, cutOff := range cutOffs {
		w.Edits = append(w.Edits, claiming(cutOff, rejected[0].Hash, now, contested)...)
	}
	for _, t := range slices.Compact(rejected) {
		for _, id := range t.CutOffs {
			kept := keptFrom(cutOffs[id], t.Hash, now)
			kept.expires = min(kept.expires, s.Retention(t.Identity.Issuer).Token(t.Identity.Expires, now))
			w.Edits = append(w.Edits, kept.edit())
		}
	}
	_, receipt, err := s.commitAndConfirm(ctx, w, func(e *audit.Event, changed []*record.Record) bool {
		if *contested {
			e.Result = audit.Refused
		}
		return len(changed) > 0
	})
	return err == nil && receipt.Confirmed, err
}

func keptFrom(cutOff *record.Record, hash string, now int64) *plan {
	return &plan{
		subject:    record.Subject{Issuer: cutOff.Issuer, Kind: revocation.Kept, Value: revocation.KeptValue(cutOff.Entry(), hash)},
		revocation: record.Revocation{At: now, Bound: revocation.Forever, Reason: cutOff.Revocations[0].Reason, Actor: audit.ByUser},
		expires:    cutOff.Expires,
	}
}

// claiming returns the edits that give a cut-off to one reply, which the hash of a token stands for. One reading may have
// found two changes, a thief's and the victim's. So a second claim renews the cut-off, and neither reply's tokens are kept.
func claiming(cutOff *record.Record, hash string, now int64, contested *bool) []store.Edit {
	claim := keptFrom(cutOff, "a reply", now)
	claim.revocation.Metadata, _ = json.Marshal(map[string]string{"token": hash}) // It is plain data.
	claim.expires = now + record.RecallTime.Milliseconds()
	var taken bool
	return []store.Edit{
		{ID: claim.subject.Digest(), Apply: func(old *record.Record) *record.Record {
			if taken = old != nil && !bytes.Equal(old.Revocations[0].Metadata, claim.revocation.Metadata); old != nil {
				return nil
			}
			return claim.edit().Apply(nil)
		}},
		{ID: cutOff.Digest(), Apply: func(old *record.Record) *record.Record {
			if *contested = *contested || taken; !taken || old.InForce(now) == nil {
				return nil
			}
			return old.Renewed(now)
		}},
	}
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
