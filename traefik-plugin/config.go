package traefik_plugin

// Config is the middleware's section of Traefik's dynamic configuration. Everything else
// comes from the server's policy.
type Config struct {
	// Servers are the URLs of API listeners, tried in turn.
	Servers []string `json:"servers,omitempty"`
	// Key has the gateway role. KeyFile holds it instead, and is read for every poll.
	Key     string `json:"key,omitempty"`
	KeyFile string `json:"keyFile,omitempty"`
	// CAFile replaces the system's certificate authorities.
	CAFile string `json:"caFile,omitempty"`
	// Name is shown by "rescind gateways". The default is the host's name.
	Name string `json:"name,omitempty"`
	// Readiness makes the middleware a probe, which passes /rescind/ready once tokens can be admitted.
	Readiness bool `json:"readiness,omitempty"`
	// Others gets every other setting: auth, issuers, audiences, requireScopes, and any that is unknown. Those four
	// have no fields, because Traefik drops a router if a value does not fit its field, and a laxer one may then match.
	Others map[string]any `json:"-" mapstructure:",remain"`
}

// CreateConfig returns the defaults. Traefik calls it.
func CreateConfig() *Config {
	return &Config{}
}
