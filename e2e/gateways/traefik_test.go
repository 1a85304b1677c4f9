//go:build e2e

package gateways

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestAHundredTraefikReloadsLeakNothingAndFailNoRequest(t *testing.T) {
	s := rig.StartExample(t)
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	gateways := s.Via(wire).Front(rig.External("traefik", true, site.TraefikPort, func(place site.Site) (*proc.Process, error) {
		return place.Traefik("traefik-dynamic.yaml", "providers:\n", "api: {debug: true}\nproviders:\n  providersThrottleDuration: 1ms\n")
	}))
	g, original := gateways[0], gateways[0].Dynamic()
	reload := func(round int) {
		routers := fmt.Sprintf("  routers:\n    debug: {rule: 'Path(`/debug/vars`) && Query(`round`, `%d`)', service: api@internal}\n", round)
		for i := range 19 {
			routers += fmt.Sprintf("    r%d: {rule: 'Path(`/r%[1]d`)', middlewares: [rescind], service: app}\n", i)
		}
		g.ReplaceDynamic(strings.Replace(original, "  routers:\n", routers, 1))
		lab.Await(t, "the reload", func() bool { return g.Get(fmt.Sprint("/debug/vars?round=", round), "").Field("Goroutines2") != "" })
	}
	goroutines := func(round int) int {
		return lab.Must(strconv.Atoi(g.Get(fmt.Sprint("/debug/vars?round=", round), "").Field("Goroutines2")))
	}

	stop := rig.Load(t, gateways, lab.Mint(nil))
	reload(0)
	before := goroutines(0)
	for round := 1; round <= 100; round++ {
		reload(round)
		token := lab.Mint(nil)
		if receipt := s.Revoke(operator.ByToken(token)); receipt.Gateways.Total != 2 {
			t.Fatalf("got %+v", receipt)
		}
		rig.Expect(t, gateways, token, "token_revoked")
	}
	stop()
	lab.Await(t, "goroutines are as before", func() bool { return goroutines(100) < before+20 })
	if t.Logf("goroutines: %d, then %d", before, goroutines(100)); wire.Connections() > 2 {
		t.Errorf("%d connections to the server", wire.Connections())
	}
}

func TestTraefikTakesSettingsAsTheStringsThatLabelsGive(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	servers := fmt.Sprintf(`"http://%s, http://127.0.0.1:9003/"`, proc.Address(proc.FreePort()))
	gateways := s.Front(after(rig.TraefikWith("traefik", true, "traefik-dynamic.yaml",
		"servers: [http://127.0.0.1:9003]", "name: 7\n          servers: "+servers,
		`key: '{{ env "RESCIND_GATEWAY_KEY" }}'`, "keyfile: "+s.Path("edge.key")), func() { s.Write("edge.key", "\ufeff"+lab.GatewayKey+"\r\n") }))
	token := lab.Mint(nil)
	s.Revoke(operator.ByToken(token))
	rig.Expect(t, gateways, token, "token_revoked")
	if first := s.Gateways()[0]; first.Name != "7" || first.Type != "traefik" {
		t.Errorf("got %+v", first)
	}
}

// after runs a step once the gateway has started.
func after(k rig.GatewayKind, step func()) rig.GatewayKind {
	start := k.Start
	k.Start = func(g *rig.Gateway) { start(g); step() }
	return k
}

func TestATraefikThatShutsDownIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "after: 60s", "after: 1h")
	g := s.Front(rig.External("traefik", true, site.TraefikPort, func(place site.Site) (*proc.Process, error) {
		return place.Traefik("traefik-dynamic.yaml")
	}))[0]
	lab.Check(t, g.Process.Stop())
	s.Revoke(operator.ByToken(lab.Mint(nil)))
}
