package fleet

import (
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestNoGatewayAdmitsATokenAfterAnyOfThreeThousandConfirmations(t *testing.T) {
	a, b := rig.StartPair(t, lab.StartRedis(t).URL(), "routes:", "confirm_timeout: 20s\nroutes:")
	gateways := append(b.Front(rig.Traefik, rig.EnvoyWith("envoy-b", "envoy.yaml")), a.Front(rig.EnvoyWith("envoy-a", "envoy.yaml"))...)
	lab.InParallel(3000, 200, func(i int) {
		token := lab.Mint(nil)
		if got := gateways[i%3].Get("/orders", token).Outcome(); got != "allow" {
			t.Errorf("before the revocation, %s answered %s", gateways[i%3].Name, got)
		}
		if receipt, err := []*rig.Server{a, b}[i%2].TryRevoke(operator.ByToken(token)); err != nil || !receipt.Confirmed || receipt.Gateways.Total != 3 {
			t.Errorf("got %+v, %v", receipt, err)
		}
		for _, g := range gateways {
			if got := g.Get("/orders", token).Outcome(); got != "token_revoked" {
				t.Errorf("after the confirmation, %s answered %s", g.Name, got)
			}
		}
	})
}

var commandsProcessed = regexp.MustCompile(`total_commands_processed:(\d+)`)

func TestChecksCostRedisNothing(t *testing.T) {
	redis := lab.StartRedis(t)
	s := rig.NewFleetServer(t, "a", redis.URL())
	s.Binary = rig.PlainBinary(proc.Root())
	rig.StartAll(s)
	gateways := s.Front(rig.Envoy, rig.Traefik)
	tokens := make([]string, 1000)
	for i := range tokens {
		tokens[i] = lab.Mint(nil)
	}
	s.Revoke(operator.ByToken(tokens[0]))
	commandsDuring := func(work func()) int {
		count := func() int {
			return lab.Must(strconv.Atoi(commandsProcessed.FindStringSubmatch(lab.Must(redis.Do("INFO", "stats")))[1]))
		}
		before := count()
		work()
		return count() - before
	}

	const checks = 20_000
	start := time.Now()
	busy := commandsDuring(func() {
		lab.InParallel(checks, 16, func(i int) {
			n := i / 2 % len(tokens)
			if got := gateways[i%2].Get("/bench", tokens[n]).Outcome(); (got == "allow") == (n == 0) {
				t.Errorf("token %d got %s", n, got)
			}
		})
	})
	window := time.Since(start)
	idle := commandsDuring(func() { time.Sleep(window) }) // The wait is the measurement.

	// Both counts are heartbeats, and the windows may hold a few more or fewer.
	if t.Logf("in %s: %d commands with %d checks, %d with none", window.Round(time.Second), busy, checks, idle); busy > idle+checks/100 {
		t.Error("checks reach Redis")
	}
}
