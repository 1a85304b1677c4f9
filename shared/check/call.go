package check

import (
	"strings"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
)

// Call asks a server to carry out an action. The server finds the route in its own policy, and
// verifies the tokens again. It has only the gateway's word for what the upstream has answered.
type Call struct {
	Method string `json:"method"`
	Host   string `json:"host"`
	Path   string `json:"path"`

	Tokens      []string `json:"tokens,omitempty"`
	LogoutToken string   `json:"logout_token,omitempty"`
	// Refused asks only that a refused step-up be audited.
	Refused bool `json:"refused,omitempty"`
	// Learn asks only that the tokens' versions be taken for their users' floors.
	Learn bool `json:"learn,omitempty"`
	// PassedOn is set if the upstream has answered with success. It is when the request was passed
	// on, in Unix milliseconds.
	PassedOn int64 `json:"passed_on,omitempty"`
	// Unknown is set in place of PassedOn if nobody can tell what the upstream has done.
	Unknown *Unknown `json:"unknown,omitempty"`
	// These are for a route with on_success. User is whom the request's body or the reply names, and NewTokens are in the reply.
	User      string   `json:"user,omitempty"`
	NewTokens []string `json:"new_tokens,omitempty"`
	// These are the gateway's own notes. OldTokens has the hashes of those in the request.
	// NeedsBody says that the shell must call PassOn with the request's body.
	OldTokens []string `json:"old_tokens,omitempty"`
	NeedsBody bool     `json:"needs_body,omitempty"`
	// OwedSince is set if an earlier try has failed, at that time in Unix milliseconds. No client waits for this one.
	OwedSince int64 `json:"owed_since,omitempty"`
	// Sightings, if there are any, ask only to be stored.
	Sightings []Sighting `json:"sightings,omitempty"`

	// These are the client's own words, for the audit trail.
	RequestID string `json:"request_id,omitempty"`
	UserAgent string `json:"user_agent,omitempty"`
	DeviceID  string `json:"device_id,omitempty"`
}

// Unknown describes a request that was passed on, and has no reply that tells its outcome.
type Unknown struct {
	PassedOn int64 `json:"passed_on"`
	// Cause is one of the words below.
	Cause string `json:"cause"`
}

// The causes of an unknown outcome.
const (
	Interrupted = "interrupted" // The client hung up, or the gateway ended the request.
	TooSlow     = "too_slow"    // The upstream has not answered in time.
	NoStatus    = "no_status"   // The reply is a gateway's own error, or a gRPC call has ended without a status.
	ServerDied  = "server_died" // The server that was to see the reply has stopped.
)

// Result is a server's answer to a Call.
type Result struct {
	// Reason is set if the server rejects the token.
	Reason Reason `json:"reason,omitempty"`
	// Reply is for the client. A logout has none, unless it is refused.
	Reply *Reply `json:"reply,omitempty"`
	// First is set if this very call revoked the first token.
	First bool `json:"first,omitempty"`
	// Unconfirmed is set if the write is stored, and some gateway may not have it yet.
	Unconfirmed bool `json:"unconfirmed,omitempty"`
	// Provider is "pending" or "failed" if the identity provider should have ended the login too, and has not.
	Provider string `json:"provider,omitempty"`
}

func newCall(r *Request, tokens []string) *Call {
	call := &Call{Method: r.Method, Host: r.Host, Path: r.Path, Tokens: tokens}
	call.RequestID = r.Header.Get("X-Request-Id")
	call.UserAgent = r.Header.Get("User-Agent")
	call.DeviceID = r.Header.Get("X-Device-Id")
	if len(r.Body) > 0 {
		call.LogoutToken = strings.TrimSpace(bodyFields(r).Get("logout_token"))
	}
	return call
}

// Presented is one of a call's tokens, as a server sees it.
type Presented struct {
	// Identity is nil unless the token is genuine, and of an issuer that the route accepts.
	Identity *Identity
	// Unverified is set in place of Identity if signatures are left to the upstream. It has the token's hash
	// for its id, and neither a user nor a session.
	Unverified *Identity
	// Reason is set if the token would not be admitted.
	Reason    Reason
	SteppedUp bool
}

// Vet judges a call's tokens on its route. The route is nil if the call is not one that a
// gateway would make. Its Auth and OnSuccess are those that apply to the call's path.
func (c *Checker) Vet(call *Call, at time.Time) (*policy.Route, []Presented) {
	var route *policy.Route
	var presented []Presented
	c.evaluate(call.Host, at.UnixMilli(), func(e *evaluation) { route, presented = e.vet(call) })
	return route, presented
}

func (e *evaluation) vet(call *Call) (*policy.Route, []Presented) {
	rule := e.rules.ruleFor(call.Method, call.Host, call.Path)
	if rule == nil || len(call.Tokens) > find.MaxTokens {
		return nil, nil
	}
	presented := make([]Presented, len(call.Tokens))
	for i, raw := range call.Tokens {
		entry, reason := e.judgeToken(raw, rule)
		presented[i].Reason = reason
		if entry == nil || reason == WrongIssuer || reason == WrongAudience {
			continue
		}
		if t := entry.Token; t.Issuer.Unverified {
			presented[i].Unverified = &Identity{Issuer: t.Identity.Issuer, Token: t.OwnID(), IssuedAt: t.Identity.IssuedAt, Expires: t.Identity.Expires}
		} else {
			presented[i].Identity = e.checker.identityAfterKeeping(t)
			presented[i].SteppedUp = verify.SteppedUp(&e.rules.policy.StepUp, t.Claims(), e.now)
		}
	}
	route := *rule.Route
	route.Auth = rule.Auth
	route.OnSuccess = rule.OnSuccess
	return &route, presented
}
