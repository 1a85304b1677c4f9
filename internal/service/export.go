package service

import (
	"context"

	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/record"
)

// ExportPage is part of a backup: whole records, lifted ones too, in the order of their ids.
type ExportPage struct {
	// IssuerHistory comes with the first page.
	IssuerHistory *issuerhistory.Snapshot `json:"terms,omitempty"`
	Records       []*record.Record        `json:"records"`
	Next          string                  `json:"next"`
}

// Export returns the page after a cursor. Every record that exists throughout is on one page.
func (s *Service) Export(ctx context.Context, cursor string) (*ExportPage, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	after, err := parseCursor(cursor)
	if err != nil {
		return nil, err
	}
	page := &ExportPage{}
	if page.Records, err = s.with.Store.Scan(ctx, after, BatchSize); err != nil {
		return nil, err
	}
	if len(page.Records) == BatchSize {
		page.Next = page.Records[BatchSize-1].ID()
	}
	page.Records = withoutKept(page.Records)
	for i, r := range page.Records {
		page.Records[i] = portable(r)
	}
	if after == nil {
		page.IssuerHistory = s.with.IssuerHistory.Snapshot().Within(s.scope)
	}
	return page, nil
}

// portable returns a record as format 1 has it, without any token. A restore must call no provider.
func portable(r *record.Record) *record.Record {
	bare := r.Redacted()
	bare.Provider = record.ProviderCall{}
	for i := range bare.Revocations {
		bare.Revocations[i].Made = 0
	}
	return bare
}
