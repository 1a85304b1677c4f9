package config

import (
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// readOnSuccess completes a route that has been read up to its action.
func readOnSuccess(of *fields, route *policy.Route) {
	v := of.get("on_success")
	f := v.fields()
	defer f.done()
	kind := f.get("revoke")
	then := &policy.OnSuccess{
		Revoke:   oneOf(kind, "", revocation.Token, revocation.Session, revocation.User, revocation.Ban),
		Reason:   oneOf(f.get("reason"), "logout", Reasons...),
		Statuses: each(f.get("statuses"), func(status value) int { return status.intWithin(0, 200, 399) }),
	}
	switch {
	case !v.present():
		return
	case !kind.present():
		kind.fail("is missing; give token, session, user or ban")
	case route.Action != "":
		v.fail("cannot go with an action; for the application's own logout, leave the action out")
	case route.Auth == policy.AuthNone:
		v.fail("cannot go with auth: none, since the token says whom to revoke")
	}
	if route.OnSuccess = then; len(route.Methods) == 0 {
		// The page that shows the form is answered with success too.
		route.Methods = []string{"POST", "PUT", "PATCH", "DELETE"}
	}
}
