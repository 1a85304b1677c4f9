package benchmarks

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

func TestAShortSoak(t *testing.T) {
	soak(t, 15*time.Second, true, func(*rig.Server, []*rig.Gateway) {})
}

// BenchmarkSoak has no reloads, since each would empty the caches and so hide their growth.
func BenchmarkSoak(b *testing.B) {
	start := time.Now()
	soak(b, 20*time.Minute, false, func(s *rig.Server, gateways []*rig.Gateway) {
		say(b, "after %3.0f s: the server %.0f MB, Envoy %.0f MB, Traefik %.0f MB, %d records, %s", time.Since(start).Seconds(),
			residentMB(s.Process), residentMB(gateways[0].Process), residentMB(gateways[1].Process), s.Status().Records,
			regexp.MustCompile(`(?m)^go_(goroutines|memstats_next_gc_bytes) .*`).FindAllString(lab.Send("GET", s.API.Server+"/metrics", "", "").Body, -1))
	})
}

// soak holds real Envoy and real Traefik to the right verdicts, while tokens are revoked. With
// churn, the policy and Traefik's routers are reloaded too, and the issuer rotates its keys. Tokens are
// short-lived, so that records and sessions go as fast as they come.
func soak(t testing.TB, duration time.Duration, churn bool, sample func(*rig.Server, []*rig.Gateway)) {
	name, keys := lab.Unique(), []string{"first", "second", "third"}
	edits := append(lab.WithSessions("retention: 20s, idle_timeout: 20s"),
		"issuer: https://id.example.com", "issuer: ${PROVIDER}/"+name, `secret: "${SHOP_SECRET}"`, "jwks_refresh: 1s",
		"leeway: 30s", "leeway: 2s", "max_token_lifetime: 7d", "max_token_lifetime: 40s", "max_session_lifetime: 30d", "max_session_lifetime: 1s",
		"store:", "confirm_timeout: 20s\nstore:")
	lab.ProviderNamed(name).Publish(keys[0], keys[1])
	s := rig.StartExample(t, edits...)
	gateways := s.Front(rig.Envoy, rig.Traefik)
	routers := gateways[1].Dynamic()

	ctx, stop := context.WithTimeout(t.Context(), duration)
	defer stop()
	var requests, revocations atomic.Int64
	var rotating sync.RWMutex
	signer := 0
	want := func(token, outcome string) {
		for _, g := range gateways {
			if requests.Add(1); g.Want(g.Get("/orders", token), outcome).Outcome() != outcome {
				stop()
			}
		}
	}
	sign := func(key int, id string) string {
		return lab.TokenSpec{Provider: name, Key: keys[key%3], Claims: claims{"sub": id, "jti": id, "sid": id, "iat": time.Now().Unix() - 1}}.Sign()
	}

	var users sync.WaitGroup
	defer users.Wait()
	defer stop()
	for _, kind := range []revocation.Kind{revocation.Token, revocation.Session, revocation.User, revocation.Token} {
		users.Go(func() {
			for ctx.Err() == nil {
				rotating.RLock()
				id := lab.Unique()
				token := sign(signer, id)
				for range 10 {
					want(token, "allow")
				}
				if receipt, err := s.TryRevoke(service.Request{Kind: kind, Value: service.Text(id)}); err != nil || !receipt.Confirmed {
					t.Errorf("revoking: %+v, %v", receipt, err)
					stop()
				}
				revocations.Add(1)
				want(token, string(kind)+"_revoked")
				rotating.RUnlock()
			}
		})
	}

	round, sampled := 0, time.Now()
	for ; ctx.Err() == nil; throttle.Sleep(ctx, 3*time.Second) {
		if time.Since(sampled) > time.Minute {
			sampled = time.Now()
			sample(s, gateways)
		}
		if !churn {
			continue
		}
		round++
		if reload := s.Reloaded(func() {
			s.SetPolicy("config/examples/rescind.yaml", append(slices.Clip(edits), "/healthz", fmt.Sprint("/healthz", round))...)
		}); len(reload.Problems) > 0 {
			t.Fatal(reload.Problems)
		}
		gateways[1].ReplaceDynamic(strings.Replace(routers, "    app:\n", fmt.Sprintf("    app%d:\n", round), 1))

		rotating.Lock()
		signer++
		rotating.Unlock()
		lab.ProviderNamed(name).Publish(keys[signer%3], keys[(signer+1)%3])
		rig.ExpectSoon(t, gateways, "/orders", sign(signer+1, lab.Unique()), "allow")
		rig.ExpectSoon(t, gateways, "/orders", sign(signer+2, lab.Unique()), "bad_signature")
	}
	sample(s, gateways)
	if t.Logf("%d requests, %d revocations, and %d reloads and rotations", requests.Load(), revocations.Load(), round); revocations.Load() == 0 {
		t.Error("nothing happened")
	}
}
