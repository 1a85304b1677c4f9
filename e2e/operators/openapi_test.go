package operators

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/api"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

// loadDescription returns the operations of docs/openapi.yaml by "METHOD /path".
func loadDescription(t *testing.T) (*openapi3.T, map[string]*routers.Route) {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")
	lab.Check(t, err)
	lab.Check(t, doc.Validate(t.Context()))
	routes := map[string]*routers.Route{}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			routes[method+" "+path] = &routers.Route{Spec: doc, Path: path, PathItem: item, Method: method, Operation: operation}
		}
	}
	return doc, routes
}

func TestTheAPIDescriptionHasTheServersRoutesAndWords(t *testing.T) {
	doc, described := loadDescription(t)
	for _, pattern := range api.Routes() {
		route := strings.TrimSuffix(pattern, "{$}")
		if described[route] == nil {
			t.Errorf("%s is not described", route)
		}
		delete(described, route)
	}
	for route := range described {
		t.Errorf("%s is described, and not served", route)
	}
	for name, want := range map[string]any{"Kind": service.Kinds, "Reason": config.Reasons, "EventType": config.Events, "Risk": config.Risks} {
		if got := doc.Components.Schemas[name].Value.Enum; fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

var (
	pathParameter = regexp.MustCompile(`\{\w+\}`)
	takenByRoute  = regexp.MustCompile(`this route takes \[(.*)\]`)
)

func TestTheAPIDescriptionHasEachRoutesRolesAndParameters(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "api_keys:\n", "api_keys:\n  - {name: w, role: writer, key: writer}\n  - {name: r, role: reader, key: reader}\n")
	_, described := loadDescription(t)
	for name, route := range described {
		address := s.API.Server + pathParameter.ReplaceAllString(route.Path, "x")
		open := route.Operation.Security != nil && len(*route.Operation.Security) == 0
		if got := lab.Send(route.Method, address, "", "{}"); open == (got.Status == http.StatusUnauthorized) {
			t.Errorf("%s without a key: got %d", name, got.Status)
		}
		roles, _ := route.Operation.Extensions["x-roles"].([]any)
		for role, key := range map[string]string{"admin": lab.AdminKey, "gateway": lab.GatewayKey, "writer": "writer", "reader": "reader"} {
			if got := lab.Send(route.Method, address, key, "{}"); (open || slices.Contains(roles, any(role))) == (got.Status == http.StatusForbidden) {
				t.Errorf("%s as %s: got %d", name, role, got.Status)
			}
		}

		// A route that has parameters names them when it refuses an unknown one.
		var documented, taken []string
		for _, p := range route.Operation.Parameters {
			if p.Value.In == openapi3.ParameterInQuery {
				documented = append(documented, p.Value.Name)
			}
		}
		if match := takenByRoute.FindStringSubmatch(lab.Send(route.Method, address+"?unknown", lab.AdminKey, "{}").Field("message")); match != nil {
			taken = strings.Fields(match[1])
		}
		if slices.Sort(taken); !slices.Equal(taken, slices.Sorted(slices.Values(documented))) {
			t.Errorf("%s takes %v, and is described with %v", name, taken, documented)
		}
	}
}

// closeObjects makes a field that is not described an error. The description itself leaves room for new ones.
func closeObjects(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	if len(ref.Value.Properties) > 0 {
		ref.Value.AdditionalProperties.Has = new(false)
	}
	for _, part := range slices.Concat(slices.Collect(maps.Values(ref.Value.Properties)), ref.Value.OneOf, openapi3.SchemaRefs{ref.Value.Items}) {
		closeObjects(part)
	}
}

// A contract sends requests, and holds them and their answers to the description.
type contract struct {
	*rig.Server
	routes map[string]*routers.Route
	tried  map[string]bool // Routes that have succeeded.
}

// exchange takes a route with "=value" in its path parameter, as in "GET /v1/users/{id=42}?issuer=shop".
func (c *contract) exchange(want int, call, body string) lab.Answer {
	c.T.Helper()
	parameter := regexp.MustCompile(`\{(\w+)=([^}]*)\}`)
	name, _, _ := strings.Cut(parameter.ReplaceAllString(call, "{$1}"), "?")
	method, target, _ := strings.Cut(parameter.ReplaceAllString(call, "$2"), " ")
	contentType := "application/x-www-form-urlencoded"
	if json.Valid([]byte(body)) {
		contentType = "application/json"
	}
	got := lab.Send(method, c.API.Server+target, c.API.Key, body, "Content-Type: "+contentType)
	if got.Status != want {
		c.T.Fatalf("%s: got %+v, want %d", call, got, want)
	}

	request := &openapi3filter.RequestValidationInput{
		Request: lab.Must(http.NewRequest(method, target, strings.NewReader(body))), Route: c.routes[name], PathParams: map[string]string{},
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true},
	}
	request.Request.Header.Set("Content-Type", contentType)
	for _, match := range parameter.FindAllStringSubmatch(call, -1) {
		request.PathParams[match[1]] = match[2]
	}
	if want < http.StatusBadRequest {
		c.tried[name] = true
		if err := openapi3filter.ValidateRequest(c.T.Context(), request); err != nil {
			c.T.Errorf("%s: %v", call, err)
		}
	}
	if err := openapi3filter.ValidateResponse(c.T.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: request, Status: got.Status, Header: got.Header, Body: io.NopCloser(strings.NewReader(got.Body)), Options: request.Options,
	}); err != nil {
		c.T.Errorf("%s: %v", call, err)
	}
	return got
}

func TestRealAnswersFitTheAPIDescription(t *testing.T) {
	t.Parallel()
	_, routes := loadDescription(t)
	for _, route := range routes {
		for _, response := range route.Operation.Responses.Map() {
			for _, content := range response.Value.Content {
				closeObjects(content.Schema)
			}
		}
	}
	s := rig.StartExample(t, "routes:", `sessions: {}
sources:
  - {name: all, type: global_token_revocation, issuer: shop, secret: `+lab.AdminKey+`}
  - {name: idp, type: oidc_backchannel, issuer: shop, client_ids: [web]}
routes:`)
	c := &contract{s, routes, map[string]bool{}}
	gateways, token := s.Front(rig.Envoy), lab.Mint(claims{"sub": "alice", "sid": "s1", "scope": "read"})
	rig.Expect(t, gateways, token, "allow")
	rig.Expect(t, gateways, "", "missing")

	c.exchange(200, "POST /v1/explain", `{"token": "`+token+`", "method": "GET", "host": "shop", "path": "/orders", "headers": {"Accept": "*/*"}}`)
	c.exchange(200, "POST /v1/oauth/introspect", "token="+token)
	c.exchange(200, "POST /v1/logout-tokens", `{"session": "s1", "user": 42}`)
	c.exchange(200, "POST /v1/feed", `{"format": 1, "gateway": "g", "name": "g", "type": "traefik", "gone": true}`)
	c.exchange(200, "POST /v1/feed/keys", `{"issuer": "shop"}`)
	c.exchange(200, "POST /v1/feed/action", `{"method": "GET", "path": "/auth/status", "tokens": ["`+token+`"]}`)
	var devices struct{ Sessions []struct{ ID string } }
	lab.Await(t, "the session and the requests are reported", func() bool {
		lab.Check(t, json.Unmarshal([]byte(c.exchange(200, "GET /v1/sessions?user=alice", "").Body), &devices))
		return len(devices.Sessions) > 0 && strings.Contains(c.exchange(200, "GET /v1/stats", "").Body, "missing")
	})
	c.exchange(200, "DELETE /v1/sessions/{id="+devices.Sessions[0].ID+"}?user=alice", "")
	c.exchange(200, "POST /v1/oauth/revoke", "token="+token)
	c.exchange(200, "POST /v1/revocations", `{"kind": "user", "value": "alice", "reason": "password_change", "metadata": {"ticket": 1}}`)
	c.exchange(200, "POST /v1/revocations", `{"kind": "version", "value": "alice", "version": 3}`)
	c.exchange(200, "POST /v1/revocations", `{"kind": "ban", "value": "alice", "until": "2099-01-01T00:00:00Z"}`)
	lifted := c.exchange(200, "POST /v1/revocations", `{"kind": "claim", "claim": "tenant", "value": 7}`).Field("id")
	c.exchange(200, "DELETE /v1/revocations/{id="+lifted+"}?note=sorry", "")
	write := c.exchange(200, "POST /v1/revocations", `{"kind": "ban", "value": "a@example.com", "by": "email", "until": "7d"}`).Field("write")
	c.exchange(200, "GET /v1/users/{id=a@example.com}?by=email", "")
	c.exchange(200, "POST /v1/undo", `{"write": "`+write+`", "note": "sorry"}`)
	c.exchange(200, "POST /v1/signing-keys", "")
	c.exchange(204, "POST /hooks/{name=all}", `{"sub_id": {"format": "opaque", "id": "bob"}}`)
	c.exchange(400, "POST /hooks/{name=idp}", "logout_token=x")
	c.exchange(200, "POST /v1/explain", `{"token": "`+token+`"}`)
	c.exchange(200, "POST /v1/import", `{"source": "a", "dry_run": true, "entries": [{"line": 1, "row": {"kind": "ban", "value": "eve"}}]}`)
	c.exchange(200, "POST /v1/import", `{"source": "a", "last": true, "entries": [{"line": 1, "row": {"kind": "ban", "value": "eve"}}, {"line": 2}]}`)

	// A gateway that has polled once, and never again, confirms nothing.
	c.exchange(200, "POST /v1/feed", `{"format": 1, "gateway": "silent", "name": "silent", "type": "traefik"}`)
	position := c.exchange(202, "POST /v1/revocations?wait=false", `{"kind": "session", "value": "s2"}`).Field("position")
	s.Reloaded(func() { s.Write("rescind.yaml", s.Read("rescind.yaml")+"unknown: 1\n") })

	for _, call := range []string{
		"/v1/revocations?limit=2", "/v1/revocations", "/v1/revocations?lifted=true", "/v1/users/{id=alice}", "/v1/users/{id=nobody}",
		"/v1/sessions?user=alice", "/v1/sessions?user=nobody", "/v1/audit", "/v1/export", "/v1/gateways", "/v1/gateways?position=" + position + "&record=" + lifted,
		"/v1/signing-keys", "/v1/revocations?newest=true",
		"/v1/sources", "/v1/status", "/v1/whoami", "/healthz", "/readyz", "/metrics", "/console/",
	} {
		c.exchange(200, "GET "+call, "")
	}
	c.exchange(404, "DELETE /v1/gateways/{name=nobody}", "")
	lab.Await(t, "the gateway counts as silent", func() bool {
		return slices.ContainsFunc(s.Gateways(), func(g fleet.GatewayStatus) bool { return time.Since(g.LastHeard) > 3*time.Second })
	})
	c.exchange(200, "DELETE /v1/gateways/{name=silent}?note=dead", "")
	c.exchange(302, "GET /", "")
	c.exchange(400, "POST /v1/revocations", `{"kind": "user"}`)
	c.exchange(400, "POST /v1/oauth/introspect", "")
	c.exchange(404, "DELETE /v1/revocations/{id=x}", "")
	c.exchange(404, "POST /hooks/{name=x}", "{}")

	c.Server = rig.NewTeams(t, "teams:", "teams:\n  - {name: absent, file: absent/policy.yaml, hosts: absent.example.com}")
	lab.PlaceTeam(t, c.Dir, "billing", "routes:", "sources: {name: all, type: global_token_revocation, secret_file: ops.key}\nroutes:")
	c.Start()
	c.API.Key = lab.TeamKey("billing")
	c.exchange(204, "POST /hooks/{issuer=billing}/{name=all}", `{"sub_id": {"format": "opaque", "id": "bob"}}`)
	c.exchange(200, "POST /v1/explain", `{"token": "`+lab.MintFor("billing", nil)+`"}`)
	c.exchange(200, "POST /v1/import", `{"source": "a", "entries": [{"line": 1, "row": {"kind": "ban", "value": "eve"}}]}`)
	c.exchange(403, "POST /v1/revocations", `{"kind": "issuer", "issuer": "support"}`)
	c.exchange(200, "GET /v1/whoami", "")
	c.API.Key = lab.AdminKey
	c.EditTeam("support", "/help/", "/faq/")
	c.exchange(200, "GET /v1/status", "")
	c.exchange(200, "GET /v1/audit", "")

	for route := range routes {
		if !c.tried[route] {
			t.Errorf("no answer of %s was checked", route)
		}
	}
}
