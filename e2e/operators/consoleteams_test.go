package operators

import (
	"os"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
)

// Every name of the teams rival and unborn, and of what they own, has the team's in it.
const consoleTeams = `teams:
  - {name: billing, file: billing/team.yaml, hosts: [billing.example.com], shared_issuers: [shop]}
  - {name: guest, file: guest/team.yaml, hosts: [guest.example.com], shared_issuers: [shop]}
  - {name: rival, file: rival/team.yaml, hosts: [rival.example.com]}
  - {name: unborn, file: unborn/team.yaml, hosts: [unborn.example.com]}
api_keys:
`

// consoleTeamFile has an issuer, a source and two keys, with NAME for the team's name.
var consoleTeamFile = `api_keys:
  - {name: NAME-ops, role: admin, key: test-NAME-admin-key}
  - {name: NAME-edge, role: gateway, key: test-NAME-gateway-key}
issuers:
  - {name: NAME, issuer: "https://id.NAME.example.com", audiences: [api], secret: ` + string(lab.Secrets["old"]) + `NAME, leeway: 30s}
sources:
  - {name: NAME-idp, type: oidc_backchannel, issuer: NAME, client_ids: [web]}
`

func TestTheConsoleShowsThePlatformEveryTeamAndATeamOnlyItself(t *testing.T) {
	const markup = "<b>bold</b>"
	s := rig.NewServer(t, "config/examples/rescind.yaml", "api_keys:\n", consoleTeams)
	write := func(team, text string) {
		lab.Check(t, os.MkdirAll(s.Path(team), 0o700))
		s.Write(team+"/next", strings.ReplaceAll(text, "NAME", team))
		lab.Check(t, os.Rename(s.Path(team+"/next"), s.Path(team+"/team.yaml")))
	}
	write("billing", consoleTeamFile)
	write("rival", consoleTeamFile)
	write("guest", "api_keys: [{name: guest-ops, role: admin, key: test-guest-admin-key}]\n")
	write("unborn", markup+": 1\n")
	s.Start()
	s.Revoke(service.Request{Kind: "ban", Issuer: "rival", Value: "rival-user"})
	s.Revoke(service.Request{Kind: "ban", Issuer: "billing", Value: "alice"})
	s.Revoke(service.Request{Kind: "ban", Issuer: "shop", Value: "carol"})
	write("billing", strings.Replace(consoleTeamFile, "30s", "20s", 1)+"mode: shadow\n")
	write("rival", consoleTeamFile+"rival_typo: 1\n")
	// This stands for a gateway that reports a fault, and then falls silent.
	gateway := operator.New(t, s.API.Server)
	gateway.API.Key = "test-rival-gateway-key"
	lab.Check(t, gateway.Call("POST", feed.PollPath, feed.Poll{
		Format: feed.Format, Level: policy.Level, Gateway: "1", Name: "rival-gateway", Type: "traefik", Problems: "no issuer is called " + markup,
	}, new(any)))
	lab.Await(t, "the events of the start and of both edits", func() bool { return len(s.Audit("event=policy_changed")) >= 3 })
	teams := s.Status().Teams

	b := openConsole(s).signIn(lab.AdminKey)
	explain := func(host, token string) {
		b.visit("explain")
		b.enter("host", host)
		b.enter("token", token)
		b.click("#submit")
	}
	menu := func(want string) {
		t.Helper()
		if got := b.eval(matching+".map(e => e.innerText)", "nav a", []string{}); got != want {
			t.Errorf("the menu has %s, want %s", got, want)
		}
	}
	b.see(".notice.bad", "1 team has no version in force: unborn", "503")
	b.see(".notice.warn", "1 team has a file that was refused: rival")
	b.see(".notice", "own configuration has problems: rival-gateway")
	b.see("tr", "rival-gateway", markup)
	b.picture("teams-overview")
	b.click("a", "See the problems")
	b.see("tbody tr:nth-child(1)", "unborn.example.com", "No version", markup)
	b.see("tbody tr:nth-child(2)", "rival", "File refused", teams[2].Version, "rival_typo")
	b.see("tbody tr:nth-child(3)", "billing", "In force", teams[0].Version)
	b.picture("teams")
	b.enter("find", "GUEST.example")
	b.click("button", "Filter")
	b.see("tbody tr:only-child", "guest")
	b.visit("audit")
	b.see("tr", "Policy changed", "Refused", "Team", "rival")
	b.picture("teams-audit")
	explain("billing.example.com:1.rival.example.com", "")
	b.see(".notice", "bad_host", "more than one team's")
	if b.shows(".scope") {
		t.Error("the platform's key is said to be limited")
	}
	b.click("button", "Sign out")

	b.signIn("test-billing-admin-key")
	// alone waits for a screen's last part, and then reads all of the page, hidden text and attributes too.
	alone := func(selector string, texts ...string) {
		t.Helper()
		b.see(".scope", "team billing", "limited to the issuer billing", "counts")
		b.see(selector, texts...)
		page := b.eval("document.body.outerHTML")
		for _, unwanted := range []string{"rival", "unborn", "guest", `role="alert"`, `id="issuer"`} {
			if strings.Contains(page, unwanted) {
				t.Errorf("%s has %s:\n%s", b.eval("location.hash"), unwanted, page)
			}
		}
	}
	screens := [][]string{
		{"overview", ".tile", "Records", "1", "this key's issuers"}, {"users?user=alice", "tr", "Revoked", "alice"}, {"revoke", "#submit"}, {"records", ".total", "1 record"},
		{"explain", "#submit"}, {"audit", "tr", "Policy changed", "Team", "billing", "Changed: ", "leeway", "Added: mode"},
		{"sources", "tr", "billing-idp"}, {"teams", "tr", teams[0].Version},
	}
	menu("Overview,Users,Revoke,Records,Explain,Audit,Sources,Teams")
	for _, screen := range screens {
		b.visit(screen[0])
		alone(screen[1], screen[2:]...)
	}
	b.visit("overview")
	b.see("h2", "Requests with a genuine token")
	b.picture("team-overview")
	explain("", lab.Mint(claims{"sub": "carol"}))
	alone(".facts", "Team", "billing", "shop", "carol")
	b.see(".notice", "banned")
	if b.shows(".facts a, table") {
		t.Error("a shared issuer's user has a link or a record, which are not for this key")
	}
	b.picture("team-explain")

	b.visit("revoke?issuer=shop&value=bob")
	b.see(".empty", "This address is for another issuer")
	b.click("a", "Start afresh")
	b.enter("value", "bob")
	b.click("#submit")
	alone("dialog", "Revoked tokens of bob", "Confirmed by")
	b.click("dialog button", "Close")
	b.click("button", "Sign out")

	b.signIn("test-guest-admin-key")
	b.see("h1", "Overview")
	b.see(".scope", "team guest", "has no issuers")
	menu("Overview,Explain,Audit,Teams")
	b.see("h2", "Gateways")
	b.picture("guest-overview")
	explain("", lab.Mint(nil))
	b.see(".facts", "guest", "shop")
	b.visit("audit")
	b.see(".empty", "that this key can see")
}
