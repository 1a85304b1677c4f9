package service

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// BatchSize is the most entries in an import, and records in a page of an export. It keeps
// each step short for the store.
const BatchSize = 1000

// ImportBatch is part of a file.
type ImportBatch struct {
	// Source names the file's content. Its rows are dated by the first import of that
	// source, so a second one logs nobody out again, and undoes no lift. Sources that
	// differ only after a + are dated apart, and an undo of one names the others.
	Source string `json:"source,omitempty"`
	// Write is that of the file's earlier batches, so that one undo takes them all back.
	Write string `json:"write,omitempty"`
	// IssuerHistory is that of the export that the records come from.
	IssuerHistory *issuerhistory.Snapshot `json:"terms,omitempty"`
	Entries       []ImportEntry           `json:"entries"`
	// Last marks the end of a file. It must come after all of the file's entries.
	Last   bool `json:"last,omitempty"`
	DryRun bool `json:"dry_run,omitempty"`
}

// ImportEntry is a record from an export, or a row that asks for a revocation.
type ImportEntry struct {
	Line   int            `json:"line"`
	Record *record.Record `json:"record,omitempty"`
	Row    *Request       `json:"row,omitempty"`
}

// ImportResult counts what a batch did, or in a dry run would do.
type ImportResult struct {
	Receipt
	Changed   int `json:"changed"`
	Unchanged int `json:"unchanged"`
	// Lifted counts the entries that are not in force because their record has been lifted since.
	Lifted  int `json:"lifted"`
	Expired int `json:"expired"`
	// Retried counts the unchanged rows whose call to the identity provider had been given up, and is made again.
	Retried int `json:"retried,omitempty"`
	// ByClaim counts the rows whose user's id was not found, and that go by the claim.
	ByClaim  int       `json:"by_claim,omitempty"`
	Problems []Problem `json:"problems"`
	// Dated is the time that rows were given.
	Dated time.Time `json:"dated,omitzero"`
}

// Problem is an entry that was left out.
type Problem struct {
	Line    int    `json:"line"`
	Message string `json:"message"`
}

// Import merges a batch's good entries into the store, and names the bad ones.
func (s *Service) Import(ctx context.Context, caller Caller, batch ImportBatch) (*ImportResult, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	if len(batch.Entries) > BatchSize || len(batch.Source) > 64 || paste.HasToken(batch.Source) || (batch.Write != "" && !audit.IsWrite(batch.Write)) {
		return nil, invalid("a batch has at most %d entries, a source of at most 64 bytes, and the write of an earlier batch or none", BatchSize)
	}
	if err := s.with.IssuerHistory.InStep(s.with.Config(), ""); err != nil {
		return nil, err
	}
	if batch.IssuerHistory != nil {
		if err := s.with.Inherit(ctx, batch.IssuerHistory, s.scope, batch.DryRun, batch.Last); errors.Is(err, store.ErrUnavailable) {
			return nil, err
		} else if err != nil {
			return nil, invalid("%v", err)
		}
	}
	dated, err := s.firstImport(ctx, batch)
	if err != nil {
		return nil, err
	}

	result := &ImportResult{Problems: []Problem{}, Dated: dated.UTC()}
	entries := s.importedEdits(ctx, batch, caller.Actor, result)
	edits := make([]store.Edit, len(entries))
	for i, entry := range entries {
		edits[i] = entry.Edit
	}
	var outcome store.Outcome
	if batch.DryRun {
		outcome, err = store.Rehearse(ctx, s.with.Store, edits)
	} else {
		outcome, err = s.commitImport(ctx, caller, batch, edits, result)
	}
	for i, r := range outcome.Records {
		switch {
		case entries[i].revokes && len(r.Revocations) == 0:
			result.Lifted++
		case entries[i].retries:
			result.Unchanged++
			result.Retried++
		case outcome.Changed[i]:
			result.Changed++
		default:
			result.Unchanged++
		}
	}
	return result, err
}

// An importedEdit is that of one record.
type importedEdit struct {
	store.Edit
	revokes bool
	// retries is set if the edit, when it was last applied, did nothing but ask again for a call to the provider.
	retries bool
}

// importedEdits counts in the result what it leaves out.
func (s *Service) importedEdits(ctx context.Context, batch ImportBatch, actor string, result *ImportResult) (edits []*importedEdit) {
	find := s.findAhead()
	for _, entry := range batch.Entries {
		records, err := s.importedRecords(ctx, entry, batch.IssuerHistory, actor, result.Dated, find)
		if err != nil {
			result.Problems = append(result.Problems, Problem{entry.Line, err.Error()})
		} else if entry.Row != nil && entry.Row.By != "" && records[0].Claim != "" {
			result.ByClaim++
		}
		for _, r := range records {
			switch {
			case store.Expired(r.Expires, time.Now()):
				result.Expired++
			case entry.Row != nil:
				edits = append(edits, s.rowEdit(r))
			default:
				edits = append(edits, &importedEdit{Edit: store.Merging(r), revokes: len(r.Revocations) > 0})
			}
		}
	}
	return edits
}

// rowEdit tells the provider of a row that is new, or whose call has been given up.
func (s *Service) rowEdit(r *record.Record) *importedEdit {
	merging, now := s.WithProviderCall(store.Merging(r)), time.Now().UnixMilli()
	edit := &importedEdit{revokes: true}
	edit.Edit = store.Edit{ID: merging.ID, Apply: func(old *record.Record) *record.Record {
		next := merging.Apply(old)
		if edit.retries = next.ProviderState() == record.Failed && s.callsProvider(next, now); edit.retries {
			return withNewCall(next, now)
		}
		return next
	}}
	return edit
}

func (s *Service) commitImport(ctx context.Context, caller Caller, batch ImportBatch, edits []store.Edit, result *ImportResult) (store.Outcome, error) {
	w := Write{Edits: edits, Event: caller.Event(config.EventImported), NoWait: caller.NoWait}
	w.Event.Write = cmp.Or(batch.Write, w.Event.Write)
	beginsWrite := batch.Write == "" && batch.Source != "" && len(edits) > 0
	if beginsWrite {
		if err := s.listImportWrite(ctx, batch.Source, w.Event.Write); err != nil {
			return store.Outcome{}, err
		}
	}
	// One event counts the batch's changes. An event for each would push all else out of the trail.
	outcome, receipt, err := s.commitAndConfirm(ctx, w, func(e *audit.Event, changed []*record.Record) bool {
		e.Metadata, _ = json.Marshal(map[string]any{"source": batch.Source, "records": kindsOf(changed)}) // It is plain data.
		e.Concern(issuersOfAll(changed).Issuers...)
		return len(changed) > 0
	})
	if err != nil {
		return outcome, err
	}
	if result.Receipt = *receipt; beginsWrite && receipt.Write == "" {
		s.unlistImportWrite(ctx, batch.Source, w.Event.Write)
	}
	result.Provider = s.awaitProvider(ctx, outcome.Records, time.Now(), true)
	if changed := changedIn(outcome); len(changed) > 0 && batch.IssuerHistory == nil {
		if result.Warning = s.versionWarning(changed[0].Subject); result.Confirmed && result.Matched == 0 {
			result.Hint = s.hint(changed[0])
		}
	}
	return outcome, nil
}

func (s *Service) firstImport(ctx context.Context, batch ImportBatch) (time.Time, error) {
	now := time.Now().UnixMilli()
	if batch.Source == "" || !slices.ContainsFunc(batch.Entries, func(e ImportEntry) bool { return e.Row != nil }) {
		return time.UnixMilli(now), nil
	}
	first, err := s.with.Store.Swap(ctx, "import:"+s.ownName(batch.Source), 0, func(old []byte) ([]byte, error) {
		if old != nil || batch.DryRun {
			return nil, nil
		}
		return strconv.AppendInt(nil, now, 10), nil
	})
	if stored, parseErr := strconv.ParseInt(string(first), 10, 64); parseErr == nil {
		now = stored
	}
	return time.UnixMilli(now), err
}

func (s *Service) importedRecords(ctx context.Context, entry ImportEntry, from *issuerhistory.Snapshot, actor string, dated time.Time, find finder) (records []*record.Record, err error) {
	if (entry.Row == nil) == (entry.Record == nil) {
		return nil, errors.New("an entry is either a record or a row")
	}
	if entry.Row != nil {
		plans, _, err := s.resolve(ctx, *entry.Row, actor, dated, find)
		for _, p := range plans {
			records = append(records, record.Revoke(nil, p.subject, p.revocation, p.expires))
		}
		return records, err
	}

	r := entry.Record
	if !s.scope.Has(r.Issuer) {
		return nil, s.forbidden()
	}
	if !s.with.IssuerHistory.Knows(r.Issuer) && !from.Knows(r.Issuer) {
		return nil, fmt.Errorf("the record's issuer %.64q is not in the policy; add an issuer of that name", paste.Redact(r.Issuer))
	}
	if err := cmp.Or(checkRecord(r), s.enforceable(r.Subject)); err != nil {
		return nil, err
	}
	if err := s.reserveClaimName(r.Subject); err != nil {
		return nil, err
	}
	// The first release may have stored a whole token as an id; see Repairer.
	if r.Kind == revocation.Token && paste.HasToken(r.Value) {
		if id, _ := s.Identify(r.Value, r.Issuer); id != nil {
			r.Value, r.Expires = id.Token, max(r.Expires, s.Retention(r.Issuer).Token(id.Expires, time.Now().UnixMilli()))
		}
	}
	return []*record.Record{record.Merge(portable(r), &record.Record{})}, nil // That puts it in order.
}

// checkRecord refuses a record that no export can have held.
func checkRecord(r *record.Record) (err error) {
	isTime := func(millis int64) bool { return millis > 0 && millis <= revocation.Forever }
	switch {
	case !slices.Contains(Kinds, r.Kind) || (r.Value == "") != (r.Kind == revocation.Issuer) || (r.Claim != "" && !r.IsQualified()) != (r.Kind == revocation.Claim):
		return errors.New("the record's kind, value and claim do not fit together")
	case !isTime(r.Expires) || (len(r.Revocations) == 0 && !isTime(r.Lifted)) || r.Lifted >= revocation.Forever:
		return errors.New("the record needs an expiry, and a revocation or a lift")
	}
	for i, v := range r.Revocations {
		if !isTime(v.At) || v.Bound <= 0 {
			return errors.New("a revocation in the record needs a time and a bound")
		}
		if paste.HasToken(v.Actor) || paste.HasToken(v.Reason) {
			return errTokenIn("the record")
		}
		var metadata json.RawMessage
		if metadata, err = compactMetadata(v.Metadata); err != nil {
			return err
		}
		r.Revocations[i].Metadata = metadata
	}
	return nil
}
