// Package api serves the HTTP API: revocations for operators and applications, and the
// feed for gateways.
package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/action"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/internal/source"
	"github.com/rescind/rescind/shared/feed"
)

// Needs are what an API serves.
type Needs struct {
	Config   func() *config.Config
	Node     *node.Node
	Hub      *fleet.Hub
	Metrics  *metrics.Metrics
	Sources  *source.Sources
	Sessions *session.Tracker
}

// API is an http.Handler.
type API struct {
	with Needs
	mux  *http.ServeMux
	// newCall is the only way to the service and the actions, so no handler can reach past its key's issuers.
	newCall func(*http.Request, config.APIKey) *call

	mu       sync.Mutex
	draining bool
	writes   sync.WaitGroup
}

// An endpoint is one method of one path. An admin key may call them all.
type endpoint struct {
	roles  []config.Role
	handle func(*call) (status int, body any, err error)
}

// A call is a request with the key that it came with.
type call struct {
	*http.Request
	key config.APIKey
	id  string
	// These reach only the key's issuers. Handlers have no others.
	service *service.Service
	actions *action.Actions
	// hangUp closes the connection after the reply, so that a balancer can choose another server.
	hangUp bool
}

// New returns the API of one server.
func New(with Needs, writes *service.Service, actions *action.Actions) *API {
	a := &API{with: with, mux: http.NewServeMux(), newCall: func(r *http.Request, key config.APIKey) *call {
		return &call{Request: r, key: key, id: service.RequestID(r.Header.Get("X-Request-Id")), service: writes.Within(key.Scope), actions: actions.Within(key.Scope)}
	}}
	for path, methods := range a.keyedRoutes() {
		a.mux.Handle(path, a.guarded(methods))
	}
	for pattern, handler := range a.otherRoutes() {
		a.mux.Handle(pattern, handler)
	}
	a.mux.Handle("/v1/", a.guarded(nil))
	a.mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { writeError(w, errNoRoute) })
	return a
}

var (
	readers  = []config.Role{config.RoleReader, config.RoleWriter}
	writers  = []config.Role{config.RoleWriter}
	gateways = []config.Role{config.RoleGateway}
)

func (a *API) keyedRoutes() map[string]map[string]endpoint {
	return map[string]map[string]endpoint{
		"/v1/revocations":      {"GET": {readers, a.list}, "POST": {writers, a.writing(a.revoke)}},
		"/v1/revocations/{id}": {"DELETE": {nil, a.writing(a.lift)}},
		"/v1/undo":             {"POST": {nil, a.writing(a.undo)}},
		"/v1/signing-keys":     {"GET": {readers, a.signingKeys}, "POST": {writers, a.renewSigningKeys}},
		"/v1/users/{id...}":    {"GET": {readers, a.user}},
		"/v1/sessions":         {"GET": {readers, a.listSessions}},
		"/v1/sessions/{id}":    {"DELETE": {writers, a.writing(a.endSession)}},
		"/v1/explain":          {"POST": {readers, a.explain}},
		"/v1/audit":            {"GET": {readers, a.audit}},
		"/v1/logout-tokens":    {"POST": {writers, a.logoutToken}},
		"/v1/export":           {"GET": {readers, a.export}},
		"/v1/import":           {"POST": {nil, a.writing(a.importBatch)}},
		"/v1/gateways":         {"GET": {readers, a.gateways}},
		"/v1/gateways/{name}":  {"DELETE": {nil, a.writing(a.forget)}},
		"/v1/sources":          {"GET": {readers, a.sourceHealth}},
		"/v1/status":           {"GET": {readers, a.status}},
		"/v1/stats":            {"GET": {readers, a.stats}},
		"/v1/whoami":           {"GET": {slices.Concat(readers, gateways), a.whoami}},
		feed.PollPath:          {"POST": {gateways, a.poll}},
		feed.KeysPath:          {"POST": {gateways, a.refetch}},
		feed.ActionPath:        {"POST": {gateways, a.writing(a.perform)}},
	}
}

// otherRoutes authenticate in their own ways, or need no key.
func (a *API) otherRoutes() map[string]http.HandlerFunc {
	return map[string]http.HandlerFunc{
		"POST /v1/oauth/revoke":       a.oauth(writers, a.writing(a.revokeToken)),
		"POST /v1/oauth/introspect":   a.oauth(readers, a.introspect),
		"POST /hooks/{name}":          a.with.Sources.ServeHTTP,
		"POST /hooks/{issuer}/{name}": a.with.Sources.ServeHTTP,
		"GET /metrics":                a.metrics,
		"GET /healthz":                a.alive,
		"GET /readyz":                 a.ready,
		"GET /console/":               serveConsole,
		"GET /{$}":                    toConsole,
	}
}

// Routes lists every route as "METHOD /path".
func Routes() []string {
	a := &API{}
	routes := slices.Collect(maps.Keys(a.otherRoutes()))
	for path, methods := range a.keyedRoutes() {
		for method := range methods {
			routes = append(routes, method+" "+strings.Replace(path, "...", "", 1))
		}
	}
	slices.Sort(routes)
	return routes
}

func (a *API) metrics(w http.ResponseWriter, r *http.Request) {
	promhttp.HandlerFor(a.with.Metrics, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	a.mux.ServeHTTP(w, r)
}

var errNoRoute = &failure{http.StatusNotFound, "not_found", "there is no such route"}

// guarded asks for a key before anything else, so that no route under /v1 is ever open.
func (a *API) guarded(methods map[string]endpoint) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		key, known := a.authenticate(r)
		e, found := methods[r.Method]
		switch {
		case !known:
			w.Header().Set("WWW-Authenticate", `Bearer realm="rescind"`)
			w.Header().Set("Connection", "close") // A new key may have reached another server.
			writeError(w, &failure{http.StatusUnauthorized, "unauthorized", "send a valid API key as Authorization: Bearer KEY"})
		case len(methods) == 0:
			writeError(w, errNoRoute)
		case !found:
			allowed := strings.Join(slices.Sorted(maps.Keys(methods)), ", ")
			w.Header().Set("Allow", allowed)
			writeError(w, &failure{http.StatusMethodNotAllowed, "method_not_allowed", "this route takes " + allowed})
		case key.Role != config.RoleAdmin && !slices.Contains(e.roles, key.Role):
			message := fmt.Sprintf("key %s has the role %s; this needs one of %v", key.Name, key.Role, append(slices.Clip(e.roles), config.RoleAdmin))
			writeError(w, &failure{http.StatusForbidden, "forbidden", message})
		case key.IsTeams() && !a.with.Node.IsReady(): // Only the store can say that the team's issuers are its own.
			writeError(w, service.ErrNotReady)
		default:
			c := a.newCall(r, key)
			w.Header().Set("X-Request-Id", c.id)
			status, body, err := e.handle(c)
			if c.hangUp {
				w.Header().Set("Connection", "close")
			}
			if err != nil {
				writeError(w, err)
			} else {
				writeJSON(w, status, body)
			}
		}
	}
}

func (a *API) authenticate(r *http.Request) (key config.APIKey, known bool) {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	key, known = a.keyFor(strings.TrimSpace(given))
	return key, known && strings.EqualFold(scheme, "Bearer")
}

func (a *API) keyFor(given string) (key config.APIKey, known bool) {
	// Comparing hashes hides the keys' lengths too.
	givenSum := sha256.Sum256([]byte(given))
	for _, candidate := range a.with.Config().APIKeys {
		if sum := sha256.Sum256([]byte(candidate.Key)); subtle.ConstantTimeCompare(sum[:], givenSum[:]) == 1 {
			key, known = candidate, true
		}
	}
	return key, known
}

// Drain refuses new writes and waits for those under way. They need the feed to be
// confirmed, so call it before the listener is closed.
func (a *API) Drain() {
	a.mu.Lock()
	a.draining = true
	a.mu.Unlock()
	a.writes.Wait()
}

func (a *API) writing(handle func(*call) (int, any, error)) func(*call) (int, any, error) {
	return func(c *call) (int, any, error) {
		a.mu.Lock()
		if a.draining {
			a.mu.Unlock()
			return 0, nil, fmt.Errorf("%w: it is shutting down", service.ErrNotReady)
		}
		a.writes.Add(1)
		a.mu.Unlock()
		defer a.writes.Done()
		return handle(c)
	}
}

// alive does not depend on the store: restarting a server would only cost it its list.
func (a *API) alive(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, map[string]string{"status": "ok"})
}

func (a *API) ready(w http.ResponseWriter, _ *http.Request) {
	switch unfit := a.with.Node.Unfit(); {
	case unfit != "":
		writeError(w, fmt.Errorf("%w: %s", service.ErrNotReady, unfit))
	case a.with.Node.IsStale():
		writeJSON(w, http.StatusOK, map[string]string{"status": "stale"})
	default:
		writeJSON(w, http.StatusOK, map[string]string{"status": "ok"})
	}
}
