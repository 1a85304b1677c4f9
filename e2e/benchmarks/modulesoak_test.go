package benchmarks

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/shared/throttle"
)

// checkedModule has Go check every pointer that crosses to C.
func checkedModule() string {
	return rig.BuildModule("checked", "GOEXPERIMENT=cgocheck2")
}

func TestAShortSoakOfTheModule(t *testing.T) {
	soakModule(t, checkedModule, 15*time.Second, func(*rig.Gateway) {})
}

func BenchmarkModuleSoak(b *testing.B) {
	for name, folder := range map[string]func() string{"plain": rig.ModuleFolder, "cgocheck2": checkedModule} {
		soakModule(b, folder, 5*time.Minute, func(g *rig.Gateway) { say(b, "%s: Envoy has %.0f MB", name, residentMB(g.Process)) })
	}
}

// soakModule has clients hang up at every stage of a request, while tokens are revoked and the listener
// is reloaded. Tokens are short-lived, so that they go as fast as they come.
func soakModule(t testing.TB, folder func() string, duration time.Duration, sample func(*rig.Gateway)) {
	s := rig.StartExample(t, "leeway: 30s", "leeway: 2s", "max_token_lifetime: 7d", "max_token_lifetime: 20s", "max_session_lifetime: 30d", "max_session_lifetime: 1s",
		"store:", "confirm_timeout: 20s\nstore:", "\nroutes:\n", "\nroutes:\n  - {path: /password, on_success: {revoke: session}}\n")
	g := s.Front(rig.ReloadableModule(folder))[0]
	ctx, stop := context.WithTimeout(t.Context(), duration)
	defer stop()
	var aborted atomic.Int64
	var clients sync.WaitGroup
	defer clients.Wait()
	for seed := range uint64(6) {
		clients.Go(func() {
			for random := rand.New(rand.NewPCG(seed, 1)); ctx.Err() == nil && !t.Failed(); throttle.Sleep(ctx, 10*time.Millisecond) {
				token := lab.Mint(claims{"iat": time.Now().Unix() - 1, "exp": time.Now().Unix() + 20})
				ask := func(want string) {
					g.Want(g.SendRaw("GET", "/orders", "example.com", []string{"Authorization: Bearer " + token}), want)
				}
				ask("allow")
				var open []net.Conn
				for _, start := range []string{"GET /slow", "POST /auth/refresh", "POST /auth/logout", "POST /password"}[:2+random.IntN(3)] {
					conn := lab.Must(net.Dial("tcp", proc.Address(g.Port)))
					fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n{}", start, token, 2+random.IntN(2))
					open = append(open, conn)
				}
				hangUp := time.AfterFunc(time.Duration(random.IntN(5000))*time.Microsecond, func() {
					for _, conn := range open {
						conn.Close()
						aborted.Add(1)
					}
				})
				if receipt, err := s.TryRevoke(operator.ByToken(token)); err != nil || !receipt.Confirmed {
					t.Errorf("revoking: %+v, %v", receipt, err)
					hangUp.Reset(0)
				}
				ask("token_revoked")
			}
		})
	}
	reloads := 0
	for sampled := time.Now(); ctx.Err() == nil && !t.Failed(); reloads++ {
		g.ReloadListener()
		if throttle.Sleep(ctx, time.Second); time.Since(sampled) > time.Minute {
			sampled = time.Now()
			sample(g)
		}
	}
	if t.Logf("%d aborted requests, and %d reloads", aborted.Load(), reloads); aborted.Load() == 0 || g.Process.Exited() {
		t.Error("nothing happened, or Envoy has ended")
	}
}
