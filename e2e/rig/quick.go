//go:build !e2e

package rig

var (
	// AllGateways is every way of putting Rescind in front of an application.
	AllGateways = []GatewayKind{Compiled, Interpreted, Envoy, EnvoyJoined, EnvoyHTTP, Module}
	// Plugin stands for Traefik.
	Plugin = Interpreted
)

// PluginFor is the plugin with these servers.
func PluginFor(servers ...string) GatewayKind {
	return InProcess("interpreted", map[string]any{"Servers": servers}, InterpretedPlugin)
}
