package benchmarks

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

// shells has one gateway for each process that a check can run in.
var shells = []rig.GatewayKind{rig.Traefik, rig.Module, rig.Envoy}

// checkingProcess returns the process that holds a gateway's cache.
func checkingProcess(s *rig.Server, g *rig.Gateway) *proc.Process {
	if g.Kind.Follows {
		return g.Process
	}
	return s.Process
}

// BenchmarkCachedTokens fills each shell's cache, and then revokes the issuer of all those tokens.
func BenchmarkCachedTokens(b *testing.B) {
	const count = 60_000
	tokens := make([]string, count)
	lab.InParallel(count, 2, func(i int) {
		ids := claims{"sub": listedID(3 * i), "jti": listedID(3*i + 1), "sid": listedID(3*i + 2), "email": "someone@example.com"}
		tokens[i] = lab.TokenSpec{Alg: "RS256", Claims: ids}.Sign()
	})
	for _, kind := range shells {
		b.Run(kind.Name, func(b *testing.B) {
			s := rig.StartExample(b, withPublicKey...)
			g := s.Front(kind)[0]
			// The first few give the process its buffers.
			trafficOn(s, tokens[:100]).send(g, 2, 0, true)
			before := residentMB(checkingProcess(s, g))
			// Under load, the collector's slack comes and goes. So this takes the most that it sees.
			all, most := trafficOn(s, tokens), 0.0
			for sent, rounds := 0, 0; rounds < 3; most = max(most, residentMB(checkingProcess(s, g))) {
				more, _ := all.send(g, 2, sent, true)
				if sent += more; sent > count {
					rounds++
				}
			}
			say(b, "a cached token of %d bytes takes %.1f KB", len(tokens[0]), (most-before)*1000/count)

			var receipt service.Receipt
			seconds := secondsFor(func() { receipt = s.Revoke(service.Request{Kind: "issuer"}) })
			rig.Expect(b, []*rig.Gateway{g}, tokens[count-1], "issuer_revoked")
			// A cut-off also waits for its own second to end.
			say(b, "the issuer's cut-off took %.2f s, and counted %d of %d tokens", seconds, receipt.Matched, count)
		})
	}
}

// BenchmarkOpaqueCookie sends cookies that hold no token to a route with revoked_only. No value is sent twice in a row.
func BenchmarkOpaqueCookie(b *testing.B) {
	opaque := func(size int) (values []string) {
		for range 200 {
			data := make([]byte, size*3/4)
			lab.Must(rand.Read(data))
			values = append(values, base64.RawURLEncoding.EncodeToString(data))
		}
		return values
	}
	s := rig.StartExample(b, append([]string{"\nroutes:\n", "\nroutes:\n  - {path: /bench, auth: revoked_only}\n"}, withPublicKey...)...)
	for _, g := range s.Front(shells...) {
		b.Run(g.Name, func(b *testing.B) {
			with := func(name string, values []string) *side {
				traffic := trafficOn(s, values)
				traffic.inCookie = true
				return traffic.side(contender{name: name, Gateway: g}, 1, true)
			}
			sides := []*side{with("a known JWT", rsaTokens(200)), with("4 KB", opaque(4<<10)), with("48 KB", opaque(48<<10))}
			interleave(b, "requests/s", 5, sides...)
			compare(b, sides[1], sides[0])
			compare(b, sides[1], sides[2])
		})
	}
}

// BenchmarkOpenRequests times a revocation in Traefik while many streams are open. Their tokens have left the
// cache, as those of long streams do, so each is compared with the list.
func BenchmarkOpenRequests(b *testing.B) {
	s := rig.StartExample(b)
	g := s.Front(rig.Traefik)[0]
	open := 0
	for _, count := range []int{0, 5000} {
		for ; open < count; open++ {
			g.OpenEvents(b, lab.Mint(nil))
		}
		// A new claim name has each stream's token read again, which can take longer than a write waits.
		seconds := secondsFor(func() {
			lab.Check(b, s.Call("POST", "/v1/revocations?wait=false", service.Request{Kind: "claim", Claim: fmt.Sprint("new", count), Value: "x"}, new(any)))
			later := lab.Mint(nil)
			lab.Check(b, s.Call("POST", "/v1/revocations?wait=false", operator.ByToken(later), new(any)))
			rig.ExpectSoon(b, []*rig.Gateway{g}, "/orders", later, "token_revoked")
		})
		say(b, "%d streams: a new claim name took %.1f s", count, seconds)
		revoke := &side{name: fmt.Sprint(count, " streams"), measure: func() float64 {
			return 1000 * secondsFor(func() { s.Revoke(service.Request{Kind: "token", Value: service.Text(lab.Unique())}) })
		}}
		interleave(b, "ms", 21, revoke)
	}
}
