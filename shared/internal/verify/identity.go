package verify

import (
	"encoding/hex"
	"slices"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// Identity has the fields of check.Identity, which describes them.
type Identity struct {
	Issuer, User, Token, Session         string
	Version, IssuedAt, Expires, LoggedIn int64
	HasAuthTime, Offline                 bool
}

// maxBackdating, in milliseconds, allows for Entra, which dates a token five minutes before its issue.
const maxBackdating = 6 * 60 * 1000

var offlineAccess = []string{"offline_access"}

// identityOf returns nil if a claim has a form that no record could match.
func identityOf(claims token.Claims, sum []byte, issuer *policy.Issuer) *Identity {
	names := issuer.Claims
	texts := token.Texts(claims, []string{names.User, names.Token, names.Session, names.Version, "scope", "scp"}, true)
	times := token.Times(claims, []string{names.IssuedAt, "exp", "auth_time"}, true)
	id := &Identity{
		Issuer: issuer.Name, User: issuer.UserID(texts[0]), Token: texts[1], Session: texts[2],
		IssuedAt: times[0], Expires: times[1], LoggedIn: times[2],
	}
	if id.IssuedAt == 0 {
		id.IssuedAt = otherIssueTime(claims, issuer, id.Expires)
	}
	if slices.Contains(texts[:3], token.NotText) || id.IssuedAt == token.NotTime || id.Expires == token.NotTime {
		return nil
	}
	if id.Token == "" || names.Token == policy.NoClaim {
		id.Token = hashText(sum)
	}
	if texts[3] != "" {
		id.Version = claims.Count(names.Version)
	}
	// Some issuers write 0 for none. A login long after the issue would slip past every cut-off.
	id.HasAuthTime = id.LoggedIn > 1 && (id.IssuedAt == 0 || id.LoggedIn <= id.IssuedAt+maxBackdating)
	if !id.HasAuthTime {
		id.LoggedIn = id.IssuedAt
	}
	id.Offline = id.Session != "" && texts[4]+texts[5] != "" && HasScopes(claims, offlineAccess)
	return id
}

// otherIssueTime is for a token without the usual claim. It returns 0 if the token does not tell.
func otherIssueTime(claims token.Claims, issuer *policy.Issuer, expires int64) int64 {
	for _, issued := range token.Times(claims, issuer.OtherIssuedAt, true) {
		if issued != 0 {
			return issued
		}
	}
	for _, lifetime := range issuer.Lifetimes {
		if expires > lifetime.Duration.Milliseconds() && MeetsAll(claims, lifetime.Require) {
			return expires - lifetime.Duration.Milliseconds()
		}
	}
	return 0
}

func hashText(sum []byte) string {
	return "sha256:" + hex.EncodeToString(sum)
}

// IssuedBy returns the earliest that a token can really have been issued. That is not before its login.
func IssuedBy(issuedAt, loggedIn int64) int64 {
	if issuedAt != 0 && loggedIn > issuedAt {
		return loggedIn
	}
	return issuedAt
}
