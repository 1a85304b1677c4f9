package policy

import (
	"slices"

	"github.com/rescind/rescind/shared/revocation"
)

// OnSuccess revokes when the upstream has answered a request with success.
type OnSuccess struct {
	// Revoke is of kind token, session, user or ban.
	Revoke revocation.Kind `json:"revoke"`
	Reason string          `json:"reason"`
	// Statuses mean success. If there are none, any 2xx does.
	Statuses []int `json:"statuses,omitempty"`
}

// Succeeded reports whether the upstream's status means success.
func (o *OnSuccess) Succeeded(status int) bool {
	return slices.Contains(o.Statuses, status) || (len(o.Statuses) == 0 && status/100 == 2)
}
