package service

import (
	"context"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/revocation"
)

// RevokeNamed bans or cuts off a user whom an application's success has named, and waits for the gateways. The requests
// are for spellings of one user. A record of which isCovered reports true stays as it is. A cut-off is of the time that
// CutOffAhead gives for the event, and the caller must wait for that.
func (s *Service) RevokeNamed(ctx context.Context, e *audit.Event, requests []Request, isCovered func(*record.Record) bool) (*Receipt, error) {
	w := Write{Event: e}
	for _, r := range requests {
		if r.Exact, r.Reason = true, e.Reason; r.Kind == revocation.User {
			r.Before = textOfTime(CutOffAhead(e.At))
		}
		plans, _, err := s.resolve(ctx, r, e.Actor, e.At, s.with.Provider.FindUser)
		if err != nil {
			return nil, err
		}
		for _, p := range plans {
			edit := p.edit()
			if r.Kind == revocation.User {
				edit = p.replacingEdit()
			}
			apply := edit.Apply
			edit.Apply = func(old *record.Record) *record.Record {
				if isCovered(old) {
					return nil
				}
				return apply(old)
			}
			w.Edits = append(w.Edits, s.WithProviderCall(edit))
		}
	}
	_, receipt, err := s.Commit(ctx, w)
	return receipt, err
}
