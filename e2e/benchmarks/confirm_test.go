package benchmarks

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/feed"
)

// BenchmarkConfirm makes one write at a time. It starts with the server and two real
// Traefiks, and then adds compiled followers, all on the same two cores.
func BenchmarkConfirm(b *testing.B) {
	b.Run("embedded", func(b *testing.B) { measureConfirm(b, rig.StartExample(b)) })
	b.Run("redis", func(b *testing.B) {
		s := rig.NewFleetServer(b, "a", lab.StartRedis(b).URL())
		s.Start()
		measureConfirm(b, s)
	})
}

func measureConfirm(b *testing.B, s *rig.Server) {
	s.Front(rig.Traefik, rig.Traefik)
	var following sync.WaitGroup
	b.Cleanup(following.Wait)
	for _, gateways := range []int{3, 21, 201} {
		for i := len(s.Gateways()); i < gateways; i++ {
			follower := feed.NewFollower(feed.Config{
				Servers: []string{s.API.Server}, Key: func() (string, error) { return lab.GatewayKey, nil }, Transport: &http.Transport{},
				Name: fmt.Sprint("follower-", i), Type: "bench", Report: func(error) {},
			})
			following.Go(func() { follower.Run(b.Context()) })
		}
		lab.Await(b, "the followers have loaded the list", func() bool {
			return lab.Must(s.TryRevoke(service.Request{Kind: "token", Value: service.Text(lab.Unique())})).Gateways.Confirmed == gateways
		})

		write := func(wait bool) *side {
			return &side{name: fmt.Sprintf("%d gateways, wait=%v", gateways, wait), measure: func() float64 {
				var receipt service.Receipt
				seconds := secondsFor(func() {
					lab.Check(b, s.Call("POST", fmt.Sprint("/v1/revocations?wait=", wait), service.Request{Kind: "token", Value: service.Text(lab.Unique())}, &receipt))
				})
				if wait && receipt.Gateways.Confirmed != gateways {
					b.Fatalf("got %+v", receipt)
				}
				s.Revoke(service.Request{Kind: "token", Value: service.Text(lab.Unique())}) // The fleet is at rest for the next.
				return seconds * 1e6
			}}
		}
		confirmed, unconfirmed := write(true), write(false)
		interleave(b, "µs", 300, confirmed, unconfirmed)
		say(b, "p99: %.0f µs confirmed, and %.0f µs not", quantile(confirmed.samples, 0.99), quantile(unconfirmed.samples, 0.99))
		compare(b, confirmed, unconfirmed)
	}
}
