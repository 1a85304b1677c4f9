//go:build e2e

package benchmarks

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
)

// withJWTAuthn is Envoy verifying tokens itself, with its cache on.
func withJWTAuthn(b *testing.B) rig.GatewayKind {
	text := lab.ReadFile(b, "../../config/envoy.yaml")
	filter := text[strings.Index(text, "- name: envoy.filters.http.ext_authz"):strings.Index(text, "- name: envoy.filters.http.router")]
	keys := lab.Must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: lab.PrivateKeys()["RSA"].Public(), Algorithm: "RS256"}}}))
	replacement := lab.Must(json.Marshal(claims{"name": "envoy.filters.http.jwt_authn", "typed_config": claims{
		"@type": "type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication",
		"providers": claims{"shop": claims{
			"issuer": "https://id.example.com", "audiences": []string{"api"}, "local_jwks": claims{"inline_string": string(keys)}, "forward": true,
			"jwt_cache_config": claims{"jwt_cache_size": 2 * liveTokens}, "claim_to_headers": []claims{{"header_name": "x-user-id", "claim_name": "sub"}},
		}},
		"rules": []claims{{"match": claims{"prefix": "/"}, "requires": claims{"provider_name": "shop"}}},
	}}))
	return rig.EnvoyWith("jwt_authn", "envoy.yaml", filter, "- "+string(replacement)+filter[strings.LastIndex(filter, "\n"):])
}

func BenchmarkEnvoy(b *testing.B) {
	s, base := startLoaded(b), newBaseline(b)
	contenders := []contender{
		{name: "jwt_authn, which cannot revoke", Gateway: asking(s, withJWTAuthn(b), site.GRPCPort, 0), caches: true},
		{name: "a server that allows all", Gateway: asking(s, rig.Envoy, site.GRPCPort, startRival(b, "grpc", nil))},
		{name: "Rescind", Gateway: s.Front(rig.Envoy)[0], caches: true, revokes: true},
		{name: "the baseline", Gateway: asking(s, rig.Envoy, site.GRPCPort, startRival(b, "grpc", base)), revokes: true},
	}
	keepRevokingUnderLoad(b, s, base)
	for _, row := range []row{rows[0], rows[3]} {
		b.Run(row.name, func(b *testing.B) {
			plot(b, "envoy-"+row.name, "Envoy, requests a second", row.race(b, s, 9, contenders...)...)
		})
	}
}
