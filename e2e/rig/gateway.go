package rig

import (
	"context"
	"maps"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	traefikplugin "github.com/rescind/rescind/traefik-plugin"
)

// A GatewayKind is one way of putting Rescind in front of the upstream.
type GatewayKind struct {
	Name string
	// Follows is set if it holds its own list, and does not ask about each request.
	Follows bool
	Start   func(*Gateway)
}

// A Gateway is one that is running.
type Gateway struct {
	lab.Client
	Kind    GatewayKind
	site    site.Site
	Process *proc.Process // Nil if it runs inside the test.
	Stop    func()
}

var (
	Compiled    = InProcess("compiled", nil, CompiledPlugin)
	Interpreted = InProcess("interpreted", nil, InterpretedPlugin)
	Envoy       = EnvoyWith("envoy", "envoy.yaml")
	EnvoyJoined = EnvoyWith("envoy-joined-headers", "envoy.yaml", "encode_raw_headers: true", "encode_raw_headers: false")
	EnvoyHTTP   = EnvoyWith("envoy-http", "envoy-http.yaml")
)

// BothGateways is Envoy with ext_authz, and the Traefik plugin.
func BothGateways() []GatewayKind {
	return []GatewayKind{Envoy, Traefik}
}

// AllShells is the three that can see an application's reply.
func AllShells() []GatewayKind {
	return []GatewayKind{Envoy, Module, Traefik}
}

// Front starts gateways in front of the server, and waits until they judge tokens.
func (s *Server) Front(kinds ...GatewayKind) []*Gateway {
	s.T.Helper()
	gateways := make([]*Gateway, len(kinds))
	for i, kind := range kinds {
		gateways[i] = s.LaunchGateway(kind)
	}
	for _, g := range gateways {
		lab.Await(s.T, g.Name+" is ready", func() bool { return g.Get("/admin/", "").Outcome() == "missing" })
	}
	return gateways
}

// LaunchGateway returns as soon as the gateway listens.
func (s *Server) LaunchGateway(kind GatewayKind) *Gateway {
	s.T.Helper()
	g := &Gateway{Client: lab.Client{T: s.T, Name: kind.Name, Port: proc.FreePort()}, Kind: kind, site: s.Site}
	kind.Start(g)
	return g
}

func External(name string, follows bool, usualPort int, start func(site.Site) (*proc.Process, error)) GatewayKind {
	return GatewayKind{name, follows, func(g *Gateway) {
		g.T.Helper()
		g.site.Dir, g.site.Ports = g.T.TempDir(), maps.Clone(g.site.Ports)
		g.site.Ports[usualPort] = g.Port
		process, err := start(g.site)
		lab.Check(g.T, err)
		g.Process, g.Stop = process, func() { _ = process.Stop() }
		g.T.Cleanup(func() {
			process.Kill()
			if log := process.Log(); g.T.Failed() || strings.Contains(log, "panic") {
				g.T.Errorf("the end of %s's log:\n%s", name, log[max(0, len(log)-2000):])
			}
		})
	}}
}

func EnvoyWith(name, file string, edits ...string) GatewayKind {
	return External(name, false, site.EnvoyPort, func(place site.Site) (*proc.Process, error) {
		place.Edits = edits
		return place.Envoy(file)
	})
}

// A NewPlugin is the plugin's New, with settings by their Go names.
type NewPlugin func(ctx context.Context, next http.Handler, settings map[string]any) (http.Handler, error)

// InProcess runs the plugin before a plain reverse proxy. Settings replace the usual ones.
func InProcess(name string, settings map[string]any, load func(testing.TB) NewPlugin) GatewayKind {
	return GatewayKind{name, true, func(g *Gateway) {
		g.T.Helper()
		all := map[string]any{"Servers": []string{"http://" + proc.Address(g.site.Ports[site.APIPort])}, "Key": lab.GatewayKey, "Name": name + "-" + lab.Unique()}
		maps.Copy(all, settings)
		ctx, cancel := context.WithCancel(context.Background())
		handler, err := load(g.T)(ctx, proxyTo(g.site.Ports[site.UpstreamPort]), all)
		lab.Check(g.T, err)

		listener := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// Traefik deals with hop-by-hop headers before any middleware runs.
			if r.Header.Get("Upgrade") == "" {
				r.Header.Del("Connection")
			}
			handler.ServeHTTP(w, r)
		})}
		socket := lab.Must(net.Listen("tcp", proc.Address(g.Port)))
		go func() { _ = listener.Serve(socket) }()
		g.Stop = func() { cancel(); _ = listener.Close() }
		g.T.Cleanup(g.Stop)
	}}
}

func proxyTo(port int) http.Handler {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: proc.Address(port)})
	proxy.Transport = lab.HTTPClient.Transport
	return proxy
}

func CompiledPlugin(testing.TB) NewPlugin {
	return callPlugin(reflect.ValueOf(traefikplugin.CreateConfig), reflect.ValueOf(traefikplugin.New))
}

func InterpretedPlugin(t testing.TB) NewPlugin {
	t.Helper()
	manifest := lab.ReadFile(t, "../../.traefik.yml")
	_, importPath, _ := strings.Cut(manifest, "\nimport: ")
	importPath, _, _ = strings.Cut(importPath, "\n")

	yaegi := NewInterpreter(t)
	yaegi.Eval(`import "` + importPath + `"`)
	return callPlugin(yaegi.Eval("traefik_plugin.CreateConfig"), yaegi.Eval("traefik_plugin.New"))
}

func callPlugin(createConfig, create reflect.Value) NewPlugin {
	return func(ctx context.Context, next http.Handler, settings map[string]any) (http.Handler, error) {
		config := createConfig.Call(nil)[0]
		for name, value := range settings {
			config.Elem().FieldByName(name).Set(reflect.ValueOf(value))
		}
		results := create.Call([]reflect.Value{reflect.ValueOf(ctx), reflect.ValueOf(next), config, reflect.ValueOf(lab.Unique() + "@test")})
		if err, _ := results[1].Interface().(error); err != nil {
			return nil, err
		}
		return results[0].Interface().(http.Handler), nil
	}
}
