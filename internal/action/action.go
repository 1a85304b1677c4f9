// Package action carries out what users ask for at the edge: logging out, and seeing
// their own status and devices. Each action is written once, for every gateway.
package action

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/secret"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/internal/source"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
)

// Needs are what Actions work with.
type Needs struct {
	Config func() *config.Config
	Ready  func() bool
	// Mixed reports whether another server may have another policy or other keys, for those teams.
	Mixed    func(teams ...string) bool
	Store    store.Store
	Checker  *check.Checker
	Secret   *secret.Keeper
	Trail    *audit.Trail
	Service  *service.Service
	Sessions *session.Tracker
	Sources  *source.Sources
	Metrics  *metrics.Metrics
}

// Actions is safe for concurrent use.
type Actions struct {
	with    Needs
	intents *intents
}

// New returns one server's actions.
func New(with Needs) *Actions {
	return &Actions{with: with, intents: &intents{open: map[string]bool{}}}
}

// Within returns the actions for a gateway whose key has that scope.
func (a *Actions) Within(scope *config.Scope) *Actions {
	limited := *a
	limited.with.Service = a.with.Service.Within(scope)
	return &limited
}

// teamOf returns that of a call's host, or "".
func (a *Actions) teamOf(call *check.Call) string {
	return cmp.Or(a.with.Config().Policy.TeamOf(call.Host), &policy.Team{}).Name
}

// vet is the checker's Vet. It gives no route if the call's host, or any of its tokens, lies outside the scope.
func (a *Actions) vet(call *check.Call, at time.Time) (*policy.Route, []check.Presented) {
	scope, p := a.with.Service.Scope(), a.with.Config().Policy
	if scope != nil && !scope.Serves(p.TeamOf(call.Host), p) {
		return nil, nil
	}
	route, presented := a.with.Checker.Vet(call, at)
	for _, each := range presented {
		if id := cmp.Or(each.Identity, each.Unverified); id != nil && !scope.Has(id.Issuer) {
			return nil, nil
		}
	}
	return route, presented
}

// Act is Perform as the hook of the server's own gateway; see check.Hooks.
func (a *Actions) Act(call *check.Call) *check.Result {
	result, err := a.Perform(context.Background(), call)
	if err != nil {
		return nil // The store logs its own outages.
	}
	return result
}

// refusalsPerHour is how many of one user's refusals are audited, so that nobody can push
// other events out of the trail.
const refusalsPerHour = 60

// Perform carries out a gateway's call. It goes only by this server's policy and by the tokens. So
// a gateway's key alone revokes nothing, unless a route names a user.
func (a *Actions) Perform(ctx context.Context, call *check.Call) (*check.Result, error) {
	if !a.with.Ready() {
		return nil, service.ErrNotReady
	}
	if len(call.Sightings) > 0 {
		return &check.Result{}, a.with.Sessions.Observe(ctx, call.Sightings, a.with.Service.Scope())
	}
	if call.Learn {
		return &check.Result{}, a.learn(ctx, call.Tokens)
	}
	if call.PassedOn != 0 || call.Unknown != nil {
		return a.conclude(ctx, call)
	}
	route, presented := a.vet(call, askedAt(call, time.Now()))
	if route != nil && route.Action == policy.ActionLogout && !call.Refused {
		return a.logOut(ctx, call, route, presented)
	}
	if route == nil || len(presented) != 1 || call.OwedSince != 0 {
		return &check.Result{Reason: check.BadCheck}, nil
	}

	caller := presented[0]
	if caller.Reason == check.StepUpRequired {
		e := newEvent(config.EventStepUpRefused, call, caller.Identity)
		a.recordRefusal(ctx, e, caller.Identity)
	}
	if err := a.checkUnjudged(call, presented, false); err != nil && !call.Refused {
		return nil, err
	}
	if caller.Reason != "" || call.Refused {
		return &check.Result{Reason: caller.Reason}, nil
	}
	switch route.Action {
	case policy.ActionLogoutAll:
		return a.logOutAll(ctx, call, caller.Identity)
	case policy.ActionLogoutToken:
		minted, err := a.mint(caller.Identity)
		return answer(http.StatusOK, minted), err
	case policy.ActionStatus:
		return a.status(ctx, caller)
	case policy.ActionSessions:
		return a.listSessions(ctx, call, caller.Identity)
	case policy.ActionEndSession:
		return a.endSession(ctx, call, caller.Identity)
	}
	return &check.Result{Reason: check.BadCheck}, nil
}

// askedAt is now, unless a gateway has owed the call. That is carried out as of when it was asked for, so a later login stays.
func askedAt(call *check.Call, now time.Time) time.Time {
	const longest = 25 * time.Hour // Gateways try for a day.
	if call.OwedSince == 0 {
		return now
	}
	return time.UnixMilli(min(max(call.OwedSince, now.Add(-longest).UnixMilli()), now.UnixMilli()))
}

func answer(status int, body any, headers ...check.Header) *check.Result {
	return &check.Result{Reply: check.JSONReply(status, body, headers)}
}

func newEvent(event config.Event, call *check.Call, id *check.Identity) *audit.Event {
	e := audit.New(event, audit.ByUser)
	e.Issuer, e.User, e.Session, e.RequestID = id.Issuer, id.User, id.Session, service.RequestID(call.RequestID)
	e.SetMetadata(map[string]string{"path": call.Path, "user_agent": call.UserAgent, "device_id": call.DeviceID})
	return e
}

func (a *Actions) recordRefusal(ctx context.Context, e *audit.Event, id *check.Identity) {
	e.Result = audit.Refused
	a.recordFew(ctx, "refusals", e, id)
}

// recordFew stores an event that a client can cause at will, unless there have been too many of that sort.
func (a *Actions) recordFew(ctx context.Context, sort string, e *audit.Event, id *check.Identity) {
	if wait, _ := a.spend(ctx, sort, id, refusalsPerHour); wait == 0 {
		a.with.Trail.Record(ctx, e)
	}
}

// Status is what a user may know of their own records. Operators' names and notes are not.
type Status struct {
	User    string `json:"user"`
	Issuer  string `json:"issuer"`
	Session string `json:"session,omitempty"`
	// TokenVersion is that of the caller's token, and Version the lowest that is valid.
	TokenVersion  int64     `json:"token_version,omitempty"`
	Version       int64     `json:"version,omitempty"`
	RevokedBefore time.Time `json:"revoked_before,omitzero"`
	RevokedReason string    `json:"revoked_reason,omitempty"`
	SteppedUp     bool      `json:"stepped_up"`
}

func (a *Actions) status(ctx context.Context, caller check.Presented) (*check.Result, error) {
	id := caller.Identity
	user, err := a.with.Service.NormalisedUser(ctx, id.Issuer, id.User)
	if err != nil {
		return nil, err
	}
	return answer(http.StatusOK, Status{
		User: id.User, Issuer: id.Issuer, Session: id.Session, TokenVersion: id.Version, Version: user.Version,
		RevokedBefore: user.RevokedBefore, RevokedReason: user.RevokedReason, SteppedUp: caller.SteppedUp,
	}), nil
}
