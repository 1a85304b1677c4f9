package service

import (
	"context"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/verifier"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// A Simulation revokes and explains as a server does, but has its records only in memory. It fetches no keys,
// and calls no provider.
type Simulation struct {
	service *Service
	records map[revocation.Digest]*record.Record
}

// Simulate returns a simulation without records.
func Simulate(c *config.Config) (*Simulation, error) {
	checker := check.New(check.Hooks{Verify: verifier.Verify})
	if err := checker.SetPolicy(c.Policy); err != nil {
		return nil, err
	}
	checker.SetFreshUntil(time.Now().Add(24 * time.Hour))
	return &Simulation{records: map[revocation.Digest]*record.Record{}, service: New(Needs{
		Config: func() *config.Config { return c }, Checker: checker, SkippedKeys: func(*config.Scope) []string { return nil },
		IssuerHistory: issuerhistory.NewKeeper(nil, nil), // It has no history, and is only asked.
	})}, nil
}

// Revoke takes an operator's request, as made at that time.
func (s *Simulation) Revoke(request Request, at time.Time) error {
	if request.Kind == revocation.SigningKey {
		return invalid("a signing key cannot be revoked without a server")
	}
	nobody := func(context.Context, string, string, string) (string, error) { return "", provider.ErrNoLookup }
	plans, _, err := s.service.planAll(context.Background(), request, "test", at, nobody)
	for _, p := range plans {
		edit := p.edit()
		if changed := edit.Apply(s.records[edit.ID]); changed != nil {
			s.records[edit.ID] = changed
			s.service.with.Checker.Merge(record.Entries([]*record.Record{changed}))
		}
	}
	return err
}

// Explain judges a request at that time.
func (s *Simulation) Explain(q Question, at time.Time) (*Explanation, error) {
	return s.service.explain(q, at, func(id revocation.Digest) (*record.Record, error) { return s.records[id], nil })
}

// ExplainedReasons lists those that an Explanation can have.
func ExplainedReasons() (reasons []check.Reason) {
	for _, stage := range stages {
		reasons = append(reasons, stage.reasons...)
	}
	return reasons
}
