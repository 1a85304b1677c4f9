package benchmarks

import (
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

// BenchmarkTracking runs for several minutes, so that every token falls due to be reported
// again. Those reports come in bursts, so it is the totals that count. They fall due by the
// clock and a side has half of the time, so half of the tokens give the workload's rate of them.
func BenchmarkTracking(b *testing.B) {
	for _, kind := range []rig.GatewayKind{rig.Traefik, rig.Envoy} {
		b.Run(kind.Name, func(b *testing.B) {
			with := func(name, settings string) *side {
				s := rig.StartExample(b, append([]string{"routes:", settings + "\nroutes:"}, withPublicKey...)...)
				return trafficOn(s, rsaTokens(liveTokens/2)).side(contender{name: name, Gateway: s.Front(kind)[0]}, liveTokens, true)
			}
			sides := []*side{with("on", "sessions: {idle_timeout: 4h, suspicious: {networks: {}}}"), with("off", "")}
			interleave(b, "requests/s", 50, sides...)
			compare(b, sides[0], sides[1])
			say(b, "on / off, over all rounds = %.3f", sum(sides[0].samples)/sum(sides[1].samples))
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
	flood := trafficOn(s, forged)
	for _, g := range s.Front(rig.Traefik, rig.Envoy) {
		judge, sent := checkingProcess(s, g), 0
		for range 3 {
			count, _ := flood.send(g, 8, sent, false)
			sent += count
			rig.Expect(b, []*rig.Gateway{g}, good, "allow")
			say(b, "%s: %.0f MB after %d forged tokens", g.Name, residentMB(judge), sent)
		}
	}
}
