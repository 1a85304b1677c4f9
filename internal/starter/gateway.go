package starter

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/policy"
)

// Gateway is one for which a configuration can be written.
type Gateway string

// The gateways.
const (
	Envoy       Gateway = "envoy"
	EnvoyModule Gateway = "envoy-module"
	Traefik     Gateway = "traefik"
)

var hostName = regexp.MustCompile(`^\w[\w.-]*$`)

// A front is a gateway in front of the application.
type front struct {
	gateway Gateway
	// usualPort is the one in the examples.
	port, usualPort int
	upstreamHost    string
	upstreamPort    int
}

func newFront(gateway Gateway, upstream string) (*front, error) {
	host, portText, _ := net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(upstream, "http://"), "/"))
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 || (net.ParseIP(host) == nil && !hostName.MatchString(host)) {
		return nil, errors.New("--upstream must be a host and a port that speak plain HTTP, such as 127.0.0.1:8080")
	}
	usual := map[Gateway]int{Envoy: 10000, EnvoyModule: 10000, Traefik: 8000}[gateway]
	if usual == 0 {
		return nil, fmt.Errorf("--gateway must be %s, %s or %s", Envoy, EnvoyModule, Traefik)
	}
	f := &front{gateway: gateway, port: usual, usualPort: usual, upstreamHost: host, upstreamPort: int(port)}
	// Django and uvicorn have Traefik's usual port.
	if f.upstreamPort == usual && (host == "localhost" || net.ParseIP(host).IsLoopback()) {
		f.port++
	}
	return f, nil
}

// files adapts the examples, which the tests run on real gateways.
func (f *front) files(routes []policy.Route) []File {
	address, own := net.JoinHostPort(f.upstreamHost, strconv.Itoa(f.upstreamPort)), fmt.Sprint("0.0.0.0:", f.port)
	if f.gateway == Traefik {
		return []File{
			{Name: "traefik.yaml", Purpose: "Traefik on " + own + ", with the plugin in plugins-local", content: f.withPort(config.TraefikExample)},
			{Name: "traefik-dynamic.yaml", Purpose: "the middleware, in front of " + address, content: strings.NewReplacer(
				"on port 8080", "at "+address, "127.0.0.1:8080", address,
				`key: '{{ env "RESCIND_GATEWAY_KEY" }}'   # Or keyFile.`, "keyFile: data/gateway.key   # From Traefik's working directory.",
			).Replace(config.TraefikDynamicExample)},
		}
	}
	cluster := "\n    - name: app\n"
	if net.ParseIP(f.upstreamHost) == nil {
		cluster += "      type: STRICT_DNS\n      dns_lookup_family: V4_PREFERRED\n"
	}
	return []File{{Name: "envoy.yaml", Purpose: "Envoy on " + own + ", in front of " + address, content: strings.NewReplacer(
		"on port 8080", "at "+address, "config/examples/"+string(f.gateway)+".yaml", "envoy.yaml", "config/examples/data/", "data/",
		strconv.Quote(usualBodyPaths), strconv.Quote(bodyPaths(routes)), "\n    - name: app\n", cluster,
		"address: 127.0.0.1, port_value: 8080", fmt.Sprintf("address: %q, port_value: %d", f.upstreamHost, f.upstreamPort),
	).Replace(f.withPort(map[Gateway]string{Envoy: config.EnvoyExample, EnvoyModule: config.EnvoyModuleExample}[f.gateway]))}}
}

func (f *front) withPort(example string) string {
	return strings.ReplaceAll(example, strconv.Itoa(f.usualPort), strconv.Itoa(f.port))
}

const usualBodyPaths = "/auth/(refresh|logout)"

var namedSegment = regexp.MustCompile(`\\\{[^/]*\\\}`)

// bodyPaths returns a pattern for the routes whose bodies Envoy must send to the check.
func bodyPaths(routes []policy.Route) string {
	pattern := usualBodyPaths
	for _, route := range routes {
		if (route.ReadsBody() || route.Action == policy.ActionLogout) && route.Path != "/auth/logout" {
			pattern += "|" + namedSegment.ReplaceAllLiteralString(regexp.QuoteMeta(route.Path+route.Prefix), "[^/]+")
			if route.Prefix != "" {
				pattern += ".*"
			}
		}
	}
	return pattern
}
