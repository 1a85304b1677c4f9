package check

import (
	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/verify"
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
	BadHost         Reason = "bad_host"        // The policy has teams, and the host could be taken for more than one's.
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

// Verdict is the answer to a request. The zero verdict denies. Callers must not change it.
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

	// Watch is set if the shell must call Await before it passes the request on.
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
	// tokens are those that an admission rests on, or else the genuine one that did not pass.
	tokens []credential
	// These are for Hold: the request, and the state that it was judged in.
	request *Request
	state   *state
}

func rejection(reason Reason) *Verdict {
	return &Verdict{Reason: reason}
}

// rejectionOf takes nil for a token that is not genuine.
func rejectionOf(entry *cache.Entry, reason Reason) *Verdict {
	verdict := rejection(reason)
	if entry != nil {
		verdict.tokens = []credential{{entry: entry}}
		verdict.identify(entry.Token)
	}
	return verdict
}

// identify names the user only if the signature has been checked.
func (v *Verdict) identify(t *verify.Token) {
	v.Issuer = t.Identity.Issuer
	if !t.Issuer.Unverified {
		v.User = t.Identity.User
	}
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
