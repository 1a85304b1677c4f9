package action

import (
	"context"
	"errors"
	"net/http"
	"path"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/shared/check"
)

func (a *Actions) listSessions(ctx context.Context, call *check.Call, id *check.Identity) (*check.Result, error) {
	devices, err := a.with.Sessions.Devices(ctx, id, call.UserAgent)
	if err != nil {
		return nil, err
	}
	return answer(http.StatusOK, map[string]any{"sessions": devices.Live()}), nil
}

// endSession gives another user's session the same answer as one that does not exist.
func (a *Actions) endSession(ctx context.Context, call *check.Call, id *check.Identity) (*check.Result, error) {
	e := newEvent(config.EventLogout, call, id)
	e.Reason = "logout"
	receipt, err := a.with.Sessions.End(ctx, id, path.Base(call.Path), e, false)
	if errors.Is(err, session.ErrNotFound) {
		return answer(http.StatusNotFound, map[string]string{"error": "not_found", "message": "You have no such session."}), nil
	} else if err != nil {
		return nil, err
	}
	result := resultOf(receipt)
	result.Reply = &check.Reply{Status: http.StatusNoContent}
	return result, nil
}
