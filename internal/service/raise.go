package service

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

// Raise makes cut-offs reject the tokens that a gateway had before them, and that their issuer has dated
// later. The issuer's clock has passed those dates, so its next tokens work. To raise twice is harmless.
// Records outside the scope stay as they are.
func (s *Service) Raise(ctx context.Context, all []check.Missed) error {
	var edits []store.Edit
	for _, missed := range all {
		if len(missed.Record) == len(revocation.Digest{}) {
			edits = append(edits, store.Edit{ID: revocation.Digest(missed.Record), Apply: func(old *record.Record) *record.Record { return s.raised(old, missed) }})
		}
	}
	for batch := range slices.Chunk(edits, 200) {
		if _, err := s.with.Store.Update(ctx, s.guarded(batch, new(error))...); err != nil {
			return err
		}
	}
	return nil
}

// canBeRaised reports whether a record, which may be nil, goes by the time of a token or of its login.
func canBeRaised(r *record.Record) bool {
	return r != nil && (r.Kind.IsCutOff() || r.Kind == revocation.Session) && r.Entry().Bound != revocation.Forever
}

// awaitRaisedSecond lets the next login work. A raised cut-off may be in the present second of the issuer's clock.
func awaitRaisedSecond(ctx context.Context, receipt *Receipt) {
	throttle.Sleep(ctx, time.Until(receipt.Gateways.Raised.Add(time.Second)))
}

// raised returns nil if the record stays as it is. A gateway's word can move it by the issuer's leeway at most.
func (s *Service) raised(old *record.Record, missed check.Missed) *record.Record {
	if !canBeRaised(old) || s.with.Config().Policy.Issuer(old.Issuer) == nil {
		return nil
	}
	bound := min(missed.Bound, missed.Seen+s.Retention(old.Issuer).Leeway.Milliseconds())
	for _, r := range old.Revocations {
		if bound > old.Entry().Bound && missed.Seen <= min(r.FirstBound(), r.MadeAt()) && !s.isOnIssuersClock(r) {
			return old.Raised(r, bound)
		}
	}
	return nil
}

// isOnIssuersClock reports whether the issuer has stated a cut-off's time itself. Then the tokens' own dates say which came first.
func (s *Service) isOnIssuersClock(r record.Revocation) bool {
	name, isSource := strings.CutPrefix(r.Actor, revocation.SourcePrefix)
	var found changeDetails
	_ = json.Unmarshal(r.Metadata, &found) // There may be none.
	if !isSource || found.Columns != nil || found.Banned || found.Deleted {
		return false
	}
	return !slices.ContainsFunc(s.with.Config().Sources, func(source config.Source) bool {
		return source.Name == name && slices.Contains([]config.SourceType{config.StandardWebhooks, config.GlobalTokenRevocation, config.Supabase}, source.Type)
	})
}

// raisedNotes tell of a cut-off that has been raised since it was made.
func (s *Service) raisedNotes(ctx context.Context, p *plan) []string {
	r, _ := s.with.Store.Get(ctx, p.subject.Digest()) // It is only a note.
	if r == nil || !r.IsRaised() || r.Entry().Bound <= p.revocation.Bound {
		return nil
	}
	return []string{fmt.Sprintf("The issuer's clock is ahead, so this also rejects the tokens that it has dated up to %s.", timeOf(r.Entry().Bound).Format(time.RFC3339))}
}
