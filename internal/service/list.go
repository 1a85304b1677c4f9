package service

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Revocation is a record as users see it. A time that never comes is left out.
type Revocation struct {
	ID string `json:"id"`
	record.Subject
	// Sessionless is set on a cut-off that binds only tokens without a session id.
	Sessionless bool `json:"sessionless,omitempty"`
	// Logins is set if Before goes by a token's login, and Refresh if a refresh is meant to get past it.
	Logins  bool      `json:"logins,omitempty"`
	Refresh bool      `json:"refresh,omitempty"`
	Before  time.Time `json:"before,omitzero"`
	Version int64     `json:"version,omitempty"`
	Until   time.Time `json:"until,omitzero"`

	Reason    string          `json:"reason,omitempty"`
	Actor     string          `json:"actor,omitempty"`
	Metadata  json.RawMessage `json:"metadata,omitempty"`
	RevokedAt time.Time       `json:"revoked_at,omitzero"`
	LiftedAt  time.Time       `json:"lifted_at,omitzero"`
	ExpiresAt time.Time       `json:"expires_at,omitzero"`
	// Provider is set if the identity provider is, or was, to be told.
	Provider *provider.Outcome `json:"provider,omitempty"`
}

func (s *Service) view(r *record.Record, now int64) Revocation {
	id := r.ID()
	r = r.Redacted()
	v := Revocation{ID: id, Subject: r.Subject, ExpiresAt: timeOf(r.Expires)}
	// A source's ban shows by its actor.
	v.Claim, v.Refresh, v.Sessionless = r.ClaimName(), strings.HasPrefix(r.Claim, revocation.Refresh), r.Claim == revocation.Sessionless
	if state := r.ProviderState(); state == record.Failed {
		v.Provider = &provider.Outcome{State: state, Problem: r.Provider.Failure}
	} else if state != "" {
		v.Provider = &provider.Outcome{State: state}
	}
	deciding := r.InForce(now)
	if deciding == nil {
		v.LiftedAt = timeOf(r.Lifted)
		return v
	}
	v.Reason, v.Actor, v.Metadata, v.RevokedAt = deciding.Reason, deciding.Actor, deciding.Metadata, timeOf(deciding.MadeAt())
	switch {
	case r.Kind.IsCutOff(), r.Kind == revocation.Session && deciding.Bound != revocation.Forever:
		v.Before = timeOf(deciding.Bound)
		v.Logins = !v.Refresh && !v.Sessionless && (r.Kind == revocation.Session || s.Retention(r.Issuer).Logins)
	case r.Kind == revocation.Version:
		v.Version = deciding.Bound
	case r.Kind == revocation.Ban:
		v.Until = timeOf(deciding.Bound)
	}
	return v
}

// timeOf returns the zero time for none, and for one too far off to write in JSON.
func timeOf(millis int64) time.Time {
	if t := time.UnixMilli(millis).UTC(); millis > 0 && t.Year() <= 9999 {
		return t
	}
	return time.Time{}
}

// Filter chooses records. Empty fields match all.
type Filter struct {
	Kind   revocation.Kind
	Issuer string
	Value  string
	Reason string
	// Lifted chooses lifted records in place of those in force.
	Lifted bool
	// Provider chooses by what has come of telling the identity provider.
	Provider string
	// Newest asks for the latest first, and for the total. Each page then reads every record.
	Newest bool
	Cursor string
	Limit  int
}

// Page is part of a listing, by default in the order of ids. The listing ends when Next is empty; a
// page before that may be short or empty.
type Page struct {
	Revocations []Revocation `json:"revocations"`
	Next        string       `json:"next"`
	// Total counts all that match. It comes only with the newest first.
	Total *int `json:"total,omitempty"`
}

// maxScanned bounds the work for one page when a filter matches little.
const maxScanned = 50_000

// List returns the next page of records.
func (s *Service) List(ctx context.Context, filter Filter) (*Page, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	if filter.Kind = TypedKind(string(filter.Kind)); filter.Kind != "" && !slices.Contains(Kinds, filter.Kind) {
		return nil, invalid("kind must be one of %v", Kinds)
	}
	if states := []string{record.Pending, record.Ended, record.Failed}; filter.Provider != "" && !slices.Contains(states, filter.Provider) {
		return nil, invalid("provider must be one of %v", states)
	}
	if filter.Issuer != "" && !s.scope.Has(filter.Issuer) {
		return nil, s.forbidden()
	}
	if filter.Newest {
		return s.listNewest(ctx, filter)
	}
	after, err := parseCursor(filter.Cursor)
	if err != nil {
		return nil, err
	}
	p, now := s.with.Config().Policy, time.Now().UnixMilli()
	page := &Page{Revocations: []Revocation{}}
	for scanned := 0; ; {
		records, err := s.with.Store.Scan(ctx, after, filter.Limit+100)
		if err != nil {
			return nil, err
		}
		if len(records) == 0 {
			page.Next = ""
			return page, nil
		}
		for _, r := range records {
			matches := filter.matches(r, p, now)
			if scanned++; scanned > maxScanned || (matches && len(page.Revocations) == filter.Limit) {
				return page, nil
			}
			if page.Next = r.ID(); matches {
				page.Revocations = append(page.Revocations, s.view(r, now))
			}
		}
		after = new(records[len(records)-1].Digest())
	}
}

// listNewest has the time and the id of a page's last record as its cursor.
func (s *Service) listNewest(ctx context.Context, filter Filter) (*Page, error) {
	type dated struct {
		key string
		*record.Record
	}
	p, now := s.with.Config().Policy, time.Now().UnixMilli()
	page := &Page{Revocations: []Revocation{}, Total: new(0)}
	var best []dated
	trim := func() {
		slices.SortFunc(best, func(a, b dated) int { return strings.Compare(b.key, a.key) })
		best = best[:min(len(best), filter.Limit+1)]
	}
	for r, err := range store.All(ctx, s.with.Store) {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if !filter.matches(r, p, now) {
			continue
		}
		*page.Total++
		at := r.Lifted
		if deciding := r.InForce(now); deciding != nil {
			at = deciding.MadeAt()
		}
		if key := fmt.Sprintf("%016d-%s", at, r.ID()); filter.Cursor == "" || key < filter.Cursor {
			if best = append(best, dated{key, r}); len(best) > 4*filter.Limit {
				trim()
			}
		}
	}
	if trim(); len(best) > filter.Limit {
		best, page.Next = best[:filter.Limit], best[filter.Limit-1].key
	}
	for _, each := range best {
		page.Revocations = append(page.Revocations, s.view(each.Record, now))
	}
	return page, nil
}

func parseCursor(cursor string) (*revocation.Digest, error) {
	if cursor == "" {
		return nil, nil
	}
	after, err := record.ParseID(cursor)
	if err != nil {
		return nil, invalid("cursor is not the next of an earlier page")
	}
	return &after, nil
}

func (f *Filter) matches(r *record.Record, p *policy.Policy, now int64) bool {
	value := f.Value
	if issuer := p.Issuer(r.Issuer); issuer != nil {
		value = subjectOf(issuer, r.Kind, "", value).Value
	}
	if strings.Contains(r.Claim, revocation.By) {
		value = revocation.Fold(f.Value)
	}
	if r.Kind == revocation.Kept || (f.Kind != "" && f.Kind != r.Kind) || (f.Issuer != "" && f.Issuer != r.Issuer) || (value != "" && value != r.Value) {
		return false
	}
	if f.Provider != "" {
		return f.Provider == r.ProviderState()
	}
	if f.Lifted {
		return len(r.Revocations) == 0 && r.Lifted != 0
	}
	deciding := r.InForce(now)
	return deciding != nil && (f.Reason == "" || f.Reason == deciding.Reason)
}
