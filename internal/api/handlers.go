package api

import (
	"net/http"

	"github.com/rescind/rescind/internal/action"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/revocation"
)

// caller takes the names of any other parameters that the route has.
func (c *call) caller(others ...string) (service.Caller, error) {
	q := c.query(append(others, "wait")...)
	caller := service.Caller{Actor: c.key.Name, RequestID: c.id, NoWait: !q.boolOr("wait", true)}
	return caller, q.err
}

func receipted(receipt *service.Receipt, err error) (int, any, error) {
	if err != nil {
		return 0, nil, err
	}
	return statusOf(receipt), receipt, nil
}

func statusOf(receipt *service.Receipt) int {
	if receipt.Confirmed {
		return http.StatusOK
	}
	return http.StatusAccepted
}

func (a *API) revoke(c *call) (int, any, error) {
	caller, err := c.caller()
	if err != nil {
		return 0, nil, err
	}
	var request service.Request
	if err := c.decode(&request); err != nil {
		return 0, nil, err
	}
	return receipted(c.service.Revoke(c.Context(), caller, request))
}

func (a *API) lift(c *call) (int, any, error) {
	caller, err := c.caller("note")
	if err != nil {
		return 0, nil, err
	}
	lifted, err := c.service.Lift(c.Context(), caller, c.PathValue("id"), c.URL.Query().Get("note"))
	if err != nil {
		return 0, nil, err
	}
	return statusOf(&lifted.Receipt), lifted, nil
}

func (a *API) undo(c *call) (int, any, error) {
	caller, err := c.caller()
	if err != nil {
		return 0, nil, err
	}
	var request service.UndoRequest
	if err := c.decode(&request); err != nil {
		return 0, nil, err
	}
	undone, err := c.service.Undo(c.Context(), caller, request)
	if err != nil {
		return 0, nil, err
	}
	return statusOf(&undone.Receipt), undone, nil
}

func (a *API) list(c *call) (int, any, error) {
	q := c.query("kind", "issuer", "value", "reason", "lifted", "provider", "newest", "cursor", "limit")
	filter := service.Filter{
		Kind: revocation.Kind(q.Get("kind")), Issuer: q.Get("issuer"), Value: q.Get("value"), Reason: q.Get("reason"),
		Lifted: q.boolOr("lifted", false), Provider: q.Get("provider"), Newest: q.boolOr("newest", false), Cursor: q.Get("cursor"), Limit: q.limit(),
	}
	if q.err != nil {
		return 0, nil, q.err
	}
	page, err := c.service.List(c.Context(), filter)
	return http.StatusOK, page, err
}

func (a *API) user(c *call) (int, any, error) {
	q := c.query("issuer", "by")
	if q.err != nil {
		return 0, nil, q.err
	}
	if c.PathValue("id") == "" {
		return 0, nil, errNoRoute
	}
	if by := q.Get("by"); by != "" {
		user, err := c.service.UserBy(c.Context(), q.Get("issuer"), by, c.PathValue("id"))
		return http.StatusOK, user, err
	}
	user, err := c.service.User(c.Context(), q.Get("issuer"), c.PathValue("id"))
	return http.StatusOK, user, err
}

func (a *API) audit(c *call) (int, any, error) {
	q := c.query("event", "user", "actor", "reason", "risk", "issuer", "record", "request_id", "since", "until", "cursor", "limit")
	search := service.AuditQuery{User: q.Get("user"), Since: q.Get("since"), Until: q.Get("until"), Filter: audit.Filter{
		Event: q.Get("event"), Actor: q.Get("actor"), Reason: q.Get("reason"), Risk: q.Get("risk"), Issuer: q.Get("issuer"),
		Record: q.Get("record"), RequestID: q.Get("request_id"), Cursor: q.Get("cursor"), Limit: q.limit(),
	}}
	if q.err != nil {
		return 0, nil, q.err
	}
	page, err := c.service.Audit(c.Context(), search)
	return http.StatusOK, page, err
}

func (a *API) logoutToken(c *call) (int, any, error) {
	var request action.LogoutTokenRequest
	if err := c.decode(&request); err != nil {
		return 0, nil, err
	}
	minted, err := c.actions.MintLogoutToken(request)
	return http.StatusOK, minted, err
}

func (a *API) export(c *call) (int, any, error) {
	q := c.query("cursor")
	if q.err != nil {
		return 0, nil, q.err
	}
	page, err := c.service.Export(c.Context(), q.Get("cursor"))
	return http.StatusOK, page, err
}

func (a *API) importBatch(c *call) (int, any, error) {
	caller, err := c.caller()
	if err != nil {
		return 0, nil, err
	}
	var batch service.ImportBatch
	if err := c.decodeBody(&batch, maxBatch, true); err != nil {
		return 0, nil, err
	}
	result, err := c.service.Import(c.Context(), caller, batch)
	if err == nil && !result.Confirmed && !batch.DryRun {
		return http.StatusAccepted, result, nil
	}
	return http.StatusOK, result, err
}

func (a *API) explain(c *call) (int, any, error) {
	var question service.Question
	if err := c.decode(&question); err != nil {
		return 0, nil, err
	}
	explanation, err := c.service.Explain(c.Context(), question)
	return http.StatusOK, explanation, err
}

func (a *API) gateways(c *call) (int, any, error) {
	q := c.query("position", "record")
	if q.err != nil || !q.Has("position") {
		return http.StatusOK, map[string]any{"gateways": a.with.Hub.Gateways(nil, c.key.Scope)}, q.err
	}
	position, err := store.ParsePosition(q.Get("position"))
	if err != nil {
		return 0, nil, badRequest("position is not that of a write's reply")
	}
	_, confirmed := a.with.Hub.Confirm(c.Context(), position, c.key.Scope, 0)
	reply := map[string]any{"confirmed": confirmed, "gateways": a.with.Hub.Gateways(&position, c.key.Scope)}
	if q.Has("record") {
		reply["reach"], err = c.service.ReachOf(c.Context(), q.Get("record"), confirmed)
	}
	return http.StatusOK, reply, err
}

func (a *API) forget(c *call) (int, any, error) {
	q := c.query("note")
	if q.err != nil {
		return 0, nil, q.err
	}
	forgotten, err := c.service.Forget(c.Context(), service.Caller{Actor: c.key.Name, RequestID: c.id}, c.PathValue("name"), q.Get("note"))
	return http.StatusOK, forgotten, err
}

func (a *API) stats(c *call) (int, any, error) {
	return http.StatusOK, a.with.Metrics.Series(c.key.Scope), nil
}

func (a *API) whoami(c *call) (int, any, error) {
	reply := map[string]any{"name": c.key.Name, "role": c.key.Role}
	if c.key.Scope != nil {
		reply["issuers"] = append([]string{}, c.key.Scope.Issuers...)
	}
	if c.key.IsTeams() {
		reply["team"] = c.key.Scope.Team
	}
	return http.StatusOK, reply, nil
}

func (a *API) sourceHealth(c *call) (int, any, error) {
	return http.StatusOK, map[string]any{"sources": a.with.Sources.Health(c.key.Scope)}, nil
}

func (a *API) status(c *call) (code int, body any, err error) {
	status := a.with.Node.Status(c.key.Scope)
	status.Warnings = append(status.Warnings, a.with.Sources.Warnings(c.key.Scope)...)
	status.Records, err = c.service.CountRecords(c.Context())
	return http.StatusOK, status, err
}

func (a *API) poll(c *call) (int, any, error) {
	var poll feed.Poll
	if err := c.decodeMessage(&poll); err != nil {
		return 0, nil, err
	}
	if poll.Missed != nil && a.with.Node.IsReady() && c.service.Raise(c.Context(), *poll.Missed) == nil {
		poll.Missed = nil
	}
	batch, err := a.with.Hub.Poll(c.Context(), &poll, c.key.Scope)
	c.hangUp = err == nil && batch.OutOfTouch
	// After an error, the gateway sends these counts again.
	if err == nil && poll.Counts != nil {
		a.with.Node.Count(poll.Name, poll.Type, poll.Counts, c.key.Scope)
	}
	return http.StatusOK, batch, err
}

func (a *API) refetch(c *call) (int, any, error) {
	var request feed.KeysRequest
	if err := c.decodeMessage(&request); err != nil {
		return 0, nil, err
	}
	if !a.with.Node.IsReady() {
		return 0, nil, service.ErrNotReady
	}
	if c.key.Scope.Has(request.Issuer) {
		a.with.Node.Refetch(request.Issuer)
	}
	return http.StatusOK, a.with.Hub.PolicyBatch(request.Holds, c.key.Scope), nil
}

func (a *API) perform(c *call) (int, any, error) {
	var asked check.Call
	if err := c.decodeMessage(&asked); err != nil {
		return 0, nil, err
	}
	result, err := c.actions.Perform(c.Context(), &asked)
	return http.StatusOK, result, err
}
