package action

import (
	"context"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// succeeded carries out a route's on_success. The gateway may have been trying for a while, so the
// tokens are judged as of when it passed the request on, and nothing later than that is ended.
func (a *Actions) succeeded(ctx context.Context, call *check.Call) (*check.Result, error) {
	const clockSkew = 5 * time.Second
	passedOn := time.UnixMilli(min(call.PassedOn, time.Now().Add(clockSkew).UnixMilli()))
	// The request was admitted up to a second before that.
	route, presented := a.with.Checker.Vet(call, passedOn.Add(-time.Second))
	if route == nil || route.OnSuccess == nil {
		return &check.Result{Reason: check.BadCheck}, nil
	}
	if err := a.checkUnjudged(presented, false); err != nil {
		return nil, err
	}
	var d *revocationBatch
	for _, p := range presented {
		id, then := p.Identity, route.OnSuccess
		if id == nil || p.Reason == check.Expired || p.Reason == check.TooOld {
			continue
		}
		if d == nil {
			d = a.newRevocationBatch(config.EventRevoked, then.Reason, call, id)
			d.upTo = passedOn.UnixMilli()
		}
		switch {
		case then.Revoke != revocation.Ban && id.User != "" && a.with.Trail.Exhausted(d.event) > 0:
			d.cutOffUser(id) // It is too late to refuse, and this is one record however often it comes.
		case then.Revoke == revocation.Token:
			d.end(id, policy.ScopeToken, always)
		case then.Revoke == revocation.Session || id.User == "": // That is as far as such a token reaches.
			d.end(id, policy.ScopeSession, always)
		case then.Revoke == revocation.User:
			d.cutOffUser(id)
		default:
			d.revoke(record.Subject{Issuer: id.Issuer, Kind: revocation.Ban, Value: id.User}, revocation.Forever, forGood)
		}
	}
	if d == nil {
		return &check.Result{Reason: check.BadCheck}, nil
	}
	return d.commit(ctx)
}

func always() bool { return true }
