package rig

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// Load sends requests that must all be admitted, until the returned function is called.
func Load(t *testing.T, gateways []*Gateway, token string) (stop func()) {
	var running sync.WaitGroup
	var stopped atomic.Bool
	var sent atomic.Int64
	for _, g := range slices.Concat(gateways, gateways) {
		running.Go(func() {
			for !stopped.Load() {
				if got := g.Get("/orders", token).Outcome(); got != "allow" {
					t.Errorf("%s failed a request: %s", g.Name, got)
					return
				}
				sent.Add(1)
			}
		})
	}
	stop = sync.OnceFunc(func() {
		stopped.Store(true)
		running.Wait()
		if t.Logf("%d requests under load", sent.Load()); sent.Load() == 0 {
			t.Error("there was no load")
		}
	})
	t.Cleanup(stop)
	return stop
}

// Expect holds every gateway to one outcome for a token.
func Expect(t testing.TB, gateways []*Gateway, token, want string) {
	t.Helper()
	for _, g := range gateways {
		if got := g.Get("/orders", token).Outcome(); got != want {
			t.Fatalf("%s: got %s, want %s", g.Name, got, want)
		}
	}
}

// ExpectSoon waits for every gateway to give one outcome.
func ExpectSoon(t testing.TB, gateways []*Gateway, path, token, want string) {
	t.Helper()
	for _, g := range gateways {
		var got string
		if proc.Await(time.Minute, func() bool { got = g.Get(path, token).Outcome(); return got == want }) != nil {
			t.Fatalf("%s: %s still gets %s, want %s", g.Name, path, got, want)
		}
	}
}

// ExpectOf waits for one outcome for a new token with these claims.
func ExpectOf(t testing.TB, gateways []*Gateway, differences lab.Claims, want string) {
	t.Helper()
	ExpectSoon(t, gateways, "/orders", lab.Mint(differences), want)
}
