package fleet

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

func TestAWriteWaitsForTheWholeFleet(t *testing.T) {
	t.Parallel()
	a, b := rig.StartPair(t, lab.StartRedis(t).URL(), "after: 60s", "after: 5s", "routes:", "confirm_timeout: 500ms\nroutes:")
	wire := lab.NewLink(t, b.Ports[site.APIPort])
	gateways := append(b.Front(rig.Envoy), b.Via(wire).Front(rig.Traefik)...)

	token := lab.Mint(nil)
	if receipt := a.RevokeSoon(operator.ByToken(token)); receipt.Gateways.Total != 3 {
		t.Fatalf("got %+v", receipt)
	}
	rig.Expect(t, gateways, token, "token_revoked")
	for _, g := range a.Gateways() {
		if g.PolicyVersion != a.Status().PolicyVersion {
			t.Errorf("got %+v", g)
		}
	}

	wire.Pause()
	if receipt := lab.Must(a.TryRevoke(operator.ByToken(lab.Mint(nil)))); receipt.Confirmed || !slices.ContainsFunc(receipt.Gateways.Pending, func(name string) bool { return len(name) > 1 }) {
		t.Errorf("with the other server's plugin cut off: %+v", receipt)
	}
	wire.Restore()
	a.RevokeSoon(operator.ByToken(lab.Mint(nil)))

	b.Kill()
	if receipt := lab.Must(a.TryRevoke(operator.ByToken(lab.Mint(nil)))); len(receipt.Gateways.Pending) != 2 || !slices.Contains(receipt.Gateways.Pending, "b") {
		t.Errorf("with the other server dead: %+v", receipt)
	}
	token = lab.Mint(nil)
	if receipt := a.RevokeSoon(operator.ByToken(token)); receipt.Gateways.Total != 1 {
		t.Errorf("got %+v", receipt)
	}
	rig.Expect(t, gateways, token, "unavailable")
}

func TestThePluginFailsOverAndAServerThatLeavesIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t)
	wire := lab.NewLink(t, redis.Port)
	edits := []string{"after: 60s", "after: 6s", "routes:", "confirm_timeout: 3s\nroutes:"}
	a, b := rig.NewFleetServer(t, "a", "redis://"+proc.Address(wire.Port), edits...), rig.NewFleetServer(t, "b", redis.URL(), edits...)
	rig.StartAll(a, b)
	gateways := a.Front(rig.PluginFor(a.API.Server, b.API.Server))
	stop := rig.Load(t, gateways, lab.Mint(nil))

	// First its server loses Redis, and then its new one shuts down.
	wire.Sever()
	token := lab.Mint(nil)
	b.RevokeSoon(operator.ByToken(token))
	rig.Expect(t, gateways, token, "token_revoked")
	wire.Restore()
	a.RevokeSoon(operator.ByToken(lab.Mint(nil)))

	lab.Check(t, b.Stop())
	token = lab.Mint(nil)
	if receipt := a.Revoke(operator.ByToken(token)); receipt.Gateways.Total != 2 {
		t.Errorf("got %+v", receipt)
	}
	rig.Expect(t, gateways, token, "token_revoked")
	stop()
}

func TestAnOutageOfRedis(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t)
	wire := lab.NewLink(t, redis.Port)
	s := rig.NewFleetServer(t, "a", "redis://"+proc.Address(wire.Port), "after: 60s", "after: 5s")
	rig.StartAll(s)
	gateways := s.Front(rig.EnvoyWith("failing-open", "envoy.yaml", "failure_mode_allow: false", "failure_mode_allow: true"), rig.Traefik)
	revoked, good := lab.Mint(nil), lab.Mint(nil)
	s.Revoke(operator.ByToken(revoked))

	wire.Sever()
	rig.Expect(t, gateways, good, "allow")
	if _, err := s.TryRevoke(operator.ByToken(lab.Mint(nil))); lab.StatusOf(err) != http.StatusServiceUnavailable {
		t.Errorf("a write got %v", err)
	}
	rig.ExpectSoon(t, gateways, "/orders", good, "unavailable")
	rig.Expect(t, gateways, revoked, "token_revoked")
	for _, g := range gateways {
		if got := g.Get("/orders", good); got.Field("reason") != "stale" || got.Header.Get("Retry-After") == "" {
			t.Errorf("%s: got %+v", g.Name, got)
		}
		if got, want := g.Get("/catalog/a", good).Outcome()+" "+g.Get("/catalog/a", revoked).Outcome(), "allow token_revoked"; got != want {
			t.Errorf("%s: a route that allows staleness got %s", g.Name, got)
		}
	}
	// Restarting it, or taking it out of service, would only make things worse.
	if alive, ready := s.MustRun("health"), s.MustRun("health", "--ready"); alive+ready != "ok\nstale\n" || len(s.Records()) != 1 {
		t.Errorf("got %q and %q", alive, ready)
	}

	// A reload that needs nothing of the store applies, but cannot make a gateway fresh.
	s.Write("rescind.yaml", strings.NewReplacer("after: 5s", "after: 1h", `"${SHOP_SECRET}"`, `["${SHOP_SECRET}", "${OLD_SHOP_SECRET}"]`).Replace(lab.WithOpenRoute(s.Read("rescind.yaml"), "/new")))
	rig.ExpectSoon(t, gateways, "/new", "", "allow")
	rig.Expect(t, gateways, good, "unavailable")

	s.Kill()
	s.Launch()
	if _, err := s.Run("health", "--ready"); err == nil || s.MustRun("health") != "ok\n" {
		t.Error("a server without Redis is ready, or is not alive")
	}
	rig.ExpectSoon(t, gateways, "/healthz", "", "allow")
	rig.Expect(t, gateways[:1], good, "unavailable")
	wire.Restore()
	rig.ExpectSoon(t, gateways, "/orders", good, "allow")
	rig.Expect(t, gateways, revoked, "token_revoked")
}

func TestAReloadThatNeedsRedisWaitsForIt(t *testing.T) {
	t.Parallel()
	wire := lab.NewLink(t, lab.StartRedis(t).Port)
	s := rig.NewFleetServer(t, "a", "redis://"+proc.Address(wire.Port))
	rig.StartAll(s)
	before := s.Status().PolicyVersion
	wire.Sever()
	if reload := s.Reloaded(func() { s.Write("rescind.yaml", strings.Replace(s.Read("rescind.yaml"), "7d", "8d", 1)) }); len(reload.Problems) != 1 {
		t.Errorf("got %+v", reload)
	}
	wire.Restore()
	lab.Await(t, "the policy applies", func() bool { return s.Status().PolicyVersion != before })
	lab.Await(t, "both attempts are audited", func() bool {
		ids := map[string]bool{} // The start's event is stored twice if the wire was cut before Redis's reply.
		for _, e := range s.Audit("event=policy_changed") {
			ids[e.ID] = true
		}
		return len(ids) == 3
	})
}

func TestAServerThatFailsToStartHoldsNoWriteUp(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t)
	a := rig.NewFleetServer(t, "a", redis.URL())
	rig.StartAll(a)
	a.Revoke(service.Request{Kind: "ban", Value: "mallory"})
	if printed := rig.NewFleetServer(t, "b", redis.URL(), "name: shop", "name: store").Refusal(); !strings.Contains(printed, "would revive") {
		t.Errorf("it printed %s", printed)
	}
	a.Revoke(operator.ByToken(lab.Mint(nil)))
}

func TestAFlushRevivesNothingAndUndoesNoLift(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t, "maxmemory-policy allkeys-lru")
	a, b := rig.StartPair(t, redis.URL(), "max_token_lifetime: 7d", "max_token_lifetime: 1m")
	if !strings.Contains(a.Log(), "allkeys-lru") {
		t.Error("there is no warning of the eviction policy")
	}
	a.Reloaded(func() {
		a.Write("rescind.yaml", strings.Replace(a.Read("rescind.yaml"), "lifetime: 1m", "lifetime: 7d", 1))
	})
	a.Revoke(service.Request{Kind: "ban", Value: "mallory", Reason: "security_incident"})
	b.Lift(a.Revoke(service.Request{Kind: "ban", Value: "alice"}).ID)
	before := a.Records()

	lab.Must(redis.Do("FLUSHALL"))
	c := rig.NewFleetServer(t, "c", redis.URL())
	rig.StartAll(c)
	a.Kill()
	b.Kill()
	if after := c.Records(); fmt.Sprint(after) != fmt.Sprint(before) || c.Status().Records != 2 {
		t.Errorf("got %v, want %v", after, before)
	}
	// The old, short lifetime still binds tokens from that time.
	rig.Expect(t, c.Front(rig.Compiled), lab.Mint(nil), "too_old")
}

func TestRedisWithTLSAndALimitedUser(t *testing.T) {
	t.Parallel()
	s, port := rig.NewServer(t, "config/examples/rescind.yaml"), proc.FreePort()
	s.WriteCertificate("redis")
	s.WriteCertificate("client")
	lab.StartRedis(t, fmt.Sprint("tls-port ", port), "tls-cert-file "+s.Path("redis.pem"), "tls-key-file "+s.Path("redis.key"), "tls-ca-cert-file "+s.Path("client.pem"),
		"user default off", "user app on >p@ss#word ~shop:* "+documentedACL(t),
		// Managed services often take these away.
		`rename-command CLIENT ""`, `rename-command CONFIG ""`)
	s.SetPolicy("config/examples/rescind.yaml", "path: data", fmt.Sprintf(`url: "rediss://127.0.0.1:%d/3"
  username: app
  password: "p@ss#word"
  prefix: "shop:"
  tls: {ca_file: redis.pem, cert_file: client.pem, key_file: client.key}`, port))
	s.Start()
	s.Revoke(operator.ByToken(lab.Mint(nil)))
	if log := s.Log(); strings.Contains(log, "p@ss") || strings.Contains(log, "level=WARN") || strings.Contains(log, "level=ERROR") {
		t.Errorf("the log has:\n%s", log)
	}
}

// documentedACL returns the commands that the manual tells operators to allow.
func documentedACL(t *testing.T) string {
	_, rest, found := strings.Cut(lab.ReadFile(t, "../../docs/fleet.md"), "~rescind:* ")
	if !found {
		t.Fatal("the manual has no ACL")
	}
	commands, _, _ := strings.Cut(rest, "\n")
	return commands
}
