package rig

import (
	"net/http"
	"path/filepath"
	"strings"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

var (
	Traefik     = TraefikWith("traefik", true, "traefik-dynamic.yaml")
	ForwardAuth = TraefikWith("traefik-forwardauth", false, "traefik-forwardauth.yaml")
	Nginx       = External("nginx", false, site.NginxPort, site.Site.Nginx)

	// AllGateways is every way in which a user puts Rescind in front of an application.
	AllGateways = []GatewayKind{Envoy, EnvoyHTTP, Module, Traefik, ForwardAuth, Nginx}
)

func TraefikWith(name string, follows bool, file string, edits ...string) GatewayKind {
	return External(name, follows, site.TraefikPort, func(place site.Site) (*proc.Process, error) {
		place.Edits = edits
		return place.Traefik(file)
	})
}

// PluginFor is the plugin with these servers.
func PluginFor(servers ...string) GatewayKind {
	return TraefikWith("traefik", true, "traefik-dynamic.yaml", "[http://127.0.0.1:9003]", "["+strings.Join(servers, ", ")+"]")
}

// ProbedPlugin is the plugin with these servers, and with the manual's route for a readiness probe.
func ProbedPlugin(servers ...string) GatewayKind {
	list := "[" + strings.Join(servers, ", ") + "]"
	return External("traefik", true, site.TraefikPort, func(place site.Site) (*proc.Process, error) {
		probe, err := proc.Variant(filepath.Join(proc.Root(), "config/examples/traefik-readiness.yaml"), `["http://127.0.0.1:9003"]`, list)
		if err != nil {
			return nil, err
		}
		_, probe, _ = strings.Cut(probe, "  middlewares:")
		place.Edits = []string{"[http://127.0.0.1:9003]", list, "\n  routers:\n", probe}
		return place.Traefik("traefik-dynamic.yaml", "providers:\n", "ping: {manualRouting: true}\nproviders:\n  providersThrottleDuration: 1ms\n")
	})
}

// AwaitProbe waits as Kubernetes would, before it sends a pod any traffic.
func (g *Gateway) AwaitProbe() *Gateway {
	lab.Await(g.T, g.Name+" is ready", func() bool { return g.Get("/rescind/ready", "").Status == http.StatusOK })
	return g
}
