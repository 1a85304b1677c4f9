package action

import (
	"cmp"
	"context"
	"slices"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

var causes = []string{check.Interrupted, check.TooSlow, check.NoStatus, check.ServerDied}

// unknown deals with a request that the application may have carried out. Anyone can hang up, so only
// a verified caller is revoked, and never for good.
func (a *Actions) unknown(ctx context.Context, w *watched, cause string) (err error) {
	w = w.withoutBody()
	if !slices.Contains(causes, cause) {
		cause = "other"
	}
	for _, name := range w.Then.Read {
		err = cmp.Or(err, a.with.Sources.Ask(ctx, name, w.userToRead()))
	}
	details := map[string]string{"cause": cause, "named_user": w.User}
	if w.Then.RevokesCaller() && !w.Unverified {
		kind := w.Then.Revoke
		if kind == revocation.Ban {
			kind = revocation.User
		}
		d := a.newRevocationBatch(config.EventRevoked, w.Then.Reason, &w.Call, w.caller())
		d.upTo = w.PassedOn
		for _, id := range w.Callers {
			// A cut-off is one record however often it comes. Those of tokens could fill the list.
			if kind == revocation.User || a.with.Trail.Exhausted(d.event) == 0 {
				d.revokeCaller(id, kind)
				details["revoked"] = string(kind)
			}
		}
		if _, err := d.commit(ctx); err != nil {
			return err
		}
	}
	if err == nil {
		a.recordAbout(ctx, w, config.EventOutcomeUnknown, details)
	}
	return err
}
