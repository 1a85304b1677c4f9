package source

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/verifier"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

var errNoKeys = errors.New("the sender's keys could not be fetched")

// verify checks what every signed delivery has: its signer, audience, id and times.
func (s *source) verify(raw string) (*token.Unverified, error) {
	t, err := token.Parse(strings.TrimSpace(raw))
	if err != nil {
		return nil, malformed(err.Error())
	}
	switch s.signed(t) {
	case "":
	case check.KeysUnavailable:
		return nil, errNoKeys
	case check.WrongIssuer:
		return nil, unauthentic("invalid_issuer", "the token's iss is not this source's")
	default:
		return nil, unauthentic("invalid_key", "the token's signature does not verify")
	}

	now, leeway := time.Now().UnixMilli(), s.with.Service.Retention(s.Issuer).Leeway.Milliseconds()
	issued, _ := t.Claims.Time("iat")
	expires, expiresOK := t.Claims.Time("exp")
	switch {
	case !slices.ContainsFunc(t.Claims.List("aud"), func(audience string) bool { return slices.Contains(s.Audiences, audience) }):
		return nil, unauthentic("invalid_audience", "the token's aud is not one of this source's")
	case t.Type == "at+jwt":
		return nil, malformed("the token is an access token")
	case text(t.Claims, "jti") == "" || issued == 0:
		return nil, malformed("the token needs jti and iat")
	// Several providers send no exp. An old token does no harm, as its own time is the cut-off.
	case issued > now+s.skew().Milliseconds() || !expiresOK || (expires != 0 && expires+leeway <= now):
		return nil, unauthentic("invalid_request", "the token has expired, or is from the future")
	}
	return t, nil
}

func (s *source) signed(t *token.Unverified) check.Reason {
	if s.Transmitter == "" {
		return s.with.Checker.ForTeam(s.Team).Signed(t, s.Issuer)
	}
	if text(t.Claims, "iss") != s.Transmitter {
		return check.WrongIssuer
	}
	for _, refetch := range []bool{false, true} {
		if refetch {
			s.keys.Refetch(s.Endpoint)
		}
		for _, spec := range s.keys.State(s.Endpoint).Keys {
			if key, err := token.NewKey(spec); err == nil && t.SignedBy([]*token.Key{key}, verifier.Verify) {
				return ""
			}
		}
	}
	// The signer may have a new key, so the sender should try again.
	if state := s.keys.State(s.Endpoint); state.Fetched.IsZero() || state.Err != nil {
		return check.KeysUnavailable
	}
	return check.BadSignature
}

const logoutEvent = "http://schemas.openid.net/event/backchannel-logout"

// readLogoutToken follows OpenID Connect Back-Channel Logout 1.0, section 2.6.
func (s *source) readLogoutToken(d *delivery) ([]service.Fact, error) {
	form, _ := url.ParseQuery(string(d.body)) // Unknown fields are to be ignored.
	t, err := s.verify(form.Get("logout_token"))
	if err != nil {
		return nil, err
	}
	events, _ := t.Claims.Object("events")
	session, user := text(t.Claims, "sid"), text(t.Claims, s.userClaim(), "sub")
	switch _, isLogout := events.Object(logoutEvent); {
	case !isLogout:
		return nil, malformed("the token has no logout event")
	case slices.Contains(t.Claims.Names(), "nonce"):
		return nil, malformed("the token has a nonce, so it is an ID token")
	case session == "" && user == "":
		return nil, malformed("the token needs sub or sid")
	}
	facts := endSession(session, user)
	for i := range facts {
		// With scope: user the other devices refresh, as they do under the default scope.
		facts[i].Refresh = facts[i].Sessionless && s.WholeUser
		facts[i].Sessionless = facts[i].Sessionless && !s.WholeUser
		facts[i].LoggedOut, facts[i].Offline = true, text(events, "revoke_offline_access") == "true"
	}
	return s.dated(d, text(t.Claims, "jti"), text(t.Claims, "iat"), facts)
}

func (s *source) userClaim() string {
	if issuer := s.with.Config().Policy.Issuer(s.Issuer); issuer != nil {
		return issuer.Claims.User
	}
	return "sub"
}

func refuseLogout(w http.ResponseWriter, r *refusal) {
	writeJSON(w, http.StatusBadRequest, map[string]string{"error": "invalid_request", "error_description": r.message})
}

// readGlobalRevocation follows the OAuth draft "Global Token Revocation".
func (s *source) readGlobalRevocation(d *delivery) ([]service.Fact, error) {
	issued := time.Now().Format(time.RFC3339Nano)
	if !s.hasSecret(d) {
		if len(s.Audiences) == 0 {
			return nil, errWrongSecret
		}
		var err error
		if issued, err = s.verifyBearer(d); err != nil {
			return nil, err
		}
	}
	body, err := d.object()
	if err != nil {
		return nil, err
	}
	subject, found := body.Object("sub_id")
	if !found {
		subject, _ = body.Object("subject")
	}
	facts := s.aboutUser(subject, atProvider(fact(revocation.User, "", "security_incident")))
	if len(facts) == 0 {
		return nil, malformed("the subject cannot be matched to this issuer's tokens")
	}
	return s.dated(d, issued+string(d.body), issued, facts)
}

// verifyBearer returns the token's time.
func (s *source) verifyBearer(d *delivery) (string, error) {
	t, err := s.verify(strings.TrimPrefix(d.Header.Get("Authorization"), "Bearer "))
	if refused, ok := errors.AsType[*refusal](err); ok {
		return "", unauthentic("unauthorized", refused.message)
	} else if err != nil {
		return "", err
	}
	// Without the type, a user's own token would do.
	if t.Type != "global-token-revocation+jwt" || text(t.Claims, "exp") == "" {
		return "", unauthentic("unauthorized", "the token needs exp, and the typ global-token-revocation+jwt")
	}
	// The token does not sign the body, so it is held to the first that it came with.
	body := fmt.Appendf(nil, "%x", sha256.Sum256(d.body))
	first, err := s.first(d, "body:"+text(t.Claims, "jti"), body)
	if err == nil && !slices.Equal(first, body) {
		err = unauthentic("unauthorized", "the token has been used for another subject")
	}
	return text(t.Claims, "iat"), err
}
