package api

import (
	"net/http"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
)

// owner returns the user whom the query names.
func (a *API) owner(c *call, q *query) (*check.Identity, error) {
	switch {
	case q.err != nil:
		return nil, q.err
	case q.Get("user") == "":
		return nil, badRequest("say whose sessions, with ?user=")
	case !a.with.Node.IsReady():
		return nil, service.ErrNotReady
	}
	issuer, err := c.service.Issuer(q.Get("issuer"))
	if err != nil {
		return nil, err
	}
	return &check.Identity{Issuer: issuer.Name, User: issuer.UserID(q.Get("user"))}, nil
}

func (a *API) listSessions(c *call) (int, any, error) {
	owner, err := a.owner(c, c.query("user", "issuer"))
	if err != nil {
		return 0, nil, err
	}
	devices, err := a.with.Sessions.Devices(c.Context(), owner, "")
	return http.StatusOK, devices, err
}

func (a *API) endSession(c *call) (int, any, error) {
	q := c.query("user", "issuer", "wait")
	wait := q.boolOr("wait", true)
	owner, err := a.owner(c, q)
	if err != nil {
		return 0, nil, err
	}
	e := service.Caller{Actor: c.key.Name, RequestID: c.id}.Event(config.EventRevoked)
	e.Reason = config.Reasons[0]
	return receipted(a.with.Sessions.End(c.Context(), owner, c.PathValue("id"), e, !wait))
}
