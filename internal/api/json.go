package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/shared/textfile"
)

const (
	// maxBody has room for the longest token and its metadata.
	maxBody = 64 << 10
	// maxMessage has room for all the tokens of one request.
	maxMessage = 1 << 20
	maxBatch   = 8 << 20
)

// A failure is an error with its status and its code.
type failure struct {
	status  int
	code    string
	message string
}

func (f *failure) Error() string { return f.message }

func badRequest(format string, args ...any) error {
	return service.InvalidError(fmt.Sprintf(format, args...))
}

func writeError(w http.ResponseWriter, err error) {
	f, known := errors.AsType[*failure](err)
	_, isInvalid := errors.AsType[service.InvalidError](err)
	switch {
	case known:
	case isInvalid || errors.Is(err, fleet.ErrBadPoll) || errors.Is(err, service.ErrSeveralIssuers):
		f = &failure{http.StatusBadRequest, "invalid_request", err.Error()}
	case errors.Is(err, service.ErrForbidden):
		f = &failure{http.StatusForbidden, "forbidden", err.Error()}
	case errors.Is(err, service.ErrNotFound) || errors.Is(err, session.ErrNotFound) || errors.Is(err, audit.ErrNoWrite) || errors.Is(err, fleet.ErrNoGateway):
		f = &failure{http.StatusNotFound, "not_found", err.Error()}
	default:
		w.Header().Set("Retry-After", "1")
		w.Header().Set("Connection", "close") // A balancer may then choose another server.
		f = &failure{http.StatusServiceUnavailable, "unavailable", err.Error()}
	}
	writeJSON(w, f.status, map[string]string{"error": f.code, "message": paste.Redact(f.message)})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // A client that has gone needs no answer.
}

// decode reads a person's JSON, in which an unknown field is a typing error.
func (c *call) decode(into any) error {
	return c.decodeBody(into, maxBody, true)
}

// decodeMessage reads a gateway's JSON, in which an unknown field is from a later release.
func (c *call) decodeMessage(into any) error {
	return c.decodeBody(into, maxMessage, false)
}

func (c *call) decodeBody(into any, limit int, strict bool) error {
	data, err := io.ReadAll(io.LimitReader(c.Body, int64(limit)+1))
	if len(data) > limit {
		return &failure{http.StatusRequestEntityTooLarge, "too_large", fmt.Sprintf("the body is larger than %d KiB", limit>>10)}
	}
	if err != nil {
		return badRequest("reading the body: %v", err)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return badRequest("the body is not UTF-8")
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	if strict {
		decoder.DisallowUnknownFields()
	}
	err = decoder.Decode(into)
	switch typeErr, ok := errors.AsType[*json.UnmarshalTypeError](err); {
	case ok && typeErr.Field != "":
		return badRequest("%s cannot be a JSON %s", typeErr.Field, strings.Fields(typeErr.Value)[0])
	case ok || errors.Is(err, io.EOF):
		return badRequest("the body must be a JSON object")
	case err != nil && len(err.Error()) > 100: // It quotes a name that may be anything.
		return badRequest("the body has an unknown field, with a long name")
	case err != nil:
		return badRequest("the body: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	if strings.TrimSpace(text[decoder.InputOffset():]) != "" {
		return badRequest("the body must be one JSON object, with nothing after it")
	}
	return nil
}

// A query reads parameters, and keeps the first fault in them.
type query struct {
	url.Values
	err error
}

// query refuses unknown parameters, because a misspelt filter would match everything.
func (c *call) query(known ...string) *query {
	values, err := url.ParseQuery(c.URL.RawQuery)
	q := &query{Values: values}
	if err != nil {
		q.err = badRequest("the query is not URL-encoded")
	}
	for name := range values {
		if !slices.Contains(known, name) {
			q.err = badRequest("the query has an unknown parameter; this route takes %v", known)
		}
	}
	return q
}

func (q *query) boolOr(name string, fallback bool) bool {
	if !q.Has(name) {
		return fallback
	}
	value, err := strconv.ParseBool(q.Get(name))
	if err != nil {
		q.err = badRequest("%s must be true or false", name)
	}
	return value
}

func (q *query) limit() int {
	const fallback, most = 100, 1000
	if !q.Has("limit") {
		return fallback
	}
	limit, err := strconv.Atoi(q.Get("limit"))
	if err != nil || limit < 1 || limit > most {
		q.err = badRequest("limit must be from 1 to %d", most)
	}
	return limit
}
