package benchmarks

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// withoutLog edits an example's access log out. That would add the same to every side, and flatter them all.
func withoutLog(b *testing.B, file string) []string {
	text := lab.ReadFile(b, "../../config/examples/"+file)
	return []string{text[strings.Index(text, "access_log:"):strings.Index(text, "\n  clusters:")], ""}
}

// inPlaceOfTheModule is the module's example with other filters, as YAML.
func inPlaceOfTheModule(b *testing.B, name, filters string) rig.GatewayKind {
	text := lab.ReadFile(b, "../../config/examples/envoy-module.yaml")
	module := text[strings.Index(text, "- name: rescind"):strings.Index(text, "- name: envoy.filters.http.router")]
	if filters != "" {
		filters = "- " + filters + module[strings.LastIndex(module, "\n"):]
	}
	return rig.EnvoyWith(name, "envoy-module.yaml", append(withoutLog(b, "envoy-module.yaml"), module, filters)...)
}

// withJWTAuthn is Envoy verifying tokens itself.
func withJWTAuthn(b *testing.B, cached bool) rig.GatewayKind {
	keys := lab.Must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: lab.PrivateKeys()["RSA"].Public(), Algorithm: "RS256"}}}))
	provider := claims{
		"issuer": "https://id.example.com", "audiences": []string{"api"}, "local_jwks": claims{"inline_string": string(keys)}, "forward": true,
		"claim_to_headers": []claims{{"header_name": "x-user-id", "claim_name": "sub"}, {"header_name": "x-user-email", "claim_name": "email"}},
	}
	if cached {
		provider["jwt_cache_config"] = claims{"jwt_cache_size": 2 * liveTokens}
	}
	return inPlaceOfTheModule(b, "jwt_authn", string(lab.Must(json.Marshal(claims{"name": "envoy.filters.http.jwt_authn", "typed_config": claims{
		"@type": "type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication", "providers": claims{"shop": provider},
		"rules": []claims{{"match": claims{"prefix": "/"}, "requires": claims{"provider_name": "shop"}}},
	}}))))
}

// emptyModule builds a module in C that does nothing, and returns its folder.
func emptyModule(b *testing.B) string {
	folder := b.TempDir()
	if printed, err := exec.Command("cc", "-O2", "-shared", "-fPIC", "-o", folder+"/librescind.so", "testdata/empty.c").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, printed)
	}
	return folder
}

// oneWorkerModule has as many workers as the other sides.
func oneWorkerModule(b *testing.B, folder string) rig.GatewayKind {
	return rig.External("envoy-module", true, site.EnvoyPort, func(place site.Site) (*proc.Process, error) {
		place = rig.ForModule(place, folder)
		place.Workers, place.Edits = 1, withoutLog(b, "envoy-module.yaml")
		return place.Envoy("envoy-module.yaml")
	})
}

func BenchmarkEnvoy(b *testing.B) {
	s, followed, base := startLoaded(b), startLoaded(b), newBaseline(b)
	overGRPC := rig.EnvoyWith("envoy", "envoy.yaml", withoutLog(b, "envoy.yaml")...)
	bare := contender{name: "no filter", Gateway: asking(s, inPlaceOfTheModule(b, "bare", ""), site.GRPCPort, 0)}
	module := contender{name: "Rescind's module", Gateway: followed.Front(oneWorkerModule(b, rig.ModuleFolder()))[0], server: followed, caches: true, revokes: true}
	say(b, "with the list, the module adds %.0f MB to Envoy", residentMB(module.Process)-residentMB(bare.Process))
	contenders := []contender{
		bare,
		{name: "jwt_authn with its cache", Gateway: asking(s, withJWTAuthn(b, true), site.GRPCPort, 0), caches: true},
		module,
		{name: "jwt_authn at its defaults", Gateway: asking(s, withJWTAuthn(b, false), site.GRPCPort, 0)},
		{name: "Rescind over gRPC", Gateway: s.Front(overGRPC)[0], caches: true, revokes: true},
		{name: "the baseline over gRPC", Gateway: asking(s, overGRPC, site.GRPCPort, startRival(b, "grpc", base)), revokes: true},
		{name: "an empty module in C", Gateway: asking(s, oneWorkerModule(b, emptyModule(b)), site.GRPCPort, 0)},
	}
	keepRevokingUnderLoad(b, s, base)
	for _, row := range []row{warm, fresh} {
		b.Run(row.name, func(b *testing.B) {
			sides := row.race(b, s, 9, contenders...)
			compare(b, sides[2], sides[3])
			compare(b, sides[2], sides[4])
			compare(b, sides[2], sides[6])
			say(b, "the module adds %.0f MB to Envoy", residentMB(module.Process)-residentMB(bare.Process))
			plot(b, "envoy-"+row.name, "Envoy, requests a second", sides...)
		})
	}
}
