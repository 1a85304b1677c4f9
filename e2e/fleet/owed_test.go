package fleet

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

// logOutInVain returns another token of the session that it has tried to end.
func logOutInVain(g *rig.Gateway) string {
	session := lab.Unique()
	got := g.Post("/auth/logout", lab.Mint(claims{"sid": session}), "")
	if got.Status != http.StatusServiceUnavailable || !strings.Contains(got.Body, "not_stored") {
		g.T.Errorf("%s: got %+v", g.Name, got)
	}
	return lab.Mint(claims{"sid": session})
}

func TestALogoutThatCouldNotBeStoredIsOnceThatIsPossible(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t)
	s := rig.NewFleetServer(t, "a", redis.URL())
	s.Start()
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	followers := s.Via(wire).Front(rig.Traefik, rig.Module)
	all := append(s.Front(rig.Envoy), followers...)
	setMemory := func(most string) func() {
		return func() { lab.Must(redis.Do("CONFIG", "SET", "maxmemory", most)) }
	}
	for _, outage := range []struct {
		begin, end func()
		gateways   []*rig.Gateway
	}{
		{wire.Sever, wire.Restore, followers},
		{s.Kill, s.Start, followers},
		{setMemory("1"), setMemory("0"), all},
	} {
		outage.begin()
		var siblings []string
		for _, g := range outage.gateways {
			siblings = append(siblings, logOutInVain(g))
		}
		outage.end()
		for _, token := range siblings {
			rig.ExpectSoon(t, all, "/orders", token, "session_revoked")
		}
		rig.ExpectSoon(t, all, "/orders", lab.Mint(nil), "allow")
	}
	if events := s.Audit("event=logout"); len(events) != 7 {
		t.Errorf("7 logouts have %d events", len(events))
	}
}

func TestALateLogoutOfAUserSparesTheLoginInBetween(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "routes:", "routes:\n  - {path: /leave, action: logout, scope: user}")
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	gateways := s.Via(wire).Front(rig.Traefik)
	wire.Sever()
	gateways[0].Want(gateways[0].Post("/leave", lab.Mint(claims{"sub": "mia"}), ""), "unavailable")
	lab.NextSecond(t)
	since := lab.Mint(claims{"sub": "mia", "iat": time.Now().Unix()})
	lab.NextSecond(t)
	wire.Restore()
	rig.ExpectOf(t, gateways, claims{"sub": "mia"}, "user_revoked")
	rig.Expect(t, gateways, since, "allow")
}

func TestALogoutOutlastsAFullDisk(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	gateways := s.Front(rig.AllShells()...)
	// A limit on file size fails writes as a full disk does, and needs no privileges.
	limitFiles := func(bytes string) {
		lab.Check(t, exec.Command("prlimit", fmt.Sprint("--pid=", s.Pid()), "--fsize="+bytes+":").Run())
	}
	limitFiles("0")
	var siblings []string
	for _, g := range gateways {
		siblings = append(siblings, logOutInVain(g))
	}
	limitFiles("unlimited")
	for _, token := range siblings {
		rig.ExpectSoon(t, gateways, "/orders", token, "session_revoked")
	}
}

// BenchmarkFrozenServer has how long that takes.
func TestEveryShellLeavesAFrozenServerAndLosesNoRequest(t *testing.T) {
	t.Parallel()
	a, b := rig.StartPair(t, lab.StartRedis(t).URL())
	servers := []string{a.API.Server, b.API.Server}
	gateways := a.Front(rig.EnvoyFor(b), rig.PluginFor(servers...), rig.ModuleFor(servers...))
	b.RevokeSoon(operator.ByToken(lab.Mint(nil)))
	stop := rig.Load(t, gateways, lab.Mint(nil))
	a.AwaitChecks()
	b.AwaitChecks()

	a.Signal(syscall.SIGSTOP)
	lab.InParallel(36, 36, func(i int) {
		g, token := gateways[i%len(gateways)], lab.Mint(nil)
		g.Want(g.Post("/auth/logout", token, ""), "status 204")
		rig.ExpectSoon(t, gateways, "/orders", token, "token_revoked")
	})
	stop()
}
