package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A key that is limited to some issuers works with a service that has only those. Its store shows no other
// issuer's record, and no edit of its own can change one. So no caller has to remember the limit.

// ErrForbidden is for what lies outside a key's issuers. It does not say whether that exists.
var ErrForbidden = errors.New("this key is limited to some issuers")

// Within returns the service for a key with that scope.
func (s *Service) Within(scope *config.Scope) *Service {
	if scope == nil {
		return s
	}
	limited := *s
	limited.scope, limited.with.Store = scope, limitedStore{s.with.Store, scope}
	return &limited
}

// Scope is nil unless the service comes from Within.
func (s *Service) Scope() *config.Scope {
	return s.scope
}

func (s *Service) forbidden() error {
	return fmt.Errorf("%w: %v", ErrForbidden, s.scope.Issuers)
}

// issuersIn returns those of a policy that are in the scope.
func (s *Service) issuersIn(p *policy.Policy) []policy.Issuer {
	if s.scope == nil {
		return p.Issuers
	}
	return slices.DeleteFunc(slices.Clone(p.Issuers), func(issuer policy.Issuer) bool { return !s.scope.Has(issuer.Name) })
}

type limitedStore struct {
	store.Store
	scope *config.Scope
}

func (l limitedStore) Get(ctx context.Context, id revocation.Digest) (*record.Record, error) {
	r, err := l.Store.Get(ctx, id)
	if r != nil && !l.scope.Has(r.Issuer) {
		return nil, err
	}
	return r, err
}

// Scan fills its page, so that no cursor is another issuer's record.
func (l limitedStore) Scan(ctx context.Context, after *revocation.Digest, limit int) (page []*record.Record, err error) {
	for len(page) < limit {
		records, err := l.Store.Scan(ctx, after, BatchSize)
		if err = errors.Join(err, ctx.Err()); err != nil || len(records) == 0 {
			return page, err
		}
		after = new(records[len(records)-1].Digest())
		page = append(page, slices.DeleteFunc(records, func(r *record.Record) bool { return !l.scope.Has(r.Issuer) })...)
	}
	return page[:limit], nil
}

// guarded returns edits that leave a record alone if the service may not change it, and then set refusal.
func (s *Service) guarded(edits []store.Edit, refusal *error) []store.Edit {
	c := s.with.Config()
	if s.scope == nil && c.Teams == nil {
		return edits
	}
	guarded := slices.Clone(edits)
	for i, edit := range edits {
		guarded[i].Apply = func(old *record.Record) *record.Record {
			next := edit.Apply(old)
			if err := s.mayChange(c, old, next); err != nil {
				*refusal = err
				return nil
			}
			return next
		}
	}
	return guarded
}

// mayChange also stops a team's revocations while servers differ on its issuers. The main file's are checked before any write.
func (s *Service) mayChange(c *config.Config, old, next *record.Record) error {
	if (old != nil && !s.scope.Has(old.Issuer)) || (next != nil && !s.scope.Has(next.Issuer)) {
		return s.forbidden()
	}
	if next == nil || len(next.Revocations) == 0 {
		return nil
	}
	if issuer := c.Policy.Issuer(next.Issuer); issuer != nil && issuer.Team != "" {
		return s.with.IssuerHistory.InStep(c, issuer.Team)
	}
	return nil
}

// writeAll is the one way to the trail's WriteAll.
func (s *Service) writeAll(ctx context.Context, parts []audit.Part) (store.Outcome, error) {
	var refusal error
	parts = slices.Clone(parts)
	for i := range parts {
		parts[i].Edits = s.guarded(parts[i].Edits, &refusal)
	}
	outcome, err := s.with.Trail.WriteAll(ctx, parts)
	if err == nil && refusal != nil {
		return store.Outcome{}, refusal
	}
	return outcome, err
}

// recordCounts are those of the last scan, by issuer.
type recordCounts struct {
	mu       sync.Mutex
	byIssuer map[string]int
	until    time.Time
}

// CountRecords returns how many the scope has, lifted ones too. That takes a scan, so a slow one serves for twenty times as long as it took.
func (s *Service) CountRecords(ctx context.Context) (count int, err error) {
	limited, isLimited := s.with.Store.(limitedStore)
	if !isLimited {
		return s.with.Checker.Len(), nil
	}
	s.counts.mu.Lock()
	defer s.counts.mu.Unlock()
	if start := time.Now(); start.After(s.counts.until) {
		s.counts.byIssuer = map[string]int{}
		for r, err := range store.All(ctx, limited.Store) {
			if err != nil {
				return 0, err
			}
			s.counts.byIssuer[r.Issuer]++
		}
		if took := time.Since(start); took > 50*time.Millisecond {
			s.counts.until = time.Now().Add(20 * took)
		}
	}
	for _, issuer := range slices.Compact(slices.Sorted(slices.Values(s.scope.Issuers))) {
		count += s.counts.byIssuer[issuer]
	}
	return count, nil
}
