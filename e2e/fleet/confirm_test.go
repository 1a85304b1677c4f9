package fleet

import (
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
)

func TestTheFirstRequestAfterAConfirmationIsRejected(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	gateways := s.Front(rig.BothGateways()...)
	for range 300 {
		token := lab.Mint(nil)
		rig.Expect(t, gateways, token, "allow")
		if receipt := s.Revoke(operator.ByToken(token)); receipt.Gateways.Confirmed != 2 {
			t.Fatalf("got %+v", receipt)
		}
		// The plugin goes first: it is the one that the feed has to reach.
		rig.Expect(t, []*rig.Gateway{gateways[1], gateways[0]}, token, "token_revoked")
	}
}

func TestAGatewayOutOfReachIsPendingThenStaleThenForgotten(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "after: 60s", "after: 4s", "routes:", "confirm_timeout: 300ms\nroutes:\n  - {path: /lenient, stale: allow}")
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	gateways := s.Via(wire).Front(rig.Traefik)
	known, unknown, innocent := lab.Mint(nil), lab.Mint(nil), lab.Mint(nil)
	s.RevokeSoon(operator.ByToken(known))

	wire.Pause()
	receipt := lab.Must(s.TryRevoke(operator.ByToken(unknown)))
	if receipt.Confirmed || receipt.Gateways.Confirmed != 1 || len(receipt.Gateways.Pending) != 1 {
		t.Fatalf("got %+v", receipt)
	}
	for _, g := range s.Gateways() {
		if lagging := g.Name == receipt.Gateways.Pending[0]; lagging != (g.LagMillis > 0) {
			t.Errorf("got %+v", g)
		}
	}

	// Once the server stops waiting for it, it must have stopped admitting.
	s.RevokeSoon(operator.ByToken(unknown))
	rig.Expect(t, gateways, unknown, "unavailable")
	rig.Expect(t, gateways, known, "token_revoked")
	if got := gateways[0].Get("/lenient", innocent); got.UpstreamSaw().Get("X-Rescind-Stale") != "true" {
		t.Errorf("a route that allows staleness got %+v", got)
	}

	wire.Restore()
	rig.ExpectSoon(t, gateways, "/orders", innocent, "allow")
	rig.Expect(t, gateways, unknown, "token_revoked")
}

func TestARestartedServerWaitsForGatewaysThatHaveNotReconnected(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "routes:", "confirm_timeout: 300ms\nroutes:")
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	gateways := s.Via(wire).Front(rig.Traefik)
	wire.Sever()
	for range 2 {
		s.Kill()
		s.Start()
		if receipt := lab.Must(s.TryRevoke(operator.ByToken(lab.Mint(nil)))); receipt.Confirmed || receipt.Gateways.Total != 2 {
			t.Fatalf("got %+v", receipt)
		}
	}
	wire.Restore()
	token := lab.Mint(nil)
	s.RevokeSoon(operator.ByToken(token))
	rig.Expect(t, gateways, token, "token_revoked")
}

func TestAColdGatewayLoadsAListOfSeveralPages(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	users := make([]string, 6000)
	lab.InParallel(len(users), 64, func(i int) {
		users[i] = lab.Unique()
		if _, err := s.TryRevoke(service.Request{Kind: "ban", Value: service.Text(users[i])}); err != nil {
			t.Error(err)
		}
	})
	gateways := s.Front(rig.Traefik)
	for i := 0; i < len(users); i += 50 {
		rig.Expect(t, gateways, lab.Mint(claims{"sub": users[i]}), "banned")
	}
	if listed := len(s.Records()); listed != len(users) {
		t.Errorf("%d records are listed", listed)
	}
}

func TestShutdownLetsAWriteFinish(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "routes:", "confirm_timeout: 20s\nroutes:")
	wire := lab.NewLink(t, s.Ports[site.APIPort])
	s.Via(wire).Front(rig.Compiled)
	wire.Pause()
	var writing sync.WaitGroup
	writing.Go(func() {
		if receipt, err := s.TryRevoke(operator.ByToken(lab.Mint(nil))); err != nil || !receipt.Confirmed {
			t.Errorf("got %+v, %v", receipt, err)
		}
	})
	lab.Await(t, "the write is stored", func() bool { return s.Status().Records == 1 })
	s.Signal(syscall.SIGTERM)
	lab.Await(t, "it is not ready", func() bool { return s.Call("GET", "/readyz", nil, new(any)) != nil })
	if _, err := s.TryRevoke(operator.ByToken(lab.Mint(nil))); err == nil || !strings.Contains(err.Error(), "shutting down") {
		t.Errorf("a new write got %v", err)
	}
	wire.Restore()
	writing.Wait()
	lab.Check(t, s.Wait())
}

func TestExpiredRecordsGoAndTheirTokensStayDead(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "leeway: 30s", "leeway: 0s", "max_token_lifetime: 7d", "max_token_lifetime: 3s")
	gateways := s.Front(rig.BothGateways()...)
	token := lab.Mint(claims{"sub": "alice", "iat": time.Now().Unix()})
	s.Revoke(service.Request{Kind: "user", Value: "alice"})
	ban := s.Revoke(service.Request{Kind: "ban", Value: "bob"})

	lab.Await(t, "the record leaves memory", func() bool { return s.Status().Records == 1 })
	rig.Expect(t, gateways, token, "too_old")

	// A longer lifetime is for new tokens only, now and after a restart.
	s.Reloaded(func() { s.SetPolicy("config/examples/rescind.yaml") })
	s.Kill()
	s.Start()
	rig.ExpectSoon(t, gateways, "/orders", lab.Mint(claims{"iat": time.Now().Unix() + 10}), "allow")
	rig.Expect(t, gateways, token, "too_old")
	if _, kept := s.Records()[ban.ID]; !kept || s.Status().Records != 1 {
		t.Errorf("the store holds %v", s.Records())
	}
}
