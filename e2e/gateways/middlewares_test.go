package gateways

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A sharedTraefik has several teams' middlewares, beside the example's.
type sharedTraefik struct {
	*rig.Gateway
	example string
}

func startSharedTraefik(s *rig.Server) sharedTraefik {
	g := s.Front(rig.QuickTraefik("traefik"))[0]
	return sharedTraefik{g, g.Dynamic()}
}

// reload gives it these middlewares, and waits until they are in force. A router without a middleware shows that.
func (g sharedTraefik) reload(middlewares ...rig.Middleware) {
	g.T.Helper()
	mark := "/" + lab.Unique()
	router := "  routers:\n    mark: {rule: 'Path(`" + mark + "`)', priority: 100, service: app}\n"
	g.ReplaceDynamic(strings.Replace(rig.WithMiddlewares(g.example, middlewares...), "  routers:\n", router, 1))
	lab.Await(g.T, "the reload", func() bool { return g.Get(mark, "").Outcome() == "allow" })
}

func (g sharedTraefik) expect(token, want string, routes ...string) {
	g.T.Helper()
	for _, route := range routes {
		if got := g.On(route, "/orders", token); got != want {
			g.T.Errorf("%s: got %s, want %s", route, got, want)
		}
	}
}

func settings(server, key string) string {
	return fmt.Sprintf("servers: ['%s'], key: %s", server, key)
}

func pluginsOf(s *rig.Server) []fleet.GatewayStatus {
	return slices.DeleteFunc(s.Gateways(), func(g fleet.GatewayStatus) bool { return g.Type != "traefik" })
}

func TestSixWrongKeysHoldUpNoReload(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	g, before := startSharedTraefik(s), pluginsOf(s)
	teams := []string{"a", "b", "c", "d", "e", "f"}
	var right, wrong []rig.Middleware
	for _, team := range teams {
		right = append(right, rig.Middleware{Name: team, Settings: settings(s.API.Server, lab.GatewayKey)})
		wrong = append(wrong, rig.Middleware{Name: team, Settings: settings(s.API.Server, "a-wrong-key-"+team)})
	}
	g.reload(right...)
	began := time.Now()
	g.reload(wrong...)
	g.reload(append(wrong, rig.Middleware{Name: "new", Settings: settings(s.API.Server, "a-wrong-key")})...)
	if took := time.Since(began); took > 15*time.Second { // A wait of 5 seconds for each would make 30.
		t.Errorf("the reloads took %s", took)
	}

	token := lab.Mint(nil)
	g.expect(token, "unavailable", "new")
	g.expect(token, "allow", append(teams, "usual")...)
	s.Revoke(operator.ByToken(token))
	g.expect(token, "token_revoked", append(teams, "usual")...)
	for _, team := range teams {
		s.AwaitProblems("the middleware " + team + "@file goes on with its earlier settings")
	}
	if log := g.Process.Log(); !strings.Contains(log, "401") || !strings.Contains(log, "a@file goes on with its earlier settings") {
		t.Errorf("Traefik's log:\n%s", log)
	}

	g.reload(right...)
	lab.Await(t, "the problems are over", func() bool { return s.Problems() == "" })
	if after := pluginsOf(s); len(after) != 1 || after[0].ID != before[0].ID {
		t.Errorf("the gateways were %+v, and are %+v", before, after)
	}
}

// Traefik makes middlewares in an order of its own. So each is edited in turn, and in every way.
func TestAnEditTakesNoListAwayWhileNoServerRuns(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	g, revoked, usual := startSharedTraefik(s), lab.Mint(nil), settings(s.API.Server, lab.GatewayKey)
	teams, id := []string{"a", "m", "z"}, pluginsOf(s)[0].ID
	withEdit := func(edited, edit string) (all []rig.Middleware) {
		for _, team := range teams {
			all = append(all, rig.Middleware{Name: team, Settings: map[bool]string{true: edit, false: usual}[team == edited]})
		}
		return all
	}
	g.reload(withEdit("", "")...)
	s.Revoke(operator.ByToken(revoked))
	socket, streaming := g.OpenSocket(t, lab.Mint(claims{"sid": "streaming"})), lab.Mint(claims{"sid": "streaming"})
	s.Kill()
	for _, edit := range []string{settings(s.API.Server, "a-wrong-key"), settings("http://"+proc.Address(proc.FreePort()), lab.GatewayKey), usual + ", name: edited"} {
		for _, team := range teams {
			g.reload(withEdit(team, edit)...)
			g.expect(lab.Mint(nil), "allow", append(teams, "usual")...)
			g.expect(revoked, "token_revoked", append(teams, "usual")...)
		}
	}

	s.Start()
	lab.Await(t, "the edited one has a follower of its own, and the others have theirs", func() bool {
		all := pluginsOf(s)
		return len(all) == 2 && slices.ContainsFunc(all, func(g fleet.GatewayStatus) bool { return g.Name == "edited" && g.ID != id })
	})
	lab.Check(t, socket())
	g.Want(g.Post("/auth/logout", streaming, ""), "status 204")
	lab.Await(t, "the socket ends", func() bool { return socket() != nil })
	g.expect(streaming, "token_revoked", append(teams, "usual")...)
}

func TestAMiddlewareMovesToAnotherDeployment(t *testing.T) {
	t.Parallel()
	first, second := rig.StartExample(t), rig.StartExample(t)
	g, ofFirst, ofSecond := startSharedTraefik(first), lab.Mint(nil), lab.Mint(nil)
	first.Revoke(operator.ByToken(ofFirst))
	socket := g.OpenSocket(t, ofSecond)
	stop := rig.Load(t, []*rig.Gateway{g.Gateway}, lab.Mint(nil))
	g.ReplaceDynamic(strings.ReplaceAll(g.example, first.API.Server, second.API.Server))
	lab.Await(t, "the second deployment waits for Traefik", func() bool { return second.Revoke(operator.ByToken(lab.Mint(nil))).Gateways.Total == 2 })
	second.Revoke(operator.ByToken(ofSecond))
	g.expect(ofSecond, "token_revoked", "usual")
	g.expect(ofFirst, "allow", "usual")
	lab.Await(t, "the socket ends", func() bool { return socket() != nil })
	stop()
}

func TestALogoutThatIsOwedGoesToTheServerThatReplacesALostOne(t *testing.T) {
	t.Parallel()
	lost, next := rig.StartExample(t), rig.StartExample(t)
	g, token := startSharedTraefik(lost), lab.Mint(nil)
	lost.Kill()
	g.Post("/auth/logout", token, "")
	g.ReplaceDynamic(strings.ReplaceAll(g.example, lost.API.Server, next.API.Server))
	lab.Await(t, "the logout is stored", func() bool { return len(next.Audit("event=logout")) == 1 })
	rig.ExpectSoon(t, []*rig.Gateway{g.Gateway}, "/orders", token, "token_revoked")
}

func TestAKeyIsReplacedWhileTheServerRestarts(t *testing.T) {
	t.Parallel()
	const next = "the-next-gateway-key-0123456789"
	s := rig.StartExample(t, "after: 60s", "after: 1h")
	g, token := startSharedTraefik(s), lab.Mint(nil)
	socket := g.OpenSocket(t, token)
	stop := rig.Load(t, []*rig.Gateway{g.Gateway}, lab.Mint(nil))
	lab.Check(t, s.Stop())
	g.Post("/auth/logout", lab.Mint(nil), "")
	g.ReplaceDynamic(rig.WithPluginSettings(g.example, "edited", next))
	s.Env = append(s.Env, "RESCIND_GATEWAY_KEY="+next)
	s.Start()
	lab.Await(t, "the logout is stored", func() bool { return len(s.Audit("event=logout")) == 1 })
	s.Revoke(operator.ByToken(token))
	g.expect(token, "token_revoked", "usual")
	lab.Await(t, "the socket ends", func() bool { return socket() != nil })
	stop()
}
