package source

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// maxDelivery has room for two whole rows of a user.
const maxDelivery = 256 << 10

// A delivery is a request to a source, with its body read.
type delivery struct {
	*http.Request
	body []byte
}

// A hook is an adapter that is told. Read authenticates a delivery and returns its facts.
type hook struct {
	read func(*source, *delivery) ([]service.Fact, error)
	// Protocols differ in how they answer.
	accepted int
	refuse   func(http.ResponseWriter, *refusal)
}

var hooks = map[config.SourceType]hook{
	config.OIDCBackchannel:       {(*source).readLogoutToken, http.StatusOK, refuseLogout},
	config.SharedSignals:         {(*source).readSecurityEvent, http.StatusAccepted, refuseSecurityEvent},
	config.GlobalTokenRevocation: {(*source).readGlobalRevocation, http.StatusNoContent, refusePlainly},
	config.StandardWebhooks:      {(*source).readStandard, http.StatusNoContent, refusePlainly},
	config.Supabase:              {(*source).readSupabase, http.StatusNoContent, refusePlainly},
	config.Logto:                 {(*source).readLogto, http.StatusNoContent, refusePlainly},
	config.Clerk:                 {(*source).readClerk, http.StatusNoContent, refusePlainly},
}

// A refusal is a fault in a delivery, which sending it again will not mend. Its code is one of RFC 8935's.
type refusal struct {
	status        int
	code, message string
}

func (r *refusal) Error() string { return r.message }

func malformed(message string) error {
	return &refusal{http.StatusBadRequest, "invalid_request", message}
}

func unauthentic(code, message string) error {
	return &refusal{http.StatusUnauthorized, code, message}
}

// ServeHTTP takes a delivery for the source that the path value "name" names. A team's also has "issuer".
func (ss *Sources) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	all, name := ss.with.Config().Sources, strings.TrimPrefix(r.PathValue("issuer")+"/"+r.PathValue("name"), "/")
	i := slices.IndexFunc(all, func(c config.Source) bool { return c.Name == name && hooks[c.Type].read != nil })
	if i < 0 {
		refusePlainly(w, &refusal{http.StatusNotFound, "not_found", "no source of that name takes deliveries"})
		return
	}
	s, h := ss.source(all[i]), hooks[all[i].Type]
	err := s.receive(r, h)
	s.report(err)
	if refused, ok := errors.AsType[*refusal](err); ok {
		h.refuse(w, refused)
	} else if err != nil {
		// The sender may not be who it says, so the cause stays with the operator.
		w.Header().Set("Retry-After", "5")
		refusePlainly(w, &refusal{http.StatusServiceUnavailable, "unavailable", "the delivery was not stored; send it again"})
	} else {
		w.WriteHeader(h.accepted)
	}
}

func (s *source) receive(r *http.Request, h hook) error {
	body, err := io.ReadAll(io.LimitReader(r.Body, maxDelivery+1))
	switch {
	case len(body) > maxDelivery:
		return &refusal{http.StatusRequestEntityTooLarge, "invalid_request", "the body is larger than 256 KiB"}
	case err != nil:
		return malformed("the body was cut short")
	case !s.with.Ready():
		return service.ErrNotReady
	}
	facts, err := h.read(s, &delivery{r, body})
	if err != nil {
		return err
	}
	taken, err := s.take(r.Context(), service.RequestID(r.Header.Get("X-Request-Id")), facts)
	if err == nil && taken.Fault != nil {
		return malformed(taken.Fault.Error())
	}
	return err
}

func refusePlainly(w http.ResponseWriter, r *refusal) {
	writeJSON(w, r.status, map[string]string{"error": r.code, "message": r.message})
}

func writeJSON(w http.ResponseWriter, status int, body map[string]string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // A sender that has gone needs no answer.
}

// object returns a body that is a JSON object.
func (d *delivery) object() (token.Claims, error) {
	body, err := token.DecodeClaims(d.body)
	if err != nil {
		return body, malformed("the body is not a JSON object in UTF-8")
	}
	return body, nil
}

// hasSecret reports whether the Authorization header is one of the source's secrets, bare or as a bearer token.
func (s *source) hasSecret(d *delivery) bool {
	return d.hasBearerSecret(s.Secrets)
}

func (d *delivery) hasBearerSecret(secrets []string) bool {
	given := d.Header.Get("Authorization")
	return slices.ContainsFunc(secrets, func(secret string) bool { return equal(given, secret) || equal(given, "Bearer "+secret) })
}

var errWrongSecret = unauthentic("authentication_failed", "the Authorization header is not this source's secret")

func equal(a, b string) bool {
	x, y := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return subtle.ConstantTimeCompare(x[:], y[:]) == 1
}

// text returns the first of the paths that has a value.
func text(object token.Claims, paths ...string) string {
	for _, path := range paths {
		if value, _ := object.Text(path); value != "" {
			return value
		}
	}
	return ""
}

func fact(kind revocation.Kind, value, reason string) service.Fact {
	return service.Fact{Request: service.Request{Kind: kind, Value: service.Text(value), Reason: reason}}
}

func unban(user string) service.Fact {
	f := fact(revocation.Ban, user, "")
	f.Unban = true
	return f
}

// atProvider marks what the provider has done itself.
func atProvider(f service.Fact) service.Fact {
	f.AtProvider = true
	return f
}

// endSession ends one session that the provider has ended. Many issuers' access tokens have no session id, so it also
// cuts off those of the user's tokens that have none. Either id may be empty.
func endSession(session, user string) []service.Fact {
	var facts []service.Fact
	if session != "" {
		facts = append(facts, atProvider(fact(revocation.Session, session, "logout")))
	}
	if user != "" {
		cutOff := atProvider(fact(revocation.User, user, "logout"))
		cutOff.Sessionless = session != ""
		facts = append(facts, cutOff)
	}
	return facts
}

// mustRefresh rejects the tokens so far, and leaves it to the issuer whether a refresh gives another.
func mustRefresh(kind revocation.Kind, value, reason string) service.Fact {
	f := fact(kind, value, reason)
	f.Refresh = true
	return f
}
