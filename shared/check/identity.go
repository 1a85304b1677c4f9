package check

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/rescind/rescind/shared/token"
)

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

// maxBackdating, in milliseconds, allows for Entra, which dates a token five minutes before its issue.
const maxBackdating = 6 * 60 * 1000

// IssuedBy returns the earliest that the token can really have been issued: not before its login.
func (id *Identity) IssuedBy() int64 {
	return issuedBy(id)
}

func issuedBy(id *Identity) int64 {
	issued := id.IssuedAt
	if issued != 0 && id.LoggedIn > issued {
		return id.LoggedIn
	}
	return issued
}

// The places of a token's claims among an issuer's texts, and among its times.
const (
	userText = iota
	tokenText
	sessionText
	versionText
	scopeText
	scpText
	audienceText
	firstForwardedText
)

const (
	issuedTime = iota
	expiresTime
	loggedInTime
	notBeforeTime
)

// identityIn returns nil if a claim has a form that no record could match.
func identityIn(issuer *issuer, t *token.Unverified, texts []string, times []int64) *Identity {
	user, tokenID, session := texts[userText], texts[tokenText], texts[sessionText]
	issuedAt, expires, loggedIn := times[issuedTime], times[expiresTime], times[loggedInTime]
	if user == token.NotText || tokenID == token.NotText || session == token.NotText || issuedAt < 0 || expires < 0 || times[notBeforeTime] < 0 {
		return nil
	}
	if tokenID == "" {
		tokenID = hashOf(t)
	}
	if issuer.settings.StripUserPrefix != "" {
		user = issuer.settings.UserID(user)
	}
	// Some issuers write 0 for none. A login long after the issue would slip past every cut-off.
	hasAuthTime := loggedIn > 1 && (issuedAt == 0 || loggedIn <= issuedAt+maxBackdating)
	if !hasAuthTime {
		loggedIn = issuedAt
	}
	id := &Identity{Issuer: issuer.name, User: user, Token: tokenID, Session: session, IssuedAt: issuedAt, Expires: expires, LoggedIn: loggedIn, HasAuthTime: hasAuthTime}
	if texts[versionText] != "" {
		id.Version = t.Claims.Count(issuer.settings.Claims.Version)
	}
	if scopes := texts[scopeText] + " " + texts[scpText]; session != "" && scopes != " " {
		id.Offline = isOffline(scopes, t.Claims)
	}
	return id
}

func hashOf(t *token.Unverified) string {
	sum := sha256.Sum256([]byte(t.Signed))
	return "sha256:" + hex.EncodeToString(sum[:])
}

// isOffline looks at the claims only if their text leaves a doubt.
func isOffline(scopes string, claims token.Claims) bool {
	return (strings.Contains(scopes, "offline_access") || strings.Contains(scopes, token.NotText)) && hasScopes(claims, []string{"offline_access"})
}
