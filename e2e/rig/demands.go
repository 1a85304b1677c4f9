package rig

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// These gateways have routes with demands of their own. The route NAME has the host NAME.test.
// The route "billing" is that of config/examples/route-demands.yaml.

// demands have each route's one setting, as text that every gateway takes.
var demands = map[string][2]string{
	"partner": {"issuers", "partner"},
	"other":   {"audiences", "other, another"},
	"closed":  {"auth", "required"},
	"open":    {"auth", "none"},
	"lost":    {"issuers", "hush"},
}

// mistakes are routes too, except in the module, which refuses to load them.
var mistakes = map[string][2]string{
	"typo":   {"caFiel", "hush"},
	"wrong":  {"auth", "hush"},
	"spaces": {"requireScopes", "hush hush"},
}

func withMistakes() map[string][2]string {
	all := maps.Clone(demands)
	maps.Copy(all, mistakes)
	return all
}

func demandsExample(document int) string {
	return strings.Split(lab.Must(proc.Variant(filepath.Join(proc.Root(), "config/examples/route-demands.yaml"))), "---\n")[document]
}

// A Middleware is a Rescind middleware with a router for the host NAME.test. Settings are the inside of a YAML mapping.
type Middleware struct{ Name, Settings string }

// WithMiddlewares adds middlewares to the example's dynamic configuration.
func WithMiddlewares(dynamic string, all ...Middleware) string {
	for _, m := range all {
		dynamic = strings.Replace(dynamic, "\n  routers:\n", fmt.Sprintf("\n    %s: {plugin: {rescind: {%s}}}\n  routers:\n%s", m.Name, m.Settings, routerFor(m.Name)), 1)
	}
	return dynamic
}

func routerFor(name string) string {
	return fmt.Sprintf("    %s: {rule: 'Host(`%[1]s.test`)', priority: 100, middlewares: [%[1]s], service: app}\n", name)
}

// QuickTraefik is a Traefik program that reloads without delay. Edits are for its dynamic configuration.
func QuickTraefik(program string, edits ...string) GatewayKind {
	return traefikWithProvider(program, "", edits...)
}

func traefikWithProvider(program, provider string, edits ...string) GatewayKind {
	return External(program, true, site.TraefikPort, func(place site.Site) (*proc.Process, error) {
		place.Program, place.Edits = program, edits
		return place.Traefik("traefik-dynamic.yaml", "  abortOnPluginFailure: true", "", "providers:\n", "providers:\n  providersThrottleDuration: 1ms\n"+provider)
	})
}

// TraefikWithDemands has them in a file. Its routes "odd", "flag" and "empty" have values that only a file can give.
func TraefikWithDemands(program string) GatewayKind {
	const usual = "servers: ['http://127.0.0.1:9003'], key: " + lab.GatewayKey + ", "
	_, billing, _ := strings.Cut(demandsExample(0), "  middlewares:\n")
	text := "\n" + billing + "  routers:\n" + routerFor("billing")
	for route, setting := range withMistakes() {
		text = WithMiddlewares(text, Middleware{route, usual + setting[0] + ": '" + setting[1] + "'"})
	}
	text = WithMiddlewares(text, Middleware{"odd", usual + "audiences: {api: hush}"}, Middleware{"flag", usual + "auth: true"}, Middleware{"empty", usual + "audiences: []"})
	return QuickTraefik(program, "\n  routers:\n", text)
}

// TraefikWithLabels gets them from its Docker provider, for which a mock has one container. The labels are in lower case.
func TraefikWithLabels(t *testing.T, s *Server, program string) GatewayKind {
	labels := map[string]string{"traefik.http.services.labelled.loadbalancer.server.port": fmt.Sprint(Upstream())}
	add := func(route, name, value string) {
		plugin, router := "traefik.http.middlewares."+route+".plugin.rescind.", "traefik.http.routers."+route+"."
		labels[plugin+"servers"], labels[plugin+"key"], labels[plugin+strings.ToLower(name)] = s.API.Server, lab.GatewayKey, value
		labels[router+"rule"], labels[router+"priority"], labels[router+"middlewares"] = "Host(`"+route+".test`)", "100", route
	}
	for route, setting := range withMistakes() {
		add(route, setting[0], setting[1])
	}
	add("billing", "audiences", "billing")
	add("billing", "requireScopes", "invoices.read,invoices.write")
	type object = map[string]any
	replies := object{
		"/version":         object{"Version": "28.0.0", "ApiVersion": "1.44"},
		"/containers/json": []object{{"Id": "app"}},
		"/containers/app/json": object{
			"Id": "app", "Name": "/app", "State": object{"Status": "running", "Running": true}, "Config": object{"Labels": labels},
			"HostConfig":      object{"NetworkMode": "bridge"},
			"NetworkSettings": object{"Networks": object{"bridge": object{"IPAddress": "127.0.0.1"}}},
		},
	}
	docker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Api-Version", "1.44")
		_ = json.NewEncoder(w).Encode(replies[apiVersion.ReplaceAllString(r.URL.Path, "")])
	}))
	t.Cleanup(docker.Close)
	kind := traefikWithProvider(program, "  docker: {endpoint: 'tcp://"+docker.Listener.Addr().String()+"', watch: false}\n")
	start := kind.Start
	kind.Start = func(g *Gateway) {
		start(g)
		lab.Await(g.T, "Traefik has the labels", func() bool { return g.On("closed", "/healthz", "") == "missing" })
	}
	return kind
}

var apiVersion = regexp.MustCompile(`^/v[\d.]+`)

// EnvoyWithDemands has them in context_extensions. Its route "both" has an auth that would loosen its scopes.
func EnvoyWithDemands(program string) GatewayKind {
	const billing = `audiences: billing, requireScopes: "invoices.read,invoices.write"`
	example := demandsExample(1)
	routes := envoyRoutes(example, billing, withMistakes()) + envoyRoute("both", strings.Replace(example, billing, "auth: none, requireScopes: admin", 1))
	return External(program, false, site.EnvoyPort, func(place site.Site) (*proc.Process, error) {
		place.Program, place.Edits = program, []string{envoyRouteList, envoyRouteList + routes}
		return place.Envoy("envoy.yaml")
	})
}

// ModuleWithDemands has them in its per-route settings.
func ModuleWithDemands() GatewayKind {
	return ModuleWith("envoy-module", ModuleFolder, envoyRouteList, envoyRouteList+envoyRoutes(demandsExample(2), moduleBilling, demands))
}

// ModuleExampleWith returns the module's example, with one more route that has these settings.
func ModuleExampleWith(settings string) string {
	route := envoyRoute("extra", strings.Replace(demandsExample(2), moduleBilling, settings, 1))
	return lab.Must(proc.Variant(filepath.Join(proc.Root(), "config/examples/envoy-module.yaml"), envoyRouteList, envoyRouteList+route))
}

const (
	envoyRouteList = "                      routes:\n"
	moduleBilling  = "audiences: [billing], requireScopes: [invoices.read, invoices.write]"
)

// envoyRoutes puts each route's setting in place of the example's.
func envoyRoutes(example, settings string, table map[string][2]string) string {
	routes := envoyRoute("billing", example)
	for route, setting := range table {
		routes += envoyRoute(route, strings.Replace(example, settings, setting[0]+": '"+setting[1]+"'", 1))
	}
	return routes
}

func envoyRoute(name, perRoute string) string {
	const indent = "                        "
	text := "- match: {prefix: /, headers: [{name: ':authority', string_match: {exact: " + name + ".test}}]}\nroute: {cluster: app}\n" + strings.TrimSpace(perRoute)
	return indent + strings.ReplaceAll(text, "\n", "\n  "+indent) + "\n"
}

// On returns the outcome of a GET for the host ROUTE.test. The token may be "".
func (g *Gateway) On(route, path, token string) string {
	return g.sendOn("GET", route, path, token)
}

func (g *Gateway) sendOn(method, route, path, token string) string {
	headers := []string{"Content-Length: 0"}
	if token != "" {
		headers = append(headers, "Authorization: Bearer "+token)
	}
	return g.SendRaw(method, path, route+".test", headers).Outcome()
}
