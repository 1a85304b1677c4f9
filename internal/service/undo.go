package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// Lifted is the receipt of a lift.
type Lifted struct {
	Receipt
	// Ended is the record as it was, unless it was not in force.
	Ended *Revocation `json:"ended,omitempty"`
}

// Lift ends a record, and waits for every gateway to know. Lifting twice is harmless.
func (s *Service) Lift(ctx context.Context, caller Caller, id, note string) (*Lifted, error) {
	digest, err := record.ParseID(id)
	if err != nil {
		return nil, ErrNotFound
	}
	e, err := s.noted(caller.Event(config.EventLifted), note)
	if err != nil {
		return nil, err
	}
	lifted, now := &Lifted{}, e.At.UnixMilli()
	var was *record.Record
	outcome, receipt, err := s.Commit(ctx, Write{Event: e, NoWait: caller.NoWait, Edits: []store.Edit{{ID: digest, Apply: func(old *record.Record) *record.Record {
		if was = old; old.InForce(now) == nil || old.Kind == revocation.Kept {
			return nil
		}
		return old.Lift(now)
	}}}})
	if errors.Is(err, ErrForbidden) {
		return nil, ErrNotFound // Anyone can work out a record's id, so 403 would say that it exists.
	} else if err != nil {
		return nil, err
	}
	if outcome.Records[0] == nil || outcome.Records[0].Kind == revocation.Kept {
		return nil, ErrNotFound
	}
	if receipt.ID = outcome.Records[0].ID(); outcome.Changed[0] {
		lifted.Ended = new(s.view(was, now))
		receipt.Warning = "A lift ends every revocation in the record, also earlier ones that the last had covered. " +
			"To take back only one write, undo this lift, and then undo that write."
	}
	lifted.Receipt = *receipt
	return lifted, nil
}

func (s *Service) noted(e *audit.Event, note string) (*audit.Event, error) {
	switch {
	case !s.with.Ready():
		return nil, ErrNotReady
	case paste.HasToken(note):
		return nil, errTokenIn("note")
	}
	e.Reason = config.Reasons[0]
	e.SetMetadata(map[string]string{"note": note})
	return e, nil
}

// UndoRequest asks for the next part of a write to be undone. It is the body of POST /v1/undo.
type UndoRequest struct {
	Write string `json:"write"`
	Note  string `json:"note,omitempty"`
	// Cursor is the Next of the part before.
	Cursor string `json:"cursor,omitempty"`
}

// Undone is the receipt for one part of an undo: a single write, or a batch of an import.
type Undone struct {
	Receipt
	// Restored counts the records that are as they were before, and Unchanged those that already were.
	Restored  int `json:"restored"`
	Unchanged int `json:"unchanged"`
	// Skipped are the records that have been written since, and stay as they are.
	Skipped []Revocation `json:"skipped"`
	// OtherWrites are the other imports of the same file, whose records stay. Only the last part has them.
	OtherWrites []string `json:"other_writes,omitempty"`
	// Next is set if there is more to undo.
	Next string `json:"next"`
}

// Undo puts back what a write replaced, and waits for every gateway to know. Undoing twice is harmless.
func (s *Service) Undo(ctx context.Context, caller Caller, request UndoRequest) (*Undone, error) {
	e, err := s.noted(audit.New(config.EventUndone, caller.Actor), request.Note)
	if err != nil {
		return nil, err
	}
	e.RequestID = caller.RequestID
	write := paste.ID(request.Write)
	if !audit.IsWrite(write) {
		return nil, invalid(`write must be the id of a write, which starts with w; its reply and "rescind audit" show it`)
	}
	changes, next, err := s.changesOf(ctx, write, request.Cursor)
	if errors.Is(err, audit.ErrBadCursor) {
		return nil, invalid("%v", err)
	} else if err != nil {
		return nil, err
	}

	outcome, err := s.write(ctx, undoing(changes), e, func(e *audit.Event, changed []*record.Record) bool {
		details := map[string]any{"undone": write, "records": kindsOf(changed)}
		if request.Note != "" {
			details["note"] = audit.Shorten(request.Note)
		}
		if e.Metadata, _ = json.Marshal(details); len(changed) == 1 {
			e.Add(changed[0].Subject)
		} else {
			e.Concern(issuersOfAll(changed).Issuers...)
		}
		return len(changed) > 0
	})
	if err != nil {
		return nil, err
	}
	undone := &Undone{Receipt: *s.confirm(ctx, outcome.Position, issuersOfAll(outcome.Records), caller.NoWait), Skipped: []Revocation{}, Next: next}
	for i, r := range outcome.Records {
		undone.add(s, r, changes[i], outcome.Changed[i])
	}
	if next == "" {
		undone.OtherWrites, err = s.otherImportWrites(ctx, write)
	}
	return undone, err
}

// changesOf is audit.Changes for the records in the scope. A write that has none of those does not exist.
func (s *Service) changesOf(ctx context.Context, write, cursor string) (own []audit.Change, next string, err error) {
	if s.scope == nil {
		return audit.Changes(ctx, s.with.Store, write, cursor)
	}
	for next = cursor; own == nil; {
		var changes []audit.Change
		if changes, next, err = audit.Changes(ctx, s.with.Store, write, next); err != nil {
			return nil, "", err
		}
		for _, change := range changes {
			if r, err := s.with.Store.Get(ctx, change.Record); err != nil {
				return nil, "", err
			} else if r != nil {
				own = append(own, change)
			}
		}
		if next == "" {
			break
		}
	}
	if own == nil && cursor == "" {
		return nil, "", audit.ErrNoWrite
	}
	return own, next, nil
}

func undoing(changes []audit.Change) []store.Edit {
	edits := make([]store.Edit, len(changes))
	for i, change := range changes {
		edits[i] = store.Edit{ID: change.Record, Apply: func(old *record.Record) *record.Record {
			if old == nil || record.StampOf(old.Revocations) != change.After || change.After == record.StampOf(change.Before) {
				return nil
			}
			return old.Restore(change.Before)
		}}
	}
	return edits
}

func (u *Undone) add(s *Service, r *record.Record, change audit.Change, changed bool) {
	switch {
	case changed:
		if u.Restored++; r.Provider.Asked != 0 {
			u.Warning = "Sessions that were ended at the identity provider stay ended. Their users must log in again."
		}
	case r == nil || record.StampOf(r.Revocations) == record.StampOf(change.Before):
		u.Unchanged++
	default:
		u.Skipped = append(u.Skipped, s.view(r, time.Now().UnixMilli()))
	}
}

func kindsOf(records []*record.Record) map[revocation.Kind]int {
	kinds := map[revocation.Kind]int{}
	for _, r := range records {
		kinds[r.Kind]++
	}
	return kinds
}

func errTokenIn(field string) error {
	return InvalidError(fmt.Sprintf("%s has a token in it, and a token is never stored; to revoke that token, give it with kind token", field))
}
