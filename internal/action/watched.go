package action

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
)

// A watched is a request that a gateway has passed on, on a route with on_success. It holds no token, so it can be stored.
type watched struct {
	// PassedOn is in Unix milliseconds, by the gateway's clock.
	PassedOn int64             `json:"passed_on"`
	Then     *policy.OnSuccess `json:"then"`
	// Team is that of the request's host, if any.
	Team string `json:"team,omitempty"`
	// Call has only what the audit trail needs.
	Call    check.Call        `json:"call"`
	Callers []*check.Identity `json:"callers,omitempty"`
	// Unverified is set if the one caller is known only by the hash of their token.
	Unverified bool `json:"unverified,omitempty"`
	// User is the named one, or "" for nobody.
	User string `json:"user,omitempty"`
}

// conclude carries out a route's on_success.
func (a *Actions) conclude(ctx context.Context, call *check.Call) (*check.Result, error) {
	w, err := a.vetWatched(call)
	switch {
	case errors.Is(err, errNotAllowed):
		return &check.Result{Reason: check.BadCheck}, nil
	case err != nil:
		return nil, err
	case call.Unknown != nil:
		return &check.Result{}, a.unknown(ctx, w, call.Unknown.Cause)
	}
	return a.succeeded(ctx, w, call.NewTokens)
}

var errNotAllowed = errors.New("this server's policy has no such route, or would not have admitted the request")

// vetWatched holds a call to this server's own policy. The gateway may have been trying for a while, so
// the tokens are judged as of when it passed the request on.
func (a *Actions) vetWatched(call *check.Call) (*watched, error) {
	const clockSkew = 5 * time.Second
	w := &watched{PassedOn: call.PassedOn}
	if call.Unknown != nil {
		w.PassedOn = call.Unknown.PassedOn
	}
	w.PassedOn = min(w.PassedOn, time.Now().Add(clockSkew).UnixMilli())
	// The request was admitted up to a second before that.
	route, presented := a.vet(call, time.UnixMilli(w.PassedOn).Add(-time.Second))
	if route == nil || route.OnSuccess == nil || !a.mayCarryOut(route.OnSuccess) {
		return nil, errNotAllowed
	}
	w.Team = a.teamOf(call)
	w.Then, w.User = route.OnSuccess, namedUser(route.OnSuccess, call)
	w.Call = check.Call{Path: cmp.Or(w.Then.Route, call.Path), OwedSince: call.OwedSince, RequestID: audit.Shorten(call.RequestID), UserAgent: audit.Shorten(call.UserAgent), DeviceID: audit.Shorten(call.DeviceID)}
	for _, p := range presented {
		if id := cmp.Or(p.Identity, p.Unverified); id != nil && p.Reason != check.Expired && p.Reason != check.TooOld {
			w.Callers, w.Unverified = append(w.Callers, id), w.Unverified || p.Unverified != nil
		}
	}
	needsCaller := route.Auth == policy.AuthRequired || (w.Then.RevokesCaller() && (len(presented) > 0 || w.Then.Read == nil))
	if needsCaller && len(w.Callers) < len(presented) {
		if err := a.checkUnjudged(call, presented, false); err != nil {
			return nil, err
		}
	}
	if (needsCaller && w.Callers == nil) || (w.Unverified && w.Then.RevokesCaller() && len(presented) > 1) {
		return nil, errNotAllowed
	}
	return w, nil
}

// mayCarryOut reports whether the scope has the named user's issuer, and those of the sources to read.
func (a *Actions) mayCarryOut(then *policy.OnSuccess) bool {
	scope := a.with.Service.Scope()
	return (then.Issuer == "" || scope.Has(then.Issuer)) &&
		!slices.ContainsFunc(a.with.Config().Sources, func(s config.Source) bool { return !scope.Has(s.Issuer) && slices.Contains(then.Read, s.Name) })
}

// withoutBody leaves out a user whom the body names. Until the application has taken it, that value may
// be anything, such as a password in the wrong field.
func (w watched) withoutBody() *watched {
	if w.Then.User != nil && w.Then.User.Body != "" {
		w.User = ""
	}
	return &w
}

// caller returns an empty identity if there is none.
func (w *watched) caller() *check.Identity {
	if w.Callers == nil {
		return &check.Identity{Issuer: w.Then.Issuer}
	}
	return w.Callers[0]
}

// recordAbout stores an event about the request. Callers without a name share one limit for each route.
func (a *Actions) recordAbout(ctx context.Context, w *watched, event config.Event, details map[string]string) {
	e := newEvent(event, &w.Call, w.caller())
	if details["path"] = w.Call.Path; e.Issuer == "" {
		e.Team = w.Team
	}
	e.SetMetadata(details)
	if e.Result = audit.Refused; event == config.EventOutcomeUnknown {
		e.Result = audit.Unknown
	}
	a.with.Metrics.OnSuccess.WithLabelValues(string(event)).Inc()
	a.recordFew(ctx, string(event), e, &check.Identity{Issuer: e.Issuer, User: e.User, Token: e.Team + w.Call.Path})
}

// userToRead returns the id that narrows a reading, or "" for all users.
func (w *watched) userToRead() string {
	switch {
	case w.Then.ReadsCaller && len(w.Callers) == 1:
		return w.caller().User
	case w.Then.By != "":
		return ""
	}
	return w.User
}
