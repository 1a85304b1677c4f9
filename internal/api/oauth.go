package api

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// oauth serves RFC 7009 and RFC 7662, for services that are not behind a gateway. The
// client's secret is an API key.
func (a *API) oauth(roles []config.Role, handle func(*call) (int, any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		formErr := r.ParseForm()
		key, known := a.authenticateClient(r)
		refuse := func(status int, code, description string) {
			writeJSON(w, status, map[string]string{"error": code, "error_description": description})
		}
		switch {
		case !known:
			w.Header().Set("WWW-Authenticate", `Basic realm="rescind"`)
			refuse(http.StatusUnauthorized, "invalid_client", "give an API key as the client's secret, or as a bearer token")
		case key.Role != config.RoleAdmin && !slices.Contains(roles, key.Role):
			refuse(http.StatusForbidden, "unauthorized_client", "the key's role does not allow this")
		case formErr != nil || len(r.PostForm["token"]) != 1 || r.PostForm.Get("token") == "":
			refuse(http.StatusBadRequest, "invalid_request", "post a form of at most 64 KiB with one token")
		default:
			if status, body, err := handle(a.newCall(r, key)); err != nil {
				writeError(w, err)
			} else {
				writeJSON(w, status, body)
			}
		}
	}
}

func (a *API) authenticateClient(r *http.Request) (config.APIKey, bool) {
	if _, secret, isBasic := r.BasicAuth(); isBasic {
		// RFC 6749 has the secret form-encoded, and many clients do not.
		if key, known := a.keyFor(secret); known {
			return key, true
		}
		decoded, _ := url.QueryUnescape(secret)
		return a.keyFor(decoded)
	}
	if secret := r.PostForm.Get("client_secret"); secret != "" {
		return a.keyFor(secret)
	}
	return a.authenticate(r)
}

// formToken drops the line end of a token that was read from a file. With it, the token would
// count as not genuine, and a revocation would be answered 200 and do nothing.
func formToken(c *call) string {
	return strings.TrimSpace(c.PostForm.Get("token"))
}

// revokeToken answers 200 for a token that is not genuine too, as RFC 7009 requires.
func (a *API) revokeToken(c *call) (int, any, error) {
	if !a.with.Node.IsReady() {
		return 0, nil, service.ErrNotReady
	}
	raw, caller := formToken(c), service.Caller{Actor: c.key.Name, RequestID: c.id}
	id, err := c.service.Identify(raw, "")
	_, invalid := errors.AsType[service.InvalidError](err)
	switch {
	case errors.Is(err, service.ErrForbidden): // It may be another team's, which this key has not revoked.
		return http.StatusForbidden, map[string]string{"error": "unauthorized_client", "error_description": err.Error()}, nil
	case invalid && strings.Count(raw, ".") == 2 && c.service.Mixed():
		return 0, nil, service.ErrMixed
	case invalid:
		return http.StatusOK, struct{}{}, nil
	case err != nil:
		return 0, nil, err
	}
	requests := []service.Request{{Kind: revocation.Token, Token: raw, Reason: "logout"}}
	// A refresh token takes the access tokens of its grant with it.
	if id.Session != "" && (c.PostForm.Get("token_type_hint") == "refresh_token" || c.service.CheckerFor(id.Issuer).IsRefreshToken(raw)) {
		requests = append(requests, service.Logout(id.Issuer, id.Session))
	}
	for _, request := range requests {
		if _, err := c.service.Revoke(c.Context(), caller, request); err != nil {
			return 0, nil, err
		}
	}
	return http.StatusOK, struct{}{}, nil
}

func (a *API) introspect(c *call) (int, any, error) {
	claims, reason := c.service.Inspect(formToken(c), time.Now())
	switch reason {
	case "":
	case check.NotReady, check.Stale, check.KeysUnavailable:
		return 0, nil, errors.New("the token cannot be judged now: " + string(reason))
	default:
		return http.StatusOK, map[string]bool{"active": false}, nil
	}
	reply := map[string]any{"active": true, "token_type": "Bearer"}
	for member, names := range map[string][]string{
		"sub": {"sub"}, "iss": {"iss"}, "jti": {"jti"}, "scope": {"scope", "scp"},
		"client_id": {"client_id", "cid", "azp"}, "username": {"username", "preferred_username"},
	} {
		for _, name := range slices.Backward(names) {
			if values := claims.List(name); len(values) > 0 {
				reply[member] = strings.Join(values, " ")
			}
		}
	}
	for _, name := range []string{"exp", "iat", "nbf"} {
		if millis, _ := claims.Time(name); millis != 0 {
			reply[name] = millis / 1000
		}
	}
	if audiences := claims.List("aud"); len(audiences) > 0 {
		reply["aud"] = audiences
	}
	// The caller needs the binding to check the proof: RFC 9449 for a key, and RFC 8705 for a certificate.
	if binding, found := claims.Object("cnf"); found {
		if reply["cnf"] = json.RawMessage(claims.List("cnf")[0]); len(binding.List("jkt")) > 0 {
			reply["token_type"] = "DPoP"
		}
	}
	return http.StatusOK, reply, nil
}
