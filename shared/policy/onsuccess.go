package policy

import (
	"slices"

	"github.com/rescind/rescind/shared/revocation"
)

// OnSuccess revokes when the upstream has answered a request with success.
type OnSuccess struct {
	// Revoke is of kind token, session, user or ban. It may be empty if Read is not.
	Revoke revocation.Kind `json:"revoke"`
	Reason string          `json:"reason"`
	// Statuses mean success. If there are none, any 2xx does, and on a route that only reads, any 3xx too.
	Statuses []int `json:"statuses,omitempty"`
	// If must all hold of the request, or nothing follows.
	If []Condition `json:"if,omitempty"`

	// User names one of Issuer's users, in place of the caller. By is the claim that it is the value of, if not the id.
	User   *Value `json:"user,omitempty"`
	Issuer string `json:"issuer,omitempty"`
	By     string `json:"by,omitempty"`

	// Read names the sources that the reply waits for. ReadsCaller narrows their reading to the caller, as User does to another.
	Read        []string `json:"read,omitempty"`
	ReadsCaller bool     `json:"reads_caller,omitempty"`
	// KeepNewTokens spares the tokens in the reply from this change's cut-off.
	KeepNewTokens bool `json:"keep_new_tokens,omitempty"`

	// Route is the route's path or prefix. Events have it, since a request's own path may hold a secret.
	// Only servers need it, and it must not change the version of a policy that an earlier release can read.
	Route string `json:"-"`
}

// Value is something in a request or its reply. Exactly one field is set.
type Value struct {
	// Segment is a position in the path, from 1.
	Segment int `json:"segment,omitempty"`
	// These are the names of fields. A dot leads into an object.
	Body  string `json:"body,omitempty"`
	Reply string `json:"reply,omitempty"`
}

// Condition holds if one of the values is there, and is one of the texts if there are any.
type Condition struct {
	Values []Value  `json:"values"`
	Equals []string `json:"equals,omitempty"`
}

// RevokesCaller reports whether a success revokes whoever made the request.
func (o *OnSuccess) RevokesCaller() bool {
	return o.Revoke != "" && o.User == nil
}

// NeedsRequestBody reports whether If or User goes by a field there.
func (o *OnSuccess) NeedsRequestBody() bool {
	for _, condition := range o.If {
		for _, value := range condition.Values {
			if value.Body != "" {
				return true
			}
		}
	}
	return o.User != nil && o.User.Body != ""
}

// NeedsReplyBody reports whether a user or new tokens are looked for there.
func (o *OnSuccess) NeedsReplyBody() bool {
	return o.KeepNewTokens || (o.User != nil && o.User.Reply != "")
}

// Succeeded reports whether the upstream's status means success.
func (o *OnSuccess) Succeeded(status int) bool {
	if len(o.Statuses) > 0 {
		return slices.Contains(o.Statuses, status)
	}
	// A form answers with a redirect, whether it worked or not. The table tells which, so a reading does no harm.
	onlyReads := o.Revoke == "" && !o.KeepNewTokens
	return status/100 == 2 || (status/100 == 3 && onlyReads)
}
