//go:build e2e

package benchmarks

import (
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// wrkScript sends the tokens in a file: in turn, or at random.
const wrkScript = `
local requests, sent, random = {}, 0, false
function init(args)
  for token in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("GET", nil, {Authorization = "Bearer " .. token, Accept = "*/*", ["User-Agent"] = "wrk"})
  end
  random = args[2] == "random"
  math.randomseed(tonumber(args[3]))
  sent = random and 0 or tonumber(args[3])
end
function request()
  sent = sent + 1
  return requests[random and math.random(#requests) or sent % #requests + 1]
end
`

var wrkResult = regexp.MustCompile(`(?s)(\d+) requests in .*Requests/sec:\s+([\d.]+)`)

// pluginsTurn is set while the gateway under load is one that follows the feed.
var pluginsTurn atomic.Bool

// A traffic is a file of tokens, and how they are sent.
type traffic struct {
	s           *rig.Server
	file, order string
}

func trafficOn(s *rig.Server, tokens []string, order string) traffic {
	file := lab.Unique() + ".tokens"
	s.Write("wrk.lua", wrkScript)
	s.Write(file, strings.Join(tokens, "\n"))
	return traffic{s, s.Path(file), order}
}

// wrk returns all that it printed. From is the first token, or the seed.
func (t traffic) wrk(g *rig.Gateway, seconds, from int) string {
	args := []string{"-t1", "-c32", "--timeout", "20s", fmt.Sprintf("-d%ds", seconds), "-s", t.s.Path("wrk.lua"), g.URL("/bench"), "--", t.file, t.order, strconv.Itoa(from)}
	return string(lab.Must(exec.Command(lab.Must(proc.Tool("wrk")), args...).Output()))
}

// side loads a gateway, and fails unless every reply is a success. It first sends so many
// requests that are not measured.
func (t traffic) side(name string, g *rig.Gateway, warmUp int) *side {
	sent := 0
	measure := func() float64 {
		pluginsTurn.Store(g.Kind.Follows)
		output := t.wrk(g, 2, sent)
		if strings.Contains(output, "Non-2xx") || strings.Contains(output, "Socket errors") {
			g.T.Fatal(name, output)
		}
		result := wrkResult.FindStringSubmatch(output)
		sent += lab.Must(strconv.Atoi(result[1])) + 32 // Some were under way.
		return lab.Must(strconv.ParseFloat(result[2], 64))
	}
	for sent < warmUp {
		measure()
	}
	return &side{name: name, measure: measure}
}

// asking starts a gateway that asks another server in place of one of Rescind's listeners.
func asking(s *rig.Server, kind rig.GatewayKind, usualPort, port int) *rig.Gateway {
	other := *s
	other.Ports = maps.Clone(s.Ports)
	other.Ports[usualPort] = port
	g := other.LaunchGateway(kind)
	rig.ExpectSoon(s.T, []*rig.Gateway{g}, "/orders", rsaTokens(1)[0], "allow")
	return g
}

// harderCases compares Rescind with the baseline when every token is new, and when there
// are more than the cache holds.
func harderCases(b *testing.B, s *rig.Server, rescind, base *rig.Gateway) {
	unseen := trafficOn(s, rsaTokens(manyTokens)[liveTokens:], "in turn")
	cold, coldBase := unseen.side("Rescind, cold", rescind, 0), unseen.side("baseline, cold", base, 0)
	interleave(b, "requests/s", 5, cold, coldBase)
	compare(b, cold, coldBase)
	many := trafficOn(s, rsaTokens(manyTokens), "random")
	full, fullBase := many.side("Rescind, overfull", rescind, manyTokens/2), many.side("baseline, overfull", base, 0)
	interleave(b, "requests/s", 5, full, fullBase)
	compare(b, full, fullBase)
}

var bareTraefik = rig.TraefikWith("bare", false, "traefik-dynamic.yaml", "middlewares: [rescind]", "")

func BenchmarkTraefik(b *testing.B) {
	s, followed, base := startLoaded(b), startLoaded(b), newBaseline(b)
	bare := asking(s, bareTraefik, site.HTTPPort, 0)
	toBaseline := asking(s, rig.ForwardAuth, site.HTTPPort, startRival(b, "http", base))
	gateways := append(followed.Front(rig.Traefik), s.Front(rig.ForwardAuth)...)
	rig.Expect(b, gateways, listedToken(), "token_revoked")
	rig.Expect(b, []*rig.Gateway{toBaseline}, listedToken(), "status 401")
	live := trafficOn(s, rsaTokens(liveTokens), "in turn")
	// Every side shares the machine with the same writes, and only the plugin pays for following them.
	keepRevoking(b, func() error {
		return revokeUnconfirmed(map[bool]*rig.Server{true: followed, false: s}[pluginsTurn.Load()])
	})
	keepRevoking(b, base.revoke)

	sides := []*side{
		live.side("Rescind's plugin", gateways[0], liveTokens), live.side("no middleware", bare, 1),
		live.side("ForwardAuth to Rescind", gateways[1], liveTokens), live.side("ForwardAuth to the baseline", toBaseline, 1),
	}
	interleave(b, "requests/s", 15, sides...)
	compare(b, sides[0], sides[1])
	compare(b, sides[0], sides[3])
	plot(b, "traefik", "Traefik, requests a second", sides[1], sides[0], sides[2], sides[3])
	b.Run("Harder", func(b *testing.B) { harderCases(b, s, gateways[0], toBaseline) })
}

// BenchmarkQuietTraefik is the plugin's best case: one token, and an empty list that does not change.
func BenchmarkQuietTraefik(b *testing.B) {
	s := rig.StartExample(b, withPublicKey...)
	one := trafficOn(s, rsaTokens(1), "in turn")
	with, without := one.side("Rescind's plugin", s.Front(rig.Traefik)[0], 1), one.side("no middleware", asking(s, bareTraefik, site.HTTPPort, 0), 1)
	interleave(b, "requests/s", 15, with, without)
	compare(b, with, without)
}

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
	rescind := s.Front(rig.Envoy)
	allowAll, toBaseline := asking(s, rig.Envoy, site.GRPCPort, startRival(b, "grpc", nil)), asking(s, rig.Envoy, site.GRPCPort, startRival(b, "grpc", base))
	jwtAuthn := asking(s, withJWTAuthn(b), site.GRPCPort, 0)
	rig.Expect(b, rescind, listedToken(), "token_revoked")
	rig.Expect(b, []*rig.Gateway{toBaseline}, listedToken(), "status 401")
	rig.Expect(b, []*rig.Gateway{jwtAuthn}, lab.Mint(nil), "status 401")
	live := trafficOn(s, rsaTokens(liveTokens), "in turn")
	keepRevoking(b, func() error { return revokeUnconfirmed(s) })
	keepRevoking(b, base.revoke)

	sides := []*side{
		live.side("Rescind", rescind[0], liveTokens), live.side("a server that allows all", allowAll, 1),
		live.side("the baseline", toBaseline, 1), live.side("jwt_authn, which cannot revoke", jwtAuthn, liveTokens),
	}
	interleave(b, "requests/s", 15, sides...)
	for _, other := range sides[1:] {
		compare(b, sides[0], other)
	}
	plot(b, "envoy", "Envoy, requests a second", sides[3], sides[1], sides[0], sides[2])
	b.Run("Harder", func(b *testing.B) { harderCases(b, s, rescind[0], toBaseline) })
}

// BenchmarkTracking runs for several minutes, so that every token falls due to be reported
// again. Those reports come in bursts, so it is the totals that count. They fall due by the
// clock and a side has half of the time, so half of the tokens give the workload's rate of them.
func BenchmarkTracking(b *testing.B) {
	for _, kind := range []rig.GatewayKind{rig.Traefik, rig.Envoy} {
		b.Run(kind.Name, func(b *testing.B) {
			with := func(name, settings string) *side {
				s := rig.StartExample(b, append([]string{"routes:", settings + "\nroutes:"}, withPublicKey...)...)
				return trafficOn(s, rsaTokens(liveTokens/2), "in turn").side(name, s.Front(kind)[0], liveTokens)
			}
			sides := []*side{with("on", "sessions: {idle_timeout: 4h, suspicious: {networks: {}}}"), with("off", "")}
			interleave(b, "requests/s", 50, sides...)
			compare(b, sides[0], sides[1])
			var on, off float64
			for i := range sides[0].samples {
				on, off = on+sides[0].samples[i], off+sides[1].samples[i]
			}
			say(b, "on / off, over all rounds = %.3f", on/off)
		})
	}
}

// BenchmarkGatewayFlood overloads real gateways with forged tokens.
func BenchmarkGatewayFlood(b *testing.B) {
	s := rig.StartExample(b, withPublicKey...)
	forged, good := make([]string, manyTokens), lab.TokenSpec{Alg: "RS256"}.Sign()
	for i := range forged {
		forged[i] = lab.Mint(nil) // The policy has no secret.
	}
	flood := trafficOn(s, forged, "random")
	for _, g := range s.Front(rig.Traefik, rig.Envoy) {
		judge, sent := map[bool]*proc.Process{true: g.Process, false: s.Process}[g.Kind.Follows], 0
		for round := range 3 {
			output := flood.wrk(g, 8, round)
			count := wrkResult.FindStringSubmatch(output)[1]
			if sent += lab.Must(strconv.Atoi(count)); !strings.Contains(output, "responses: "+count) {
				b.Fatal("a forged token was admitted:\n", output)
			}
			rig.Expect(b, []*rig.Gateway{g}, good, "allow")
			say(b, "%s: %.0f MB after %d forged tokens", g.Name, residentMB(judge), sent)
		}
	}
}
