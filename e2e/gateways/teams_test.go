package gateways

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

const billingHost, supportHost = "billing.example.com", "support.example.com"

func expectAt(t *testing.T, gateways []*rig.Gateway, host, path, token, outcome string) {
	t.Helper()
	for _, g := range gateways {
		if got := g.GetAt(host, path, token); got.Outcome() != outcome {
			t.Errorf("%s, %s%s: got %s, want %s", g.Name, host, path, got.Outcome(), outcome)
		}
	}
}

// The module's example has one virtual host for all, so it also shows what Rescind makes of hosts that the others turn away.
func startTeams(t *testing.T) (*rig.Server, []*rig.Gateway) {
	s := rig.NewTeams(t)
	s.Start()
	return s, s.FrontTeams(supportHost, rig.TeamsEnvoy, rig.TeamsTraefik, rig.Module)
}

func TestEachTeamHasItsOwnRoutesIssuersAndHeaders(t *testing.T) {
	t.Parallel()
	s, gateways := startTeams(t)
	agent, shopper, eve := lab.MintFor("support", lab.Claims{"sub": "sam"}), lab.Mint(lab.Claims{"sub": "ann"}), lab.MintFor("support", lab.Claims{"sub": "eve"})
	for _, g := range gateways {
		if saw := g.Want(g.GetAt(supportHost, "/orders", agent), "allow").UpstreamSaw(); saw.Get("X-Agent") != "sam" || saw.Get("X-User-Id") != "" {
			t.Errorf("%s: support saw %v", g.Name, saw)
		}
		if saw := g.Want(g.GetAt(billingHost, "/orders", shopper), "allow").UpstreamSaw(); saw.Get("X-User-Id") != "ann" {
			t.Errorf("%s: billing saw %v", g.Name, saw)
		}
	}
	expectAt(t, gateways, billingHost, "/orders", agent, "wrong_issuer")
	expectAt(t, gateways, supportHost, "/orders", shopper, "wrong_issuer")
	expectAt(t, gateways, billingHost, "/ledger/", shopper, "wrong_issuer")
	expectAt(t, gateways, "eu."+supportHost, "/orders", eve, "allow")
	s.With(lab.TeamKey("support")).Revoke(lab.Claims{"kind": "ban", "value": "eve"})

	// A catch-all route opens only its own team's hosts. A logout behind it is never reached.
	s.EditTeam("billing", "routes:\n", "routes:\n  - {prefix: /, auth: none}\n")
	s.AwaitPolicy()
	if !strings.Contains(s.Log(), "billing/policy.yaml:18: team billing: routes[2]: is never used, because the route on line 16") {
		t.Error("no warning names both lines")
	}
	if event := s.Audit("event=policy_changed")[0]; event.Team != "billing" || !strings.Contains(string(event.Metadata), `"added":"routes[/]"`) {
		t.Errorf("got %+v with %s", event, event.Metadata)
	}
	expectAt(t, gateways, billingHost, "/orders", "", "allow")
	for _, host := range []string{supportHost, "SUPPORT.example.com", supportHost + ":8443", supportHost + ".", "eu." + supportHost} {
		expectAt(t, gateways, host, "/orders", eve, "banned")
		expectAt(t, gateways, host, "/orders", agent, "allow")
	}
	expectAt(t, gateways[2:], billingHost+":1."+supportHost, "/orders", eve, "bad_host")
	for _, host := range []string{billingHost + ":1." + supportHost, billingHost + "@" + supportHost, "[" + supportHost + "]", supportHost + ":x", "other.example.com"} {
		for _, g := range gateways {
			if got := g.GetAt(host, "/orders", eve); got.Status < 400 {
				t.Errorf("%s, %s: got %d", g.Name, host, got.Status)
			}
		}
	}

	// A broken file changes nothing.
	if team := s.EditTeam("billing", "auth: none", "auth: no"); len(team.Problems) != 1 || !strings.Contains(s.MustRun("status"), team.Problems[0]) {
		t.Errorf("got %+v", team)
	}
	expectAt(t, gateways, billingHost, "/orders", "", "allow")
	for _, g := range gateways {
		token := lab.MintFor("support", nil)
		g.Want(g.SendRaw("POST", "/logout", supportHost, []string{"Authorization: Bearer " + token, "Content-Length: 0"}), "status 204")
		expectAt(t, gateways, supportHost, "/orders", token, "token_revoked")
	}
}

func TestATeamsKeyRevokesAndExportsOnlyItsOwn(t *testing.T) {
	t.Parallel()
	s := rig.NewTeams(t)
	lab.PlaceTeam(t, s.Dir, "billing", "role: admin", "role: writer")
	s.Start()
	gateways := s.FrontTeams(supportHost, rig.TeamsEnvoy, rig.TeamsTraefik)
	s.Revoke(lab.Claims{"kind": "ban", "issuer": "support", "value": "eve"})
	s.Env = append(s.Env, "RESCIND_KEY="+lab.TeamKey("billing"))
	for _, issuer := range []string{"support", "shop"} {
		if printed, err := s.Run("revoke", "issuer", issuer, "--yes"); err == nil || !strings.Contains(printed, "this key is limited") {
			t.Errorf("%s: got %v: %s", issuer, err, printed)
		}
	}
	s.MustRun("revoke", "user", "bob")
	if exported := s.MustRun("export"); !strings.Contains(exported, "bob") || strings.Contains(exported, "support") || strings.Contains(exported, "shop") {
		t.Errorf("got %s", exported)
	}
	expectAt(t, gateways, billingHost, "/orders", lab.MintFor("billing", lab.Claims{"sub": "bob"}), "user_revoked")
	expectAt(t, gateways, billingHost, "/orders", lab.Mint(lab.Claims{"sub": "bob"}), "allow")
	expectAt(t, gateways, supportHost, "/orders", lab.MintFor("support", lab.Claims{"sub": "bob"}), "allow")
}

func TestAGatewayWithALimitedKeyAdmitsOnlyItsIssuersAndConfirmsTruly(t *testing.T) {
	t.Parallel()
	const key = "the-key-of-billings-gateways"
	s := rig.NewTeams(t, "api_keys:\n", "api_keys:\n  - {name: edge, role: gateway, key: "+key+", issuers: [billing]}\n")
	lab.PlaceTeam(t, s.Dir, "billing", "routes:\n", "routes:\n  - {prefix: /legacy/, auth: revoked_only}\n")
	s.Start()
	s.Env = append(s.Env, "RESCIND_GATEWAY_KEY="+key)
	gateways := s.FrontTeams(billingHost, rig.TeamsTraefik, rig.Module)
	own, shopper, agent := lab.MintFor("billing", nil), lab.Mint(nil), lab.MintFor("support", nil)
	expectAt(t, gateways, billingHost, "/orders", own, "allow")
	for token, waitedFor := range map[string]int{own: 3, shopper: 1, agent: 1} {
		if receipt := s.Revoke(operator.ByToken(token)); receipt.Gateways.Total != waitedFor {
			t.Errorf("got %+v", receipt)
		}
	}
	expectAt(t, gateways, billingHost, "/orders", own, "token_revoked")
	expectAt(t, gateways, billingHost, "/legacy/", shopper, "wrong_issuer")
	expectAt(t, gateways, supportHost, "/help/", agent, "wrong_issuer")
	expectAt(t, gateways, billingHost, "/orders", lab.MintFor("billing", nil), "allow")
	for _, g := range gateways {
		// It must not say that it has logged out a token which it cannot judge.
		for token, outcome := range map[string]string{lab.MintFor("billing", nil): "status 204", lab.Mint(nil): "unavailable"} {
			g.Want(g.SendRaw("POST", "/logout", billingHost, []string{"Authorization: Bearer " + token, "Content-Length: 0"}), outcome)
		}
	}

	// Wider limits reach the running gateways, though the rest of the policy is the same.
	s.Reloaded(func() {
		s.Write("rescind.yaml", strings.Replace(s.Read("rescind.yaml"), "issuers: [billing]}", "issuers: [billing, shop]}", 1))
	})
	for _, g := range gateways {
		lab.Await(t, g.Name+" has the shared issuer", func() bool { return g.GetAt(billingHost, "/orders", lab.Mint(nil)).Outcome() == "allow" })
	}
	expectAt(t, gateways, billingHost, "/orders", shopper, "token_revoked")
	expectAt(t, gateways, supportHost, "/orders", lab.Mint(nil), "unavailable")
	if receipt := s.Revoke(operator.ByToken(lab.Mint(nil))); receipt.Gateways.Total != 3 {
		t.Errorf("got %+v", receipt)
	}
}

func TestMiddlewaresWhoseKeysHaveOtherLimitsKeepTheirOwnPolicies(t *testing.T) {
	t.Parallel()
	s := rig.NewTeams(t)
	s.Start()
	ownMiddleware := fmt.Sprintf("    own: {plugin: {rescind: {servers: 'http://127.0.0.1:9003', key: %s}}}\n\n  routers:", lab.TeamKey("billing"))
	gateways := s.FrontTeams(supportHost, rig.TraefikWith("traefik", true, "teams/traefik-dynamic.yaml",
		"\n  routers:", ownMiddleware, "[rescind]\n      service: billing", "[own]\n      service: billing"))
	lab.Await(t, "both have their lists", func() bool {
		return gateways[0].GetAt(billingHost, "/orders", lab.MintFor("billing", nil)).Outcome() == "allow"
	})
	expectAt(t, gateways, billingHost, "/orders", lab.Mint(nil), "wrong_issuer")
	expectAt(t, gateways, supportHost, "/orders", lab.MintFor("support", nil), "allow")
}

func TestATeamChecksItsFileAlone(t *testing.T) {
	t.Parallel()
	s := rig.NewTeams(t)
	lab.PlaceTeam(t, s.Dir, "billing", "issuers: [billing]", "issuers: [shop]")
	s.Write("cases.yaml", `cases:
  - {name: own, issuer: billing, claims: {sub: a}, request: GET /ledger/, expect: wrong_issuer}
  - {name: shared, issuer: shop, claims: {sub: a}, request: GET /ledger/, expect: allow}
  - {name: open, request: "GET https://billing.example.com/healthz", expect: allow}
  - {name: banned, issuer: billing, claims: {sub: a}, revocations: [{kind: ban, value: a}], request: GET /, expect: banned}
`)
	if printed, err := s.Run("validate", "billing/policy.yaml"); err == nil || !strings.Contains(printed, "add --team") {
		t.Errorf("got %v: %s", err, printed)
	}
	for want, args := range map[string][]string{
		"The team's file is valid by itself": {"validate", "--team", "billing/policy.yaml"},
		"Team support: 2 routes, version ":   {"validate"},
		"4 cases passed":                     {"test", "cases.yaml", "--team", "--config", "billing/policy.yaml"},
	} {
		if printed := s.MustRun(args...); !strings.Contains(printed, want) {
			t.Errorf("%v: got %s", args, printed)
		}
	}
	s.Write("cases.yaml", `cases: {name: by host, claims: {sub: a}, revocations: [{kind: ban, value: a}], request: "GET https://support.example.com/", expect: banned}`)
	s.MustRun("test", "cases.yaml")
	lab.PlaceTeam(t, s.Dir, "support", "auth: none", "auth: no")
	if printed, err := s.Run("validate"); err == nil || !strings.Contains(printed, "support/policy.yaml:18: team support: routes[0].auth") {
		t.Errorf("got %v: %s", err, printed)
	}

	schema := rig.TeamSchema()
	if good, bad := schema.Validate(rig.Documents(t, s.Read("billing/policy.yaml"))[0]), schema.Validate(rig.Documents(t, s.Read("rescind.yaml"))[0]); good != nil || bad == nil {
		t.Errorf("the schema gives %v for a team's file, and %v for the main one", good, bad)
	}
	lab.Check(t, rig.FitsSchema(t, s.Read("rescind.yaml")))
}
