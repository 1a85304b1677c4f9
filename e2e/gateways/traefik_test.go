package gateways

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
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

func TestAnEditOfTheMiddlewareKeepsItsListAndItsWatchOnStreams(t *testing.T) {
	t.Parallel()
	const next = "the-next-gateway-key-0123456789"
	s := rig.StartExample(t, "api_keys:\n", "api_keys:\n  - {name: next, role: gateway, key: "+next+"}\n")
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	wire.Sever()
	g := s.LaunchGateway(rig.ProbedPlugin("http://" + proc.Address(wire.Port)))
	lab.Await(t, "Traefik has routes", func() bool { return g.Get("/rescind/ready", "").Status != http.StatusNotFound })
	g.Want(g.Get("/rescind/ready", ""), "unavailable")
	wire.Restore()
	gateways := []*rig.Gateway{g.AwaitProbe()}
	first, second, bystander := g.OpenSocket(t, lab.Mint(claims{"sub": "first"})), g.OpenEvents(t, lab.Mint(claims{"sub": "second"})), g.OpenSocket(t, lab.Mint(nil))
	stop := rig.Load(t, gateways, lab.Mint(nil))
	edit := func(text, name, user string, stream rig.Stream, members int) {
		t.Helper()
		g.ReplaceDynamic(text)
		lab.Await(t, "the edit", func() bool {
			all := s.Gateways()
			return len(all) == members && slices.ContainsFunc(all, func(each fleet.GatewayStatus) bool { return each.Name == name })
		})
		s.Revoke(service.Request{Kind: "ban", Value: service.Text(user)})
		lab.Await(t, "the stream ends", func() bool { return stream() != nil })
		lab.Check(t, bystander())
	}

	// The old address is dead, so only a follower that has kept its list and its id can pass this.
	wire.Sever()
	edit(rig.WithPluginSettings(strings.ReplaceAll(g.Dynamic(), "http://"+proc.Address(wire.Port), s.API.Server), "edited", next), "edited", "first", first, 2)
	// The probe's middleware stays as it is.
	edit(strings.Replace(g.Dynamic(), "name: edited", "name: alone", 1), "alone", "second", second, 3)
	stop()
}
