// Package revocation holds the list of what is revoked, in the form that gateways keep
// in memory.
package revocation

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"
)

// Kind says which tokens a record rejects.
type Kind string

// The kinds of record.
const (
	Token   Kind = "token"   // One token.
	Session Kind = "session" // Every token of a session.
	User    Kind = "user"    // A user's tokens issued up to a cut-off.
	Version Kind = "version" // A user's tokens below a version.
	Ban     Kind = "ban"     // Every token of a user, later logins too.
	Claim   Kind = "claim"   // Tokens with a claim's value, issued up to a cut-off.
	Issuer  Kind = "issuer"  // Every token issued up to a cut-off.

	SigningKey Kind = "signing-key" // Every token that a key verifies.

	// Kept rejects nothing. It spares one token from one cut-off; see KeptValue.
	Kept Kind = "kept"
)

// IsCutOff reports whether the kind rejects tokens by their issue time.
func (k Kind) IsCutOff() bool {
	return k == User || k == Claim || k == Issuer
}

// Qualifiers stand where a claim's name does, and give a subject a second record of one kind.
const (
	// SourcePrefix and a source's name qualify that source's own ban, so that its unban ends no other.
	// The name of a team's source starts with that of its issuer, and a slash.
	SourcePrefix = "source:"
	// Sessionless qualifies a cut-off that binds only tokens without a session id.
	Sessionless = "(sessionless)"
	// Refresh qualifies a cut-off that a refresh gets past, even where others go by the login.
	// In a record of kind claim, the claim's name follows it.
	Refresh = "(refresh)"
	// Logins qualifies the end of a session's logins so far, offline access included. A session's
	// plain record that is not for good is a provider's logout, which offline access outlives.
	Logins = "(logins)"
	// By and a claim's name qualify a ban, or a record of kind claim, that stands for the user who has
	// that claim. Its value has been through Fold.
	By = "(by)"
)

// Fold makes equal the spellings of a mail address, and leaves other values as they are.
func Fold(value string) string {
	if strings.Contains(value, "@") {
		return strings.ToLower(value)
	}
	return value
}

// KeptValue is the value of the record that spares the token with this hash. It names one state of the
// cut-off's record, so any later revocation there rejects the token again.
func KeptValue(cutOff Entry, hash string) string {
	return fmt.Sprintf("%s from %x at %d up to %d", hash, cutOff.Digest[:], cutOff.Revoked, cutOff.Bound)
}

// Forever is a time that never comes. It is the largest integer that every JSON tool keeps whole.
const Forever int64 = 1<<53 - 1

// SweepDelay is how long a record outstays its expiry, in case a gateway's clock is behind.
const SweepDelay = 5 * time.Second

// Digest stands for what a record is about. It keeps lists small and free of user ids.
type Digest [12]byte

// DigestOf returns the digest of a record's subject. Claim is a claim's name, a qualifier, or empty.
// Stores keep these digests, so the formula can never change.
func DigestOf(issuer string, kind Kind, claim, value string) Digest {
	// Only the last part can hold a NUL, so the parts cannot run into each other.
	sum := sha256.Sum256([]byte(issuer + "\x00" + string(kind) + "\x00" + claim + "\x00" + value))
	return Digest(sum[:12])
}

// Entry is all that a gateway knows of a record. Times are in Unix milliseconds.
type Entry struct {
	Digest Digest
	// Bound rejects the tokens whose mark is below it; see Probe. It is a cut-off, a
	// version floor, the end of a ban, or Forever. A lifted record has 0.
	Bound int64
	// Expires is when every token that the record rejects is rejected anyway.
	Expires int64
	// Revoked is the time of the latest revocation in force, and Lifted of the latest lift.
	Revoked int64
	Lifted  int64
}

// merge combines two states of one record, which may arrive in either order.
func merge(a, b Entry) Entry {
	if a.Lifted > b.Lifted {
		return merge(b, a)
	}
	// Now b knows every lift that a does. If it knows a later one, a's bound stands only
	// if a knows a revocation that is later still.
	stands := a.Lifted == b.Lifted || (a.Revoked > b.Lifted && a.Revoked > b.Revoked)
	if stands && a.Bound > b.Bound {
		b.Bound = a.Bound
	}
	if stands && a.Revoked > b.Revoked {
		b.Revoked = a.Revoked
	}
	if a.Expires > b.Expires {
		b.Expires = a.Expires
	}
	return b
}
