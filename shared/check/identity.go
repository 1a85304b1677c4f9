package check

import "github.com/rescind/rescind/shared/internal/verify"

// Identity is what a genuine token says of itself. Times are in Unix milliseconds. What
// the token does not say is zero.
type Identity struct {
	Issuer string // The name in the policy.
	User   string
	// Token is the token's id, or a hash of its header and payload if it has none.
	Token    string
	Session  string
	Version  int64
	IssuedAt int64
	Expires  int64
	// LoggedIn is its auth_time if HasAuthTime, or else when it was issued.
	LoggedIn    int64
	HasAuthTime bool
	// Offline is set if it has the scope offline_access.
	Offline bool
}

// IssuedBy returns the earliest that the token can really have been issued: not before its login.
func (id *Identity) IssuedBy() int64 {
	return verify.IssuedBy(id.IssuedAt, id.LoggedIn)
}

func identityOf(t *verify.Token) *Identity {
	id := Identity(t.Identity)
	return &id
}
