package action

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

func (a *Actions) logOut(ctx context.Context, call *check.Call, route *policy.Route, presented []check.Presented) (*check.Result, error) {
	var d *revocationBatch
	begin := func(id *check.Identity) {
		if d == nil {
			d = a.newRevocationBatch(config.EventLogout, "logout", call, id)
		}
	}
	for _, p := range presented {
		if p.Identity == nil {
			continue
		}
		begin(p.Identity)
		d.end(p.Identity, route.Scope, always)
		// An expired token may end its own session, but no other. One that is revoked
		// may be a retry after a gateway could not store the logout.
		if route.Scope == policy.ScopeUser && p.Identity.User != "" && (p.Reason == "" || p.Reason == check.TokenRevoked || p.Reason == check.RefreshRequired) {
			d.cutOffUser(p.Identity)
		}
	}
	t := a.readLogoutToken(call.LogoutToken)
	if t != nil && !a.with.Service.Scope().Has(t.Issuer) {
		return &check.Result{Reason: check.BadCheck}, nil
	} else if t != nil {
		begin(t.identity())
		d.redeem(t)
	}
	checkUnjudged := a.checkUnjudged(call, presented, t == nil && call.LogoutToken != "")
	if d == nil {
		return &check.Result{}, checkUnjudged
	}
	if wait := a.with.Trail.Exhausted(d.event); wait > 0 && d.changesSomething(ctx) {
		refusal := tooMany(wait, "You have logged out too often, and this login has not been ended. Try again later.")
		refusal.Reason = check.NotStored // All that a plugin of the first release looks at.
		return refusal, nil
	}
	result, err := d.commit(ctx)
	return result, cmp.Or(err, checkUnjudged)
}

// checkUnjudged returns an error if a token that this server does not accept may be good all the same.
// Success would then say that something has been revoked which has not.
func (a *Actions) checkUnjudged(call *check.Call, presented []check.Presented, unreadLogoutToken bool) error {
	switch {
	case slices.ContainsFunc(presented, func(p check.Presented) bool { return p.Reason == check.KeysUnavailable }):
		return service.ErrNotReady
	case (unreadLogoutToken || slices.ContainsFunc(presented, func(p check.Presented) bool { return p.Identity == nil })) && a.with.Mixed(a.teamOf(call)):
		return service.ErrMixed
	}
	return nil
}

func (a *Actions) logOutAll(ctx context.Context, call *check.Call, id *check.Identity) (*check.Result, error) {
	if id.User == "" {
		return &check.Result{Reason: check.WrongClaims}, nil
	}
	c := a.with.Config()
	d := a.newRevocationBatch(config.EventLogoutAll, "user_initiated_logout_all", call, id)
	wait, err := a.spend(ctx, "logout_all", id, c.Logout.AllPerHour)
	if err != nil {
		return nil, err
	}
	if wait > 0 {
		a.recordRefusal(ctx, d.event, id)
		return tooMany(wait, "You have logged out of all devices too often. Try again later."), nil
	}

	body := map[string]any{"ok": true, "message": "You have been logged out of all devices."}
	// The count must not stand in the way of the logout.
	if devices, err := a.with.Sessions.Devices(ctx, id, ""); err == nil && devices.Tracking {
		body["revoked_tokens_count"] = len(devices.Live())
	}
	d.cutOffUser(id)
	if c.Issuers[id.Issuer].OwnsVersion {
		subject := record.Subject{Issuer: id.Issuer, Kind: revocation.Version, Value: id.User}
		d.revoke(subject, revocation.Forever, func(floor int64) int64 { return max(floor, id.Version, 1) + 1 })
	}
	result, err := d.commit(ctx)
	if err != nil {
		return nil, err
	}
	if result.Provider != "" {
		body["provider"], body["message"] = result.Provider, "You have been logged out of all devices here, but not yet at the sign-in service."
	}
	result.Reply = check.JSONReply(http.StatusOK, body, nil)
	return result, nil
}

func tooMany(wait time.Duration, message string) *check.Result {
	seconds := int(math.Ceil(wait.Seconds()))
	body := map[string]any{"error": "rate_limited", "message": message, "retry_after": seconds}
	return answer(http.StatusTooManyRequests, body, check.Header{Name: "Retry-After", Value: strconv.Itoa(seconds)})
}
