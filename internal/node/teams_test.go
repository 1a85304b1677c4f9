package node_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
)

const billing, support = "billing.example.com", "support.example.com"

func startTeams(t *testing.T, edits ...string) *local.Server {
	dir := t.TempDir()
	lab.PlaceTeam(t, dir, "billing")
	lab.PlaceTeam(t, dir, "support")
	return local.StartTeams(t, dir, edits...)
}

func expect(s *local.Server, host, token, outcome string) {
	s.T.Helper()
	s.Client.Want(s.Client.GetAt(host, "/orders", token), outcome)
}

func TestABrokenFileKeepsItsLastGoodVersionAndWithoutOneItsHostsGet503(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	good := s.Team("billing").Version
	lab.PlaceTeam(t, s.Dir, "billing", "auth: none", "auth: no")
	if got := s.ReloadTeam("billing"); got.Version != good || !regexp.MustCompile(`billing/policy.yaml:\d+: team billing: routes\[0\].auth`).MatchString(fmt.Sprint(got.Problems)) {
		t.Errorf("got %+v", got)
	}
	if reload := s.Reload("teams:", "cors: {origins: '*'}\nteams:"); reload.Problems != nil || s.Team("billing").Version != good {
		t.Errorf("got %+v", reload)
	}
	expect(s, billing, lab.MintFor("billing", nil), "allow")

	s.Stop()
	s = local.StartTeams(t, s.Dir)
	expect(s, billing, lab.MintFor("billing", nil), "unavailable")
	expect(s, support, lab.MintFor("support", nil), "allow")
	expect(s, "example.com", lab.Mint(nil), "allow")
	// Its revocations can be tried again, and none is taken for done.
	for _, request := range []any{operator.ByToken(lab.MintFor("billing", nil)), lab.Claims{"kind": "ban", "issuer": "billing", "value": "eve"}} {
		if _, err := s.TryRevoke(request); lab.StatusOf(err) != 503 {
			t.Errorf("got %v", err)
		}
	}
	lab.Await(t, "the event", func() bool {
		return slices.ContainsFunc(s.Audit(""), func(e *audit.Event) bool {
			return e.Team == "billing" && strings.Contains(string(e.Metadata), `"cause":"start"`)
		})
	})
	metrics := lab.Send("GET", s.API.Server+"/metrics", "", "").Body
	for _, want := range []string{`rescind_team_info{team="billing",version=""} 1`, `rescind_team_problems{team="billing"} 1`, `rescind_team_problems{team="support"} 0`} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}

	// Nor does a broken main file hold a team up.
	lab.PlaceTeam(t, s.Dir, "billing")
	if reload := s.Reload("teams:", "unknown: 1\nteams:"); reload.Problems == nil || s.ReloadTeam("billing").Version != good || s.Status().LastReload.Problems == nil {
		t.Errorf("got %+v", s.Status())
	}
	expect(s, billing, lab.MintFor("billing", nil), "allow")
}

func TestAnIssuersNameStaysItsTeamsUntilTheMainFileHandsItOver(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	lab.PlaceTeam(t, s.Dir, "support", "- name: support", "- name: agents")
	s.ReloadTeam("support")
	s.With(lab.TeamKey("support")).Revoke(lab.Claims{"kind": "ban", "value": "eve"})
	eve := lab.MintFor("support", lab.Claims{"sub": "eve"})

	// The team billing comes first in the main file, and at a start no version is in force yet.
	s.Stop()
	lab.PlaceTeam(t, s.Dir, "billing", "name: billing", "name: agents", "[billing]", "[agents]")
	s = local.StartTeams(t, s.Dir)
	if got := s.Team("billing"); got.Version != "" || !strings.Contains(fmt.Sprint(got.Problems), `policy.yaml:6: team billing: the issuer's name "agents" belongs`) {
		t.Errorf("got %+v", got)
	}
	expect(s, support, eve, "banned")
	expect(s, support, lab.MintFor("support", nil), "allow")

	if reload := s.Reload("issuers:\n", "issuers:\n  - {name: agents, issuer: x, secret: y}\n"); !strings.Contains(fmt.Sprint(reload.Problems), "belongs to the team support") {
		t.Errorf("the main file takes the name: %+v", reload)
	}
	expect(s, support, eve, "banned")

	lab.WriteFile(t, filepath.Join(s.Dir, "support/policy.yaml"), "mode: enforce")
	if s.ReloadTeam("support"); s.ReloadTeam("billing").Version != "" {
		t.Error("a name that its team has dropped was taken")
	}
	s.Reload("shared_issuers: [shop]", "shared_issuers: [shop]\n    own_issuers: [agents]")
	expect(s, billing, lab.MintFor("billing", lab.Claims{"sub": "eve"}), "banned")
	expect(s, billing, lab.MintFor("billing", nil), "allow")
}

func TestATeamsChangeThatWouldReviveTokensIsItsOwnToAccept(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	s.With(lab.TeamKey("billing")).Revoke(lab.Claims{"kind": "ban", "value": "eve"})
	eve, edits := lab.MintFor("billing", lab.Claims{"sub": "eve", "uid": 7}), []string{"    secret_file", "    claims: {user: uid}\n    secret_file"}
	lab.PlaceTeam(t, s.Dir, "billing", edits...)
	line := regexp.MustCompile(`allow_revival: \w+`).FindString(fmt.Sprint(s.ReloadTeam("billing").Problems))
	expect(s, billing, eve, "banned")

	lab.PlaceTeam(t, s.Dir, "support", "routes:", line+"\nroutes:")
	if s.ReloadTeam("support").Problems != nil || s.ReloadTeam("billing").Problems == nil {
		t.Errorf("another team's line %q counts: %+v", line, s.Status().Teams)
	}
	s.With(lab.TeamKey("support")).Revoke(lab.Claims{"kind": "ban", "value": "eve"})
	lab.PlaceTeam(t, s.Dir, "billing", append(edits, "routes:", line+"\nroutes:")...)
	s.ReloadTeam("billing")
	expect(s, billing, eve, "allow")
}

func TestNoTeamCanCaptureATokenThatComesWithoutAHost(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	lab.PlaceTeam(t, s.Dir, "support", "issuers:\n", fmt.Sprintf(`issuers:
  - {name: any, verify: upstream}
  - {name: like-shop, issuer: "https://id.example.com", secret: [%s, %s]}
  - {name: like-billing, issuer: "https://billing.example.com", secret: %s}
`, lab.Secrets["shop"], lab.Secrets["stranger"], lab.Secrets["billing"]))
	if problems := s.ReloadTeam("support").Problems; problems != nil {
		t.Fatal(problems)
	}
	shopper, payer := lab.Mint(nil), lab.MintFor("billing", nil)
	s.Revoke(operator.ByToken(shopper))
	expect(s, billing, shopper, "token_revoked")
	for cause, request := range map[string]any{
		"several teams":         operator.ByToken(payer),
		"bad_signature":         operator.ByToken(shopper[:len(shopper)-4] + "AAAA"),
		"issuer must be one of": lab.Claims{"kind": "ban", "value": "eve", "issuer": "https://billing.example.com"},
	} {
		if _, err := s.TryRevoke(request); lab.StatusOf(err) != 400 || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
	if got := lab.Send("POST", s.API.Server+"/v1/oauth/revoke", lab.AdminKey, "token="+payer, lab.AsForm); got.Status != 400 {
		t.Errorf("RFC 7009: got %+v", got)
	}
	s.Revoke(service.Request{Kind: "token", Token: payer, Issuer: "billing"})
	expect(s, billing, payer, "token_revoked")
	if records := s.With(lab.TeamKey("support")).Records(); len(records) != 0 {
		t.Errorf("the team has got %v", records)
	}
	forged := lab.TokenSpec{Key: "stranger"}.Sign()
	if got := lab.Send("POST", s.API.Server+"/v1/oauth/introspect", lab.AdminKey, "token="+forged, lab.AsForm); !strings.Contains(got.Body, `"active":false`) {
		t.Errorf("a token with the platform's iss and the team's key: got %s", got.Body)
	}
}

func TestATeamCannotAddClaimNamesWithoutEnd(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	var batch service.ImportBatch
	for n := range 60 {
		batch.Entries = append(batch.Entries, service.ImportEntry{Row: &service.Request{Kind: "claim", Claim: fmt.Sprint("claim-", n), Value: "x"}})
	}
	var imported service.ImportResult
	lab.Check(t, s.With(lab.TeamKey("support")).Call("POST", "/v1/import", batch, &imported))
	if imported.Changed != 50 || len(imported.Problems) != 10 || !strings.Contains(imported.Problems[0].Message, "50 names") {
		t.Errorf("got %+v", imported)
	}
	s.Stop()
	s = local.StartTeams(t, s.Dir)
	if _, err := s.With(lab.TeamKey("support")).TryRevoke(lab.Claims{"kind": "ban", "by": "email", "value": "a@example.com"}); lab.StatusOf(err) != 400 {
		t.Errorf("after a restart: got %v", err)
	}
	s.With(lab.TeamKey("support")).Revoke(lab.Claims{"kind": "claim", "claim": "claim-1", "value": "y"})
	s.With(lab.TeamKey("billing")).Revoke(lab.Claims{"kind": "claim", "claim": "tenant", "value": "y"})
}

func TestAKeyWithOneIssuerNeedNotNameItAndSeesOnlyThat(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "api_keys:\n", "api_keys:\n  - {name: staff, role: admin, key: key-of-staff, issuers: staff}\n",
		"issuers:\n", "issuers:\n  - {name: staff, issuer: staff, secret: "+string(lab.Secrets["old"])+"}\n")
	staff, eve := s.With("key-of-staff"), lab.TokenSpec{Key: "old", Claims: lab.Claims{"iss": "staff", "sub": "eve"}}.Sign()
	s.Revoke(lab.Claims{"kind": "ban", "value": "bob", "issuer": "shop"})
	write := staff.Revoke(lab.Claims{"kind": "ban", "value": "eve"}).Write
	s.Expect(eve, "banned")
	s.Expect(lab.Mint(lab.Claims{"sub": "eve"}), "allow")
	if status := staff.Status(); status.Records != 1 || len(status.Issuers) != 1 || len(staff.Records()) != 1 || len(staff.Audit("")) != 1 {
		t.Errorf("got %+v", status)
	}
	if err := staff.Call("POST", "/v1/explain", service.Question{Token: lab.Mint(lab.Claims{"sub": "bob"})}, new(any)); lab.StatusOf(err) != 403 {
		t.Errorf("explaining another issuer's token: got %v", err)
	}
	lab.Check(t, staff.Call("POST", "/v1/undo", service.UndoRequest{Write: write}, new(any)))
	s.Expect(eve, "allow")
}

func TestAnUndoOfAWriteForSeveralTeamsTakesBackOnlyTheKeysPart(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	var imported service.ImportResult
	lab.Check(t, s.Call("POST", "/v1/import", service.ImportBatch{Source: "bans", Entries: []service.ImportEntry{
		{Row: &service.Request{Kind: "ban", Issuer: "billing", Value: "eve"}}, {Row: &service.Request{Kind: "ban", Issuer: "support", Value: "eve"}},
	}}, &imported))
	var undone service.Undone
	lab.Check(t, s.With(lab.TeamKey("billing")).Call("POST", "/v1/undo", service.UndoRequest{Write: imported.Write}, &undone))
	if undone.Restored != 1 || undone.Unchanged != 0 || len(undone.Skipped) != 0 {
		t.Errorf("got %+v", undone)
	}
	expect(s, billing, lab.MintFor("billing", lab.Claims{"sub": "eve"}), "allow")
	expect(s, support, lab.MintFor("support", lab.Claims{"sub": "eve"}), "banned")
}

func TestTheEventOfAReloadNamesTheSettingsAndNoSecret(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	s.Reload(`"${SHOP_SECRET}"`, "another-secret-0123456789-0123456789", "teams:", "stale: {after: 30s}\nteams:", "forward_claims: {X-User-Id: sub}", "")
	lab.PlaceTeam(t, s.Dir, "support", "/help/, auth: none", "/help/, auth: optional")
	lab.WriteFile(t, filepath.Join(s.Dir, "support/jwt.secret"), "another-secret-0123456789-9876543210")
	s.ReloadTeam("support")

	events := slices.DeleteFunc(s.Audit("event=policy_changed"), func(e *audit.Event) bool { return strings.Contains(string(e.Metadata), `"cause":"start"`) })
	for i, want := range []string{
		`"changed":"issuers[support].secret_file, routes[/help/].auth"`,
		`"added":"stale","cause":"reload","changed":"issuers[shop].secret"`,
	} {
		if got := string(events[i].Metadata); !strings.Contains(got, want) || strings.Contains(got, "another-secret") {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if own := s.With(lab.TeamKey("support")).Audit(""); len(own) != 1 || own[0].Team != "support" || !strings.Contains(string(events[1].Metadata), `"removed":"forward_claims"`) {
		t.Errorf("got %+v", own)
	}
}

func TestAGatewayGetsWiderLimitsOnlyWithTheWholeList(t *testing.T) {
	t.Parallel()
	withKey := func(issuers string) []string {
		return []string{"api_keys:\n", "api_keys:\n  - {name: edge, role: gateway, key: key-of-edge, issuers: " + issuers + "}\n"}
	}
	s := startTeams(t, withKey("billing")...)
	edge, poll := s.With("key-of-edge"), feed.Poll{Format: feed.Format, Level: policy.Level, Gateway: "g", Leaving: true}
	var first, refetched, next feed.Batch
	lab.Check(t, edge.Call("POST", feed.PollPath, poll, &first))
	s.Reload(withKey("[billing, support]")...)
	lab.Check(t, edge.Call("POST", feed.KeysPath, feed.KeysRequest{Holds: first.Revision}, &refetched))
	poll.Holds, poll.Cursor = first.Revision, first.Cursor
	lab.Check(t, edge.Call("POST", feed.PollPath, poll, &next))
	if first.Policy.Issuer("support") != nil || refetched.Policy != nil || !next.Complete || next.Policy.Issuer("support").Keys == nil {
		t.Errorf("got %+v, then %+v, and then %+v", first, refetched, next)
	}
	if poll.Level = 1; lab.StatusOf(edge.Call("POST", feed.PollPath, poll, &next)) != 400 {
		t.Error("a gateway of an earlier release may follow")
	}
}

func TestAKeyThatTwoTeamsHaveStaysWithTheFirstAndAtAStartWorksForNeither(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	whose := func() any {
		var key lab.Claims
		_ = s.With(lab.TeamKey("support")).Call("GET", "/v1/whoami", nil, &key)
		return key["team"]
	}
	lab.WriteFile(t, filepath.Join(s.Dir, "billing/ops.key"), lab.TeamKey("support"))
	if got := s.ReloadTeam("billing"); got.Problems == nil || whose() != "support" {
		t.Errorf("got %+v, and the key is of %v", got, whose())
	}
	s.Stop()
	s = local.StartTeams(t, s.Dir)
	if s.ReloadTeam("support"); whose() != nil || !strings.Contains(fmt.Sprint(s.Status().Warnings), "team support: this key cannot be used") {
		t.Errorf("got %+v, and the key is of %v", s.Status(), whose())
	}
	expect(s, support, lab.MintFor("support", nil), "allow")
	lab.PlaceTeam(t, s.Dir, "billing")
	if s.ReloadTeam("billing"); whose() != "support" {
		t.Errorf("the key is of %v", whose())
	}
}
