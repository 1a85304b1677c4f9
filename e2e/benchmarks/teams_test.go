package benchmarks

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

const manyTeams, routesEach = 200, 50

func teamHost(n int) string {
	return fmt.Sprintf("team-%03d.example.com", n)
}

// teamFile has an issuer, a key, and routes of the usual kinds. The last route is open, and has the mark in its path.
func teamFile(n int, mark string) string {
	text := fmt.Sprintf("issuers: {name: team-%03d, issuer: 'https://%s', secret: %s, max_token_lifetime: 1d, max_session_lifetime: 1d}\n", n, teamHost(n), lab.Secrets["billing"])
	text += fmt.Sprintf("api_keys: {name: ops, role: admin, key: %s}\nroutes:\n", lab.TeamKey(fmt.Sprint(n)))
	kinds := []string{"{path: /open-%d, auth: none}", "{prefix: /optional-%d/, auth: optional}", "{prefix: /scoped-%d/, require_scopes: read}", `{path: "/things-%d/{id}", step_up: true}`}
	for i := range routesEach - 1 {
		text += "  - " + fmt.Sprintf(kinds[i%len(kinds)], i) + "\n"
	}
	return text + "  - {path: /" + mark + ", auth: none}\n"
}

func startWithTeams(b *testing.B, count int) *rig.Server {
	s := rig.NewServer(b, lab.TeamsExample)
	main, _, _ := strings.Cut(s.Read("rescind.yaml"), "teams:\n")
	main += "teams:\n"
	for n := range count {
		main += fmt.Sprintf("  - {name: team-%03d, file: team-%03[1]d/policy.yaml, hosts: %s, shared_issuers: shop}\n", n, teamHost(n))
		lab.WriteFile(b, s.Path(fmt.Sprintf("team-%03d/policy.yaml", n)), teamFile(n, "first"))
	}
	s.Write("rescind.yaml", main)
	s.Start()
	return s
}

// teamTraffic has 2,000 tokens in turn. Each request is for another team than the one before, if there is another.
func teamTraffic(s *rig.Server, teams int) traffic {
	lines := make([]string, 10*manyTeams)
	for i := range lines {
		lines[i] = teamHost(i%teams) + " " + lab.MintFor("billing", lab.Claims{"iss": "https://" + teamHost(i%teams)})
	}
	return trafficOn(s, lines)
}

// warmRequests has 200 tokens in turn go through the plugin, spread over the teams.
func warmRequests(b *testing.B, s *rig.Server, teams, times int, plugin rig.NewPlugin) func() float64 {
	admitted := false
	next := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { admitted = true })
	handler := lab.Must(plugin(b.Context(), next, map[string]any{"Servers": []string{s.API.Server}, "Key": lab.GatewayKey}))
	requests := make([]*http.Request, manyTeams)
	for i := range requests {
		requests[i] = httptest.NewRequest("GET", "http://"+teamHost(i%teams)+"/orders/42", nil)
		requests[i].Header = usualRequest(lab.MintFor("billing", lab.Claims{"iss": "https://" + teamHost(i%teams)})).Header
	}
	admits := func(i int) bool {
		admitted = false
		delete(requests[i%manyTeams].Header, "X-User-Id")
		handler.ServeHTTP(&httptest.ResponseRecorder{}, requests[i%manyTeams])
		return admitted
	}
	lab.Await(b, "the plugin is ready", func() bool { return admits(0) })
	nanosecondsEach(b, manyTeams, admits)()
	return nanosecondsEach(b, times, admits)
}

// BenchmarkTeams compares one team with many, and times an edit of one team's file among the many.
func BenchmarkTeams(b *testing.B) {
	one, many := startWithTeams(b, 1), startWithTeams(b, manyTeams)
	var gateways []*rig.Gateway
	for _, kind := range rig.AllShells() {
		say(b, "%s is ready %.1f s after its start", kind.Name, secondsFor(func() { gateways = append(gateways, many.FrontTeams(teamHost(0), kind)...) }))
	}
	var waits []float64
	for round := range 21 {
		n, mark := round*7, fmt.Sprint("mark-", round)
		waits = append(waits, secondsFor(func() {
			lab.WriteFile(b, many.Path(fmt.Sprintf("team-%03d/policy.yaml", n)), teamFile(n, mark))
			for _, g := range gateways {
				for g.GetAt(teamHost(n), "/"+mark, "").Outcome() != "allow" {
					time.Sleep(10 * time.Millisecond)
				}
			}
		}))
	}
	say(b, "an edit is in force on all three after %.2f s (%.2f to %.2f)", quantile(waits, 0.5), quantile(waits, 0), quantile(waits, 1))
	say(b, "Traefik takes %.0f MB", residentMB(gateways[2].Process))
	for _, g := range gateways {
		single := one.FrontTeams(teamHost(0), g.Kind)[0]
		few := teamTraffic(one, 1).side(contender{name: g.Name + ", one team", Gateway: single}, 10*manyTeams, true)
		all := teamTraffic(many, manyTeams).side(contender{name: g.Name + ", 200 teams", Gateway: g}, 10*manyTeams, true)
		interleave(b, "requests/s", 15, few, all)
		compare(b, few, all)
		single.Stop()
		g.Stop()
	}

	for _, way := range []struct {
		name  string
		times int
		load  func(testing.TB) rig.NewPlugin
	}{{"compiled", 100_000, rig.CompiledPlugin}, {"interpreted", 30_000, rig.InterpretedPlugin}} {
		few := &side{name: way.name + ", one team", measure: warmRequests(b, one, 1, way.times, way.load(b))}
		all := &side{name: way.name + ", 200 teams", measure: warmRequests(b, many, manyTeams, way.times, way.load(b))}
		interleave(b, "ns", 21, few, all)
		compare(b, all, few)
	}
}
