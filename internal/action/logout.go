package action

import (
	"context"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A deed is the edits of one action, and their audit event.
type deed struct {
	*Actions
	event  *audit.Event
	edits  []store.Edit
	cutOff int64
}

func (a *Actions) newDeed(event config.Event, reason string, call *check.Call, id *check.Identity) *deed {
	d := &deed{Actions: a, event: newEvent(event, call, id)}
	d.event.Reason = reason
	return d
}

// revoke adds an edit. Bound gets the record's present bound, or 0, and returns the new
// one. Nothing is written unless that is higher, so a replay leaves no trace.
func (d *deed) revoke(subject record.Subject, expires int64, bound func(present int64) int64) {
	now := d.event.At.UnixMilli()
	d.edits = append(d.edits, store.Edit{ID: subject.Digest(), Apply: func(old *record.Record) *record.Record {
		var present int64
		if deciding := old.InForce(now); deciding != nil {
			present = deciding.Bound
		}
		next := record.Revocation{At: now, Bound: bound(present), Reason: d.event.Reason, Actor: d.event.Actor}
		if next.Bound <= present {
			return nil
		}
		return record.Revoke(old, subject, next, expires)
	}})
}

// end revokes a token, and its session unless the scope is the token alone, if wanted then says so.
func (d *deed) end(id *check.Identity, scope policy.Scope, wanted func() bool) {
	retention, now := d.with.Service.Retention(id.Issuer), d.event.At.UnixMilli()
	forGood := func(present int64) int64 {
		if !wanted() {
			return present
		}
		return revocation.Forever
	}
	if id.Token != "" {
		d.revoke(record.Subject{Issuer: id.Issuer, Kind: revocation.Token, Value: id.Token}, retention.Token(id.Expires, now), forGood)
	}
	if id.Session != "" && scope != policy.ScopeToken {
		d.revoke(record.Subject{Issuer: id.Issuer, Kind: revocation.Session, Value: id.Session}, retention.Session(now), forGood)
	}
}

// cutOffUser covers the presented token even if its issuer's clock is ahead. A token that
// is covered already moves nothing, so whoever holds it cannot log the user out again.
func (d *deed) cutOffUser(id *check.Identity) {
	d.cutOff = max(d.event.At.UnixMilli(), id.IssuedAt)
	subject := record.Subject{Issuer: id.Issuer, Kind: revocation.User, Value: id.User}
	d.revoke(subject, d.with.Service.Retention(id.Issuer).CutOff(d.cutOff), func(present int64) int64 {
		if present > 0 && present >= id.IssuedAt {
			return present
		}
		return d.cutOff
	})
}

func (d *deed) commit(ctx context.Context) (*check.Result, error) {
	outcome, receipt, err := d.with.Service.Commit(ctx, service.Write{Edits: d.edits, Event: d.event, CutOff: d.cutOff})
	if err != nil {
		return nil, err
	}
	return &check.Result{First: outcome.Changed[0], Unconfirmed: !receipt.Confirmed}, nil
}

func (a *Actions) logOut(ctx context.Context, call *check.Call, route *policy.Route, presented []check.Presented) (*check.Result, error) {
	var d *deed
	begin := func(id *check.Identity) {
		if d == nil {
			d = a.newDeed(config.EventLogout, "logout", call, id)
		}
	}
	for _, p := range presented {
		if p.Reason == check.KeysUnavailable {
			return nil, service.ErrNotReady
		}
		if p.Identity == nil {
			continue
		}
		begin(p.Identity)
		d.end(p.Identity, route.Scope, func() bool { return true })
		// An expired token may end its own session, but no other. One that is revoked
		// may be a retry after a gateway could not store the logout.
		if route.Scope == policy.ScopeUser && p.Identity.User != "" && (p.Reason == "" || p.Reason == check.TokenRevoked || p.Reason == check.RefreshRequired) {
			d.cutOffUser(p.Identity)
		}
	}
	if t := a.readLogoutToken(call.LogoutToken); t != nil {
		begin(t.identity())
		d.redeem(t)
	}
	if d == nil {
		return &check.Result{}, nil
	}
	return d.commit(ctx)
}

func (a *Actions) logOutAll(ctx context.Context, call *check.Call, id *check.Identity) (*check.Result, error) {
	if id.User == "" {
		return &check.Result{Reason: check.WrongClaims}, nil
	}
	c := a.with.Config()
	d := a.newDeed(config.EventLogoutAll, "user_initiated_logout_all", call, id)
	wait, err := a.spend(ctx, "logout_all", id, c.Logout.AllPerHour)
	if err != nil {
		return nil, err
	}
	if wait > 0 {
		a.recordRefusal(ctx, d.event, id)
		return tooMany(wait), nil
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
	result.Reply = check.JSONReply(http.StatusOK, body, nil)
	return result, nil
}

func tooMany(wait time.Duration) *check.Result {
	seconds := int(math.Ceil(wait.Seconds()))
	body := map[string]any{"error": "rate_limited", "message": "You have logged out of all devices too often. Try again later.", "retry_after": seconds}
	return answer(http.StatusTooManyRequests, body, check.Header{Name: "Retry-After", Value: strconv.Itoa(seconds)})
}
