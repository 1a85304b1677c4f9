//go:build e2e

package rig

import (
	"strings"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab/proc"
)

var (
	Traefik     = TraefikWith("traefik", true, "traefik-dynamic.yaml")
	ForwardAuth = TraefikWith("traefik-forwardauth", false, "traefik-forwardauth.yaml")
	Nginx       = External("nginx", false, site.NginxPort, site.Site.Nginx)

	// AllGateways is every way of putting Rescind in front of an application.
	AllGateways = []GatewayKind{Compiled, Interpreted, Envoy, EnvoyJoined, EnvoyHTTP, Traefik, ForwardAuth, Nginx}
	Plugin      = Traefik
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
