package check

import (
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// watch completes the admission of a request on a route with on_success. A cut-off is of the
// moment when the request is passed on, so that a token issued in the reply works. Most issuers
// round iat down to the second, so the request is held until the next one begins.
func (c *Checker) watch(then *policy.OnSuccess, r *Request, admitted *Verdict, at time.Time) *Verdict {
	if len(admitted.tokens) == 0 {
		return admitted
	}
	if !r.SeesReply {
		return rejectionOf(admitted.tokens[0].entry, CannotSeeReply)
	}
	call := newCall(r, nil)
	call.LogoutToken = ""
	for _, each := range admitted.tokens {
		call.Tokens = append(call.Tokens, each.raw)
	}
	call.PassedOn = at.UnixMilli()
	if then.Revoke == revocation.User {
		next := at.Truncate(time.Second).Add(time.Second)
		time.Sleep(time.Until(next))
		call.PassedOn = next.UnixMilli() - 1
	}
	if denial := c.rejectionSince(admitted, call.PassedOn); denial != nil {
		return denial
	}
	// Without its tokens, this request is not cut off for the revocation that it makes.
	admitted.tokens = nil
	admitted.Watch = call
	return admitted
}

// Conclude takes the upstream's status for a request whose verdict had a Watch. If that means
// success, it revokes, and waits for the confirmation. It returns headers to add to the response,
// or else a reply to send in its place.
func (c *Checker) Conclude(watched *Call, status int, origin string) ([]Header, *Reply) {
	s := c.current.Load().(*state)
	rule := s.ruleFor(watched.Method, watched.Host, watched.Path)
	if s.hasPolicy && (rule == nil || rule.OnSuccess == nil || !rule.OnSuccess.Succeeded(status)) {
		return nil, nil
	}
	if result := c.hooks.Act(watched); result != nil && result.Reason == "" {
		return caveats(result), nil
	}

	now := c.now().UnixMilli()
	var tokens []*verify.Token
	for _, raw := range watched.Tokens {
		if t, _ := c.genuine(raw); t != nil {
			tokens = append(tokens, t)
		}
	}
	c.rejectLocally(tokens, now)
	message := "The application has carried out the request, but the logins that it should end have not been ended."
	if len(tokens) > 0 && c.pending.revocations.Put("", watched, 1, now) {
		message += " The gateway keeps trying."
	}
	body := map[string]any{"error": "unavailable", "reason": string(NotStored), "message": message, "upstream_status": status}
	verdict := &Verdict{answer: JSONReply(http.StatusServiceUnavailable, body, nil), extra: corsHeaders(s.rules.policy.CORS.Origins, origin)}
	reply := verdict.Reply()
	return nil, &reply
}
