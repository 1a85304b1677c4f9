// Package service is the one way to write and read revocations. Every source ends here.
package service

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Errors that callers tell apart, beside InvalidError and store.ErrUnavailable.
var (
	ErrNotReady = errors.New("the server is not ready")
	// ErrMixed is for a token that is not genuine here, but may be on another server.
	ErrMixed    = errors.New("this server does not accept the token, and another may have other keys or another policy; try again")
	ErrNotFound = errors.New("there is no such record")
)

// Needs are what a Service works with.
type Needs struct {
	Config        func() *config.Config
	Ready         func() bool
	Store         store.Store
	Checker       *check.Checker
	Hub           *fleet.Hub
	IssuerHistory *issuerhistory.Keeper
	Trail         *audit.Trail
	Metrics       *metrics.Metrics
	Provider      *provider.Sender
	// Undated returns the ids of a user's tracked sessions that began by then, and have no auth_time.
	Undated func(ctx context.Context, issuer, user string, by int64) ([]string, error)
	// SkippedKeys names the issuers' keys that are of no use, each with the cause.
	SkippedKeys func(*config.Scope) []string
	// Inherit takes on the issuer history of an export that is being imported.
	Inherit func(ctx context.Context, from *issuerhistory.Snapshot, scope *config.Scope, dryRun, last bool) error
}

// Service is safe for concurrent use.
type Service struct {
	with Needs
	// scope is nil unless the service is for a limited key.
	scope      *config.Scope
	counts     *recordCounts
	claimNames *claimNames
}

// New returns the service of one server.
func New(with Needs) *Service {
	return &Service{with: with, counts: &recordCounts{}, claimNames: &claimNames{byIssuer: map[string]map[string]bool{}}}
}

// Caller says who writes, and how long they wait.
type Caller struct {
	Actor     string
	RequestID string
	// NoWait returns as soon as the store has the write.
	NoWait bool
}

// Event returns that of a new write.
func (c Caller) Event(event config.Event) *audit.Event {
	e := audit.New(event, c.Actor)
	e.RequestID, e.Write = c.RequestID, audit.NewWrite()
	return e
}

// RequestID returns the id that a request came with, or else a new one.
func RequestID(given string) string {
	if given == "" || paste.HasToken(given) {
		return rand.Text()
	}
	return audit.Shorten(given)
}

// Revoke stores a revocation and waits for every gateway to enforce it.
func (s *Service) Revoke(ctx context.Context, caller Caller, request Request) (*Receipt, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	w := Write{Event: caller.Event(config.EventRevoked), NoWait: caller.NoWait}
	plans, notes, err := s.resolve(ctx, request, caller.Actor, w.Event.At, s.with.Provider.FindUser)
	if err != nil {
		return nil, err
	}
	for _, p := range plans {
		w.Edits = append(w.Edits, s.WithProviderCall(p.edit()))
	}
	p := plans[0]
	w.Event.Reason, w.Event.Metadata, w.Event.User = p.revocation.Reason, p.revocation.Metadata, p.user
	w.CutOff = p.tokenCutOff
	if p.revocation.Bound != revocation.Forever && (p.subject.Kind.IsCutOff() || p.subject.Kind == revocation.Session) {
		w.CutOff = p.revocation.Bound
	}
	outcome, receipt, err := s.Commit(ctx, w)
	if err != nil {
		return nil, err
	}
	receipt.ID, receipt.Notes = p.subject.ID(), slices.Concat(notes, s.raisedNotes(ctx, p))
	receipt.Warning = cmp.Or(s.refreshWarning(p), s.versionWarning(p.subject), s.keyWarning(ctx, p.subject), s.tokenIDWarning(p.subject))
	receipt.Warning = strings.TrimSpace(s.lockOutWarning(p.subject) + " " + receipt.Warning)
	if receipt.Confirmed && receipt.Matched == 0 {
		receipt.Hint = s.hint(outcome.Records[0])
	}
	return receipt, nil
}

// enforceable refuses a record that some member of the fleet would confirm, and not enforce.
func (s *Service) enforceable(subject record.Subject) error {
	if demand := subject.Demand(); demand != "" {
		if err := s.with.Hub.Admits(&policy.Policy{Demands: []policy.Demand{{Setting: demand, Level: 1}}}); err != nil {
			return invalid("%v", err)
		}
	}
	return nil
}
