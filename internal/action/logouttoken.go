package action

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A logoutToken lets a device that logged out offline end its session later. It is signed,
// so nothing is stored until it is used. Its type keeps it from being an access token.
type logoutToken struct {
	jwt.RegisteredClaims // Issuer is the name in the policy, and Subject the user.
	// It names a session, or else the one token of an issuer that has no sessions.
	Session      string `json:"sid,omitempty"`
	Token        string `json:"tid,omitempty"`
	TokenExpires int64  `json:"tid_exp,omitempty"`
	// Minted is in Unix milliseconds. Those of the first release have none.
	Minted int64 `json:"minted,omitempty"`
}

const logoutAudience = "rescind:logout"

// LogoutToken is the answer to a request for one.
type LogoutToken struct {
	LogoutToken string    `json:"logout_token"`
	ExpiresAt   time.Time `json:"expires_at"`
}

// LogoutTokenRequest is the body of POST /v1/logout-tokens: a whole token, or a session.
type LogoutTokenRequest struct {
	Token   string       `json:"token,omitempty"`
	Issuer  string       `json:"issuer,omitempty"`
	Session service.Text `json:"session,omitempty"`
	User    service.Text `json:"user,omitempty"` // For the audit trail.
}

// MintLogoutToken serves an issuer that hands out logout tokens at login.
func (a *Actions) MintLogoutToken(r LogoutTokenRequest) (*LogoutToken, error) {
	if !a.with.Ready() {
		return nil, service.ErrNotReady
	}
	if (r.Token == "") == (r.Session == "") {
		return nil, service.InvalidError("give either token or session")
	}
	if r.Token != "" {
		id, err := a.with.Service.Identify(r.Token, r.Issuer)
		if err != nil {
			return nil, err
		}
		return a.mint(id)
	}
	issuer, err := a.with.Service.Issuer(r.Issuer)
	if err != nil {
		return nil, err
	}
	return a.mint(&check.Identity{Issuer: issuer.Name, Session: string(r.Session), User: issuer.UserID(string(r.User))})
}

func (a *Actions) mint(id *check.Identity) (*LogoutToken, error) {
	expires := time.Now().Add(a.with.Config().Logout.TokenLifetime).UTC().Truncate(time.Second)
	claims := logoutToken{Session: id.Session, Minted: time.Now().UnixMilli(), RegisteredClaims: jwt.RegisteredClaims{
		ID: rand.Text(), Issuer: id.Issuer, Subject: id.User, Audience: []string{logoutAudience}, ExpiresAt: jwt.NewNumericDate(expires),
	}}
	if id.Session == "" {
		claims.Token, claims.TokenExpires = id.Token, id.Expires
	}
	t := jwt.NewWithClaims(jwt.SigningMethodHS256, claims)
	t.Header["typ"] = "logout+jwt"
	signed, err := t.SignedString(a.logoutKeys()[0])
	return &LogoutToken{LogoutToken: signed, ExpiresAt: expires}, err
}

func (a *Actions) logoutKeys() [][]byte {
	return append(slices.Clip(a.with.Config().Logout.TokenSecrets), a.with.Secret.Key("logout token"))
}

// readLogoutToken returns nil for one that is absent, forged or expired.
func (a *Actions) readLogoutToken(raw string) *logoutToken {
	var keys jwt.VerificationKeySet
	for _, key := range a.logoutKeys() {
		keys.Keys = append(keys.Keys, key)
	}
	t := &logoutToken{}
	_, err := jwt.ParseWithClaims(raw, t, func(*jwt.Token) (any, error) { return keys, nil },
		jwt.WithValidMethods([]string{"HS256"}), jwt.WithAudience(logoutAudience), jwt.WithExpirationRequired())
	if err != nil {
		return nil
	}
	return t
}

// identity stands for the session's latest login, since the token does not say which it was for.
func (t *logoutToken) identity() *check.Identity {
	return &check.Identity{Issuer: t.Issuer, User: t.Subject, Session: t.Session, Token: t.Token, Expires: t.TokenExpires, LoggedIn: time.Now().UnixMilli(), HasAuthTime: true}
}

// redeem ends the token's session, unless the token has been used. One use spends all that
// the session has been given so far. The mark of that is a record that rejects nothing. So it is
// written in the same step, and restored and exported with the rest.
func (d *revocationBatch) redeem(t *logoutToken) {
	mark := record.Subject{Issuer: t.Issuer, Kind: revocation.Token, Value: "logout-token:" + t.ID}
	if t.Minted != 0 {
		mark.Value = fmt.Sprintf("logout-token:%.12x", sha256.Sum256([]byte(t.Session+"\x00"+t.Token)))
	}
	var unused bool
	d.edits = append(d.edits, store.Edit{ID: mark.Digest(), Apply: func(old *record.Record) *record.Record {
		if unused = old == nil || t.Minted > old.Lifted; !unused {
			return nil
		}
		lastExpiry := max(t.ExpiresAt.UnixMilli(), d.event.At.Add(d.with.Config().Logout.TokenLifetime).UnixMilli())
		return record.Merge(old, &record.Record{Subject: mark, Lifted: max(d.event.At.UnixMilli(), t.Minted), Expires: lastExpiry})
	}})
	d.end(t.identity(), policy.ScopeSession, func() bool { return unused })
}
