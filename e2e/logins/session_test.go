package logins

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
)

// onBothStores runs a test behind Envoy and the plugin. On Redis, each has a server of its own.
func onBothStores(t *testing.T, settings string, test func(*testing.T, *rig.Server, []*rig.Gateway)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		s := rig.StartExample(t, lab.WithSessions(settings)...)
		test(t, s, s.Front(rig.BothGateways()...))
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		a, b := rig.StartPair(t, lab.StartRedis(t).URL(), lab.WithSessions(settings)...)
		test(t, a, append(a.Front(rig.Envoy), b.Front(rig.Traefik)...))
	})
}

func TestASessionLivesWhileAnyGatewaySeesItAndEndsWhenNoneDoes(t *testing.T) {
	onBothStores(t, "idle_timeout: 2s", func(t *testing.T, s *rig.Server, gateways []*rig.Gateway) {
		busy, idle := lab.Mint(claims{"sub": "busy"}), lab.Mint(claims{"sub": "idle"})
		rig.Expect(t, gateways, busy, "allow")
		rig.Expect(t, gateways, idle, "allow")
		s.AwaitEnd("idle", "idle_timeout", func() { rig.Expect(t, gateways[1:], busy, "allow") })
		rig.Expect(t, gateways, busy, "allow")
		rig.ExpectSoon(t, gateways, "/orders", idle, "session_revoked")

		s.AwaitEnd("busy", "idle_timeout", func() {})
		rig.ExpectSoon(t, gateways, "/orders", busy, "session_revoked")
		if d := s.Devices("busy")[0]; !d.Ended || d.EndedReason != "idle_timeout" {
			t.Errorf("got %+v", d)
		}
	})
}

func TestAnOutageLogsNoActiveUserOut(t *testing.T) {
	t.Parallel()
	edits := append(lab.WithSessions("idle_timeout: 2s"), "then: deny", "then: allow")
	outlast := func(t *testing.T, s *rig.Server, gateways []*rig.Gateway, begin, end func()) {
		active, idle := lab.Mint(claims{"sub": "active"}), lab.Mint(claims{"sub": "idle"})
		rig.Expect(t, gateways, active, "allow")
		rig.Expect(t, gateways, idle, "allow")
		s.AwaitDevices("idle", 1)
		use := func() { rig.Expect(t, gateways, active, "allow") }
		begin()
		long := time.Now().Add(9 * time.Second) // Beyond the timeout and its slack.
		lab.Await(t, "a long outage", func() bool { use(); return time.Now().After(long) })
		end()
		lab.Await(t, "the recovery", func() bool { use(); return s.Call("GET", "/v1/audit", nil, new(any)) == nil })
		s.AwaitEnd("idle", "idle_timeout", use)
		if events := s.Audit("user=active"); len(events) != 0 {
			t.Errorf("got %+v", events[0])
		}
	}
	t.Run("of the server", func(t *testing.T) {
		t.Parallel()
		s := rig.StartExample(t, edits...)
		outlast(t, s, s.Front(rig.Traefik), func() { s.Kill() }, s.Start)
	})
	t.Run("between a plugin and its server", func(t *testing.T) {
		t.Parallel()
		s := rig.StartExample(t, edits...)
		wire := lab.NewLink(t, s.Ports[site.APIPort])
		outlast(t, s, s.Via(wire).Front(rig.Traefik), wire.Sever, wire.Restore)
	})
	t.Run("between one server and Redis", func(t *testing.T) {
		t.Parallel()
		redis := lab.StartRedis(t)
		wire := lab.NewLink(t, redis.Port)
		a, b := rig.NewFleetServer(t, "a", redis.URL(), edits...), rig.NewFleetServer(t, "b", "redis://"+proc.Address(wire.Port), edits...)
		rig.StartAll(a, b)
		outlast(t, a, b.Front(rig.Envoy), wire.Sever, wire.Restore)
	})
}

func TestUsersSeeAndEndTheirOwnDevicesOnly(t *testing.T) {
	onBothStores(t, "", func(t *testing.T, s *rig.Server, gateways []*rig.Gateway) {
		for i, g := range gateways {
			user, stranger := lab.Unique(), lab.Mint(nil)
			laptop, phone, tablet := lab.JustLoggedIn(user), lab.Mint(claims{"sub": user}), lab.Mint(claims{"sub": user, "sid": nil})
			list := func(token string) []session.Device {
				var reply session.Devices
				lab.Check(t, json.Unmarshal([]byte(g.Want(g.Get("/auth/sessions", token), "status 200").Body), &reply))
				return reply.Sessions
			}
			end := func(token, id string) lab.Answer {
				return lab.Send(http.MethodDelete, g.URL("/auth/sessions/"+id), token, "")
			}

			other := gateways[1-i]
			other.Want(other.GetFrom(7, phone, "User-Agent: <Phone>", "X-Forwarded-For: 203.0.113.1"), "allow")
			seen := s.AwaitDevices(user, 1)[0]
			if mine := list(laptop); len(mine) != 2 || !mine[0].Current || mine[1].Current || mine[1].UserAgent != "<Phone>" || mine[1].Network != "127.0.7.0/24" {
				t.Fatalf("%s: got %+v", g.Name, mine)
			}
			if theirs := list(stranger); len(theirs) != 1 || theirs[0].ID == seen.ID {
				t.Errorf("%s: got %+v", g.Name, theirs)
			}
			g.Want(end(stranger, seen.ID), "status 404")
			rig.Expect(t, gateways, phone, "allow")
			g.Want(end(laptop, seen.ID), "status 204")
			rig.Expect(t, gateways, phone, "session_revoked")
			rig.Expect(t, gateways, laptop, "allow")

			rig.Expect(t, gateways, tablet, "allow")
			s.AwaitDevices(user, 3)
			if got := g.Want(g.LogOutAll(laptop), "status 200").Field("revoked_tokens_count"); got != "2" {
				t.Errorf("%s: logout of all devices ended %s", g.Name, got)
			}
			if mine := list(lab.JustLoggedIn(user)); len(mine) != 1 {
				t.Errorf("%s: got %+v", g.Name, mine)
			}
		}
	})
}

func TestOperatorsEndSessionsAndADeletionErasesThem(t *testing.T) {
	onBothStores(t, "max_per_user: 2", func(t *testing.T, s *rig.Server, gateways []*rig.Gateway) {
		var tokens []string
		for age := range int64(3) {
			tokens = append(tokens, lab.Mint(claims{"sub": "alice", "auth_time": time.Now().Unix() - 500 + age}))
			rig.Expect(t, gateways, tokens[age], "allow")
			s.AwaitDevices("alice", len(tokens))
		}
		s.AwaitEnd("alice", "session_limit", func() {})
		rig.ExpectSoon(t, gateways, "/orders", tokens[0], "session_revoked")
		rig.Expect(t, gateways, tokens[1], "allow")

		latest := s.Devices("alice")[0].ID
		s.MustRun("sessions", "alice", "--end", latest)
		rig.Expect(t, gateways, tokens[2], "session_revoked")
		if printed := s.MustRun("sessions", "alice"); !strings.Contains(printed, latest) || !strings.Contains(printed, "session_limit") {
			t.Errorf("got %s", printed)
		}

		s.Revoke(service.Request{Kind: "ban", Value: "alice", Reason: "account_deletion"})
		s.AwaitDevices("alice", 0)
		rig.Expect(t, gateways, tokens[1], "banned")
	})
}

func TestSuspiciousUseIsCaughtAndOrdinaryUseIsNot(t *testing.T) {
	const rules = "suspicious: {networks: {more_than: 2, then: revoke}, refresh_reuse: {grace: 3s, then: revoke}}"
	onBothStores(t, rules, func(t *testing.T, s *rig.Server, gateways []*rig.Gateway) {
		phone, tabs := lab.Mint(claims{"sub": "honest"}), lab.Mint(claims{"sub": "honest", "token_type": "refresh"})
		lab.InParallel(2, 2, func(i int) { gateways[i].Want(gateways[i].Refresh(tabs), "allow") })
		for i := range 8 {
			g := gateways[i/2%2]
			g.Want(g.GetFrom(byte(1+i%2), phone, fmt.Sprintf("X-Forwarded-For: 203.0.%d.1", i)), "allow")
		}

		for _, g := range gateways {
			user := lab.Unique()
			stolen := lab.Mint(claims{"sub": user})
			for network := range byte(3) {
				g.Want(g.GetFrom(1+network, stolen), "allow")
			}
			s.AwaitEnd(user, "suspicious_activity", func() {})
			rig.ExpectSoon(t, gateways, "/orders", stolen, "session_revoked")

			user = lab.Unique()
			reused := lab.Mint(claims{"sub": user, "sid": user, "token_type": "refresh"})
			lab.Await(t, "the reuse is caught", func() bool { return g.Refresh(reused).Outcome() == "session_revoked" })
			rig.ExpectSoon(t, gateways, "/orders", lab.Mint(claims{"sub": user, "sid": user}), "session_revoked")
			if e := s.Audit("user=" + user)[0]; e.Risk != "HIGH_RISK" || !strings.Contains(string(e.Metadata), "refresh_reuse") {
				t.Errorf("got %+v", e)
			}
		}
		if events := s.Audit("user=honest"); len(events) != 0 || len(s.Devices("honest")) != 2 {
			t.Errorf("%d events", len(events))
		}
	})
}

func TestEveryGatewayGivesTheClientsNetworkAndARuleOnlyAlertsByDefault(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, lab.WithSessions("suspicious: {networks: {more_than: 1}}")...)
	for _, g := range s.Front(rig.AllGateways...) {
		user := lab.Unique()
		token := lab.Mint(claims{"sub": user})
		g.Want(g.GetFrom(5, token, "X-Forwarded-For: 203.0.113.1"), "allow")
		if got := s.AwaitDevices(user, 1)[0].Network; got != "127.0.5.0/24" {
			t.Errorf("%s: got %q", g.Name, got)
		}
		g.Want(g.GetFrom(6, token), "allow")
		lab.Await(t, "an alert", func() bool { return len(s.Audit("event=suspicious_activity&user="+user)) == 1 })
		g.Want(g.Get("/auth/sessions", token), "status 200")
	}
}

func TestAShorterTimeoutReachesSessionsThatAreAlreadyIdle(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, lab.WithSessions("idle_timeout: 4h, max_users: 1")...)
	gateways := s.Front(rig.Compiled)
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "alice"}), "allow")
	s.AwaitDevices("alice", 1)
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "bob"}), "allow")
	lab.Await(t, "the warning", func() bool { return strings.Contains(s.Log(), "max_users") })
	s.Reloaded(func() { s.SetPolicy("config/examples/rescind.yaml", lab.WithSessions("idle_timeout: 1s")...) })
	s.AwaitEnd("alice", "idle_timeout", func() {})
}
