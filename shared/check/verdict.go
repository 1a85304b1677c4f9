package check

import (
	"encoding/json"
	"io"
	"net/http"
	"sync"
)

// Reason says why a request was rejected. Clients see it, so it is fixed text.
type Reason string

// The reasons for a rejection.
const (
	Missing         Reason = "missing"
	Malformed       Reason = "malformed"
	TokenTooLarge   Reason = "token_too_large"
	BadSignature    Reason = "bad_signature"
	WrongIssuer     Reason = "wrong_issuer"
	WrongAudience   Reason = "wrong_audience"
	WrongType       Reason = "wrong_type"   // A logout or security-event token.
	WrongClaims     Reason = "wrong_claims" // It lacks a required claim.
	Expired         Reason = "expired"
	NotYetValid     Reason = "not_yet_valid"
	TooOld          Reason = "too_old"           // Older than the issuer's max_token_lifetime.
	MissingIssuedAt Reason = "missing_issued_at" // A cut-off or a lifetime applies, and the token has no issue time.
	SessionExpired  Reason = "session_expired"   // The login is older than the absolute timeout.
	RefreshRequired Reason = "refresh_required"  // The token is older than the renewal timeout.

	TokenRevoked   Reason = "token_revoked"
	SessionRevoked Reason = "session_revoked"
	UserRevoked    Reason = "user_revoked"
	OldVersion     Reason = "old_version"
	Banned         Reason = "banned"
	ClaimRevoked   Reason = "claim_revoked"
	IssuerRevoked  Reason = "issuer_revoked"

	SigningKeyRevoked Reason = "signing_key_revoked"

	BadPath         Reason = "bad_path"
	AmbiguousToken  Reason = "ambiguous_token" // A token header sent twice, or too many tokens.
	ForbiddenHeader Reason = "forbidden_header"
	BadCheck        Reason = "bad_check" // The gateway did not say which request to judge, or how.

	StepUpRequired    Reason = "step_up_required"
	InsufficientScope Reason = "insufficient_scope"
	CrossSite         Reason = "cross_site"
	BadBody           Reason = "bad_body" // Neither JSON nor a form, in UTF-8.
	BodyTooLarge      Reason = "body_too_large"

	// CannotSeeReply is for a route with on_success, on a gateway that asks only about requests.
	CannotSeeReply Reason = "cannot_see_reply"

	NotStored       Reason = "not_stored" // An action could not be carried out.
	NotReady        Reason = "not_ready"
	Stale           Reason = "stale"
	KeysUnavailable Reason = "keys_unavailable"
)

// StaleHeader tells the upstream that a stale gateway admitted the request.
const StaleHeader = "X-Rescind-Stale"

// WatchHeader carries a Watch between two filters of one gateway. No client's reaches the upstream.
const WatchHeader = "X-Rescind-Watch"

// Verdict is the answer to a request. The zero verdict denies. Verdicts are shared
// between requests, so callers must not change them.
type Verdict struct {
	Allow bool
	// Reason says why not. In shadow mode an admission may have one.
	Reason Reason
	Shadow bool

	// Issuer and User are set if the token was genuine.
	Issuer string
	User   string
	Stale  bool

	// If the request is allowed, the shell must take Remove out of it, and then Set
	// these headers, replacing any of the same name. No name is in both.
	Remove []string
	Set    []Header

	// Respond are headers to add to the upstream's response.
	Respond []Header

	// Watch is set if the shell must hold the upstream's response, and call Conclude with its status.
	Watch *Call

	// Unfinished says that the shell must call Finish. One that does not has a denial.
	Unfinished bool
	// NeedsBody says that Finish will read up to MaxBody bytes of the body, and one more.
	NeedsBody bool
	// Answers says that Finish will answer the request, with a 2xx if all goes well, and
	// never admit it.
	Answers bool

	// answer replaces the usual reply to a rejection, and extra adds to either.
	answer *Reply
	extra  []Header
	// tokens are those that an admission rests on, and culprit is a genuine one that did not pass.
	tokens  []*verified
	culprit *verified
}

// Outcome is "allow", "deny", "shadow" for a request that only shadow mode admits, or
// "answer" for an action.
func (v *Verdict) Outcome() string {
	switch {
	case v.Answers:
		return "answer"
	case !v.Allow:
		return "deny"
	case v.Reason != "":
		return "shadow"
	}
	return "allow"
}

// Header is a header field. Its name is in canonical form.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Reply is a response that the gateway sends in place of the upstream's.
type Reply struct {
	Status  int      `json:"status"`
	Headers []Header `json:"headers,omitempty"`
	Body    string   `json:"body,omitempty"`
	// Refusal is set for a gRPC client, whose Status is always 200. A shell that cannot deny with that uses this.
	Refusal int `json:"-"`
}

// Reply returns what the client of a request that is not admitted sees.
func (v *Verdict) Reply() Reply {
	answer := v.answer
	if answer == nil {
		answer = rejectionReply(v.Reason)
	}
	headers := []Header{{Name: "Cache-Control", Value: "no-store"}}
	headers = append(headers, answer.Headers...)
	headers = append(headers, v.extra...)
	return Reply{Status: answer.Status, Headers: headers, Body: answer.Body, Refusal: answer.Refusal}
}

// rejections has the *Reply for each Reason that has come up.
var rejections = &sync.Map{}

// rejectionReply is shared between requests.
func rejectionReply(reason Reason) *Reply {
	if known, found := rejections.Load(reason); found {
		return known.(*Reply)
	}
	reply := newRejectionReply(reason)
	rejections.Store(reason, reply)
	return reply
}

func newRejectionReply(reason Reason) *Reply {
	status, code := http.StatusUnauthorized, "invalid_token"
	headers := challenge(`error="invalid_token", error_description="` + string(reason) + `"`)
	switch reason {
	case Missing:
		code = "unauthorized"
		headers = challenge(`realm="api"`)
	case BadPath, AmbiguousToken, ForbiddenHeader, BadCheck, BadBody:
		status, code = http.StatusBadRequest, "invalid_request"
		headers = challenge(`error="invalid_request", error_description="` + string(reason) + `"`)
	case BodyTooLarge:
		status, code = http.StatusRequestEntityTooLarge, "invalid_request"
		headers = nil
	case CrossSite:
		status, code = http.StatusForbidden, "forbidden"
		headers = nil
	case CannotSeeReply:
		status, code = http.StatusInternalServerError, "misconfigured"
		headers = nil
	case NotReady, Stale, KeysUnavailable, NotStored:
		status, code = http.StatusServiceUnavailable, "unavailable"
		headers = []Header{{Name: "Retry-After", Value: "1"}}
	}
	body := map[string]any{"error": code, "reason": string(reason)}
	if remedy := Remedy(reason); remedy != "" {
		body["message"] = remedy
	}
	return JSONReply(status, body, headers)
}

// Remedy names the settings to mend, for a reason that is the gateway's own fault. It is "" for others.
func Remedy(reason Reason) string {
	switch reason {
	case BadCheck:
		return "The gateway is not set up for this route. One that reads the body needs with_request_body in Envoy, or forwardBody " +
			"in Traefik's ForwardAuth. Behind the HTTP check, one with an action must be routed to Rescind itself."
	case CannotSeeReply:
		return "This route has on_success, and the gateway does not show Rescind the application's reply. " +
			"That needs the Traefik plugin, or Envoy over gRPC with the ext_proc filter."
	}
	return ""
}

func challenge(attributes string) []Header {
	return []Header{{Name: "Www-Authenticate", Value: "Bearer " + attributes}}
}

// JSONReply returns a reply with a JSON body, which must be plain data.
func JSONReply(status int, body any, headers []Header) *Reply {
	encoded, _ := json.Marshal(body)
	headers = append(headers, Header{Name: "Content-Type", Value: "application/json"})
	return &Reply{Status: status, Headers: headers, Body: string(encoded) + "\n"}
}

// Send writes the reply as an HTTP response.
func (r Reply) Send(w http.ResponseWriter) {
	for _, header := range r.Headers {
		w.Header().Add(header.Name, header.Value)
	}
	w.WriteHeader(r.Status)
	_, _ = io.WriteString(w, r.Body) // A client that has gone needs no answer.
}

// Facts are what a proxy's access log can say of a verdict, as pairs of a name and a value.
func (v *Verdict) Facts() []Header {
	facts := append(make([]Header, 0, 4), Header{Name: "verdict", Value: v.Outcome()})
	if v.Reason != "" && !v.Answers {
		facts = append(facts, Header{Name: "reason", Value: string(v.Reason)})
	}
	if v.Issuer != "" {
		facts = append(facts, Header{Name: "issuer", Value: v.Issuer}, Header{Name: "user", Value: v.User})
	}
	return facts
}
