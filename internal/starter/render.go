package starter

import (
	_ "embed" // For the template.
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"text/template"

	"github.com/rescind/rescind/config"
)

//go:embed policy.yaml.tmpl
var policyText string

var policyTemplate = template.Must(template.New("").Funcs(template.FuncMap{"text": yamlText}).Parse(policyText))

func (d *draft) policy() File {
	var text strings.Builder
	_ = policyTemplate.Execute(&text, d) // It only reads fields, and writes to memory.
	return File{Name: PolicyFile, Purpose: "the policy", content: text.String()}
}

// yamlText makes a value that the policy's reader takes for exactly this text. A token's
// claims are anyone's words: they must add no setting and read no variable.
func yamlText(text string) string {
	// Go's escapes are all YAML's too.
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${"))
}

// Gateway is one for which a configuration can be written.
type Gateway string

// The gateways.
const (
	Envoy       Gateway = "envoy"
	EnvoyModule Gateway = "envoy-module"
	Traefik     Gateway = "traefik"
)

var hostName = regexp.MustCompile(`^\w[\w.-]*$`)

// gatewayFiles adapts the examples, which the tests run on real gateways.
func gatewayFiles(gateway Gateway, upstream, preset string) ([]File, error) {
	host, portText, _ := net.SplitHostPort(strings.TrimSuffix(strings.TrimPrefix(upstream, "http://"), "/"))
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 || (net.ParseIP(host) == nil && !hostName.MatchString(host)) {
		return nil, errors.New("--upstream must be a host and a port that speak plain HTTP, such as 127.0.0.1:8080")
	}
	address := net.JoinHostPort(host, strconv.FormatUint(port, 10))

	switch gateway {
	case Envoy, EnvoyModule:
		cluster := "\n    - name: app\n"
		if net.ParseIP(host) == nil {
			cluster += "      type: STRICT_DNS\n      dns_lookup_family: V4_PREFERRED\n"
		}
		bodies := "/auth/(refresh|logout)"
		if preset == "simplejwt" {
			bodies += "|/api/token/(refresh|blacklist)/"
		}
		return []File{{Name: "envoy.yaml", Purpose: "Envoy on 0.0.0.0:10000, in front of " + address, content: strings.NewReplacer(
			"on port 8080", "at "+address, "config/examples/"+string(gateway)+".yaml", "envoy.yaml", "config/examples/data/", "data/", "/auth/(refresh|logout)", bodies, "\n    - name: app\n", cluster,
			"address: 127.0.0.1, port_value: 8080", fmt.Sprintf("address: %q, port_value: %d", host, port),
		).Replace(map[Gateway]string{Envoy: config.EnvoyExample, EnvoyModule: config.EnvoyModuleExample}[gateway])}}, nil
	case Traefik:
		return []File{
			{Name: "traefik.yaml", Purpose: "Traefik on 0.0.0.0:8000, with the plugin in plugins-local", content: config.TraefikExample},
			{Name: "traefik-dynamic.yaml", Purpose: "the middleware, in front of " + address, content: strings.NewReplacer(
				"on port 8080", "at "+address, "127.0.0.1:8080", address,
				`key: '{{ env "RESCIND_GATEWAY_KEY" }}'   # Or keyFile.`, "keyFile: data/gateway.key   # From Traefik's working directory.",
			).Replace(config.TraefikDynamicExample)},
		}, nil
	}
	return nil, fmt.Errorf("--gateway must be %s, %s or %s", Envoy, EnvoyModule, Traefik)
}
