package config

import _ "embed" // For the examples.

// The example gateway configurations, from which "rescind init" starts.
var (
	//go:embed examples/envoy.yaml
	EnvoyExample string
	//go:embed examples/envoy-module.yaml
	EnvoyModuleExample string
	//go:embed examples/traefik.yaml
	TraefikExample string
	//go:embed examples/traefik-dynamic.yaml
	TraefikDynamicExample string
)

// Schema describes the policy file to editors, as a JSON Schema.
//
//go:embed rescind.schema.json
var Schema string
