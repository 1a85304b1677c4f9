package operators

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// An attempt is a request that would read or change something of the team support. The target is the route's, unless it is set.
type attempt struct {
	target, body string
	// status is what the key of the team billing gets.
	status int
}

// A victim is the team support, with something of everything that a key could reach.
type victim struct {
	*rig.Server
	// marks are texts that only its data has.
	marks                            []string
	ban, write, session, logoutToken string
}

func newVictim(t *testing.T) *victim {
	v := &victim{Server: rig.NewTeams(t, "teams:", "sessions: {}\nteams:")}
	lab.PlaceTeam(t, v.Dir, "support", "routes:", `sources: {name: hr, type: global_token_revocation, secret_file: ops.key}
routes:
  - {path: "/users/{id}", auth: none, on_success: {revoke: ban, user: path.id}}`, "    secret_file", "    learn_versions: true\n    secret_file")
	v.Start()
	own, envoy := v.With(lab.TeamKey("support")), v.FrontTeams("support.example.com", rig.TeamsEnvoy)[0]
	envoy.Want(envoy.GetAt("support.example.com", "/orders", lab.MintFor("support", claims{"sub": "sam", "sid": "s1"})), "allow")
	v.session = own.AwaitDevices("sam", 1)[0].ID
	v.ban = own.Revoke(claims{"kind": "ban", "value": "eve", "metadata": claims{"ticket": "private"}}).ID
	v.write = own.Revoke(claims{"kind": "user", "value": "bob"}).Write
	var minted struct {
		Token string `json:"logout_token"`
	}
	lab.Check(t, own.Call("POST", "/v1/logout-tokens", claims{"session": "s9"}, &minted))
	v.logoutToken = minted.Token
	v.EditTeam("support", "routes:", "routes: 7\nunknown:")
	lab.Await(t, "the request is counted", func() bool { return strings.Contains(v.get("/v1/stats"), `"admitted":1`) })

	secret := lab.Secrets["support"]
	v.marks = []string{
		"support", "private", `"admitted":1`, `"active":true`, "logout_token", v.ban, v.write, v.session,
		base64.StdEncoding.EncodeToString(secret), base64.StdEncoding.EncodeToString(lab.Secrets["shop"]), token.KeySpec{Secret: secret}.Fingerprint(),
	}
	return v
}

func pollOf(id, name, more string) string {
	return fmt.Sprintf(`{"format": 1, "level": %d, "gateway": %q, "name": %q, "type": "traefik", %s}`, policy.Level, id, name, more)
}

func (v *victim) get(target string) string {
	return lab.Send("GET", v.API.Server+target, lab.TeamKey("support"), "").Body
}

// state is all that the team has, as its own key sees it.
func (v *victim) state() string {
	var export struct {
		Records []json.RawMessage
		Terms   struct{ Issuers json.RawMessage }
	}
	lab.Check(v.T, json.Unmarshal([]byte(v.get("/v1/export")), &export))
	return fmt.Sprintf("%s %s %s %s", export.Records, export.Terms.Issuers, v.get("/v1/sessions?user=mia"), v.get("/v1/audit"))
}

func (v *victim) attempts() map[string][]attempt {
	fresh := func(differences claims) string { return lab.MintFor("support", differences) }
	call := func(path, more string) string {
		return `{"method": "POST", "host": "support.example.com", "path": "` + path + `", ` + more + `}`
	}
	now := time.Now().UnixMilli()
	terms := `{"at": "2099-01-01T00:00:00Z", "issuers": {"support": {"team": "support", "id": "https://support.example.com",
		"claims": {"user": "sub", "token": "jti", "session": "sid", "version": "token_version", "issued_at": "iat"}, "retention": {"leeway": 1, "token_lifetime": 999999999999999}}}}`
	return map[string][]attempt{
		"GET /v1/revocations": {{"", "", 200}, {"/v1/revocations?newest=true", "", 200}, {"/v1/revocations?issuer=support", "", 403}, {"/v1/revocations?limit=1&value=eve", "", 200}},
		"POST /v1/revocations": {
			{"", `{"kind": "user", "issuer": "support", "value": "ann"}`, 403},
			{"", `{"kind": "ban", "issuer": "https://support.example.com", "value": "ann"}`, 403},
			{"", `{"kind": "issuer", "value": "support", "before": "2020-01-01T00:00:00Z"}`, 403},
			{"", `{"kind": "token", "token": "` + fresh(nil) + `"}`, 403},
		},
		"DELETE /v1/revocations/{id}": {{"/v1/revocations/" + v.ban, "", 404}},
		"POST /v1/undo":               {{"", `{"write": "` + v.write + `"}`, 404}},
		"GET /v1/signing-keys":        {{"", "", 200}},
		"POST /v1/signing-keys":       {{"", "", 200}},
		"GET /v1/users/{id}":          {{"/v1/users/eve?issuer=support", "", 403}, {"/v1/users/eve?issuer=support&by=email", "", 403}},
		"GET /v1/sessions":            {{"/v1/sessions?user=sam&issuer=support", "", 403}},
		"DELETE /v1/sessions/{id}":    {{"/v1/sessions/" + v.session + "?user=sam&issuer=support", "", 403}},
		"POST /v1/logout-tokens":      {{"", `{"issuer": "support", "session": "s1"}`, 403}, {"", `{"token": "` + fresh(nil) + `"}`, 403}},
		"POST /v1/explain":            {{"", `{"token": "` + fresh(nil) + `", "host": "support.example.com"}`, 403}, {"", `{"path": "https://a.support.example.com/help/"}`, 403}},
		"GET /v1/audit":               {{"", "", 200}, {"/v1/audit?issuer=support", "", 403}, {"/v1/audit?record=" + v.ban, "", 200}, {"/v1/audit?event=policy_changed", "", 200}},
		"GET /v1/stats":               {{"", "", 200}},
		"GET /v1/sources":             {{"", "", 200}},
		"GET /v1/status":              {{"", "", 200}},
		"GET /v1/export":              {{"", "", 200}},
		"POST /v1/import": {
			{"", `{"entries": [{"line": 1, "row": {"kind": "ban", "issuer": "support", "value": "joe"}}]}`, 200},
			{"", `{"entries": [{"line": 1, "record": {"issuer": "support", "kind": "ban", "value": "jim", "expires": 9999999999999, "lifted": 5}}]}`, 200},
			{"", `{"entries": [], "last": true, "terms": ` + terms + `}`, 200},
		},
		"POST /v1/oauth/revoke":     {{"", "token=" + fresh(nil), 403}},
		"POST /v1/oauth/introspect": {{"", "token=" + fresh(nil), 200}},
		"POST /v1/feed":             {{"", pollOf("spy", "spy", `"leaving": true`), 200}},
		"POST /v1/feed/keys":        {{"", `{"issuer": "support"}`, 200}},
		"POST /v1/feed/action": {
			{"", call("/logout", `"tokens": ["`+fresh(nil)+`"]`), 200},
			{"", strings.Replace(call("/logout", `"logout_token": "`+v.logoutToken+`"`), "support", "billing", 1), 200},
			{"", call("/users/amy", fmt.Sprint(`"passed_on": `, now)), 200},
			{"", call("/users/amy", fmt.Sprint(`"unknown": {"passed_on": `, now, `}`)), 200},
			{"", `{"learn": true, "tokens": ["` + fresh(claims{"token_version": 9}) + `"]}`, 200},
			{"", `{"sightings": [{"team": "support", "token": "` + fresh(claims{"sub": "mia"}) + `"}]}`, 200},
		},
	}
}

// These have nothing of any team that a key could reach, or a test of their own below.
var otherRoutes = map[string]string{
	"GET /v1/whoami": "describes the key", "GET /healthz": "has no data", "GET /readyz": "has no data", "GET /": "has no data", "GET /console/": "has no data",
	"GET /metrics":                "takes no key, and has only names and counts",
	"POST /hooks/{name}":          "takes no key, and is only for the main file's sources",
	"POST /hooks/{issuer}/{name}": "below", "GET /v1/gateways": "below", "DELETE /v1/gateways/{name}": "below",
}

func TestATeamsKeyReachesNothingOfAnotherTeamOnAnyRoute(t *testing.T) {
	t.Parallel()
	v := newVictim(t)
	attempts := v.attempts()
	_, described := loadDescription(t)
	for route := range described {
		if (attempts[route] == nil) == (otherRoutes[route] == "") {
			t.Errorf("%s is new; say what another team's key could do with it", route)
		}
	}

	// try reports what an attempt has read, and whether it has changed anything.
	try := func(route string, a attempt, key string) (got lab.Answer, read []string, changed bool) {
		method, path, _ := strings.Cut(route, " ")
		if a.target != "" {
			path = a.target
		}
		before := v.state()
		got = lab.Send(method, v.API.Server+path, key, a.body, lab.AsForm)
		return got, slices.DeleteFunc(slices.Clone(v.marks), func(mark string) bool { return !strings.Contains(got.Body, mark) }), v.state() != before
	}
	// Those that only read come first, while there is still something to read.
	routes := slices.Sorted(maps.Keys(attempts))
	slices.SortStableFunc(routes, func(a, b string) int { return strings.Count(b, "GET ") - strings.Count(a, "GET ") })
	for _, route := range routes {
		for _, a := range attempts[route] {
			if got, read, changed := try(route, a, lab.TeamKey("billing")); got.Status != a.status || len(read) > 0 || changed {
				t.Errorf("%s %s %s: got %d, read %q, changed: %t\n%s", route, a.target, a.body, got.Status, read, changed, got.Body)
			}
		}
	}
	// With the team's own key, or else the platform's, each attempt works. So none has failed for another reason.
	for _, route := range routes {
		for _, a := range attempts[route] {
			works := func(key string) bool {
				got, read, changed := try(route, a, key)
				return got.Status < 300 && (len(read) > 0 || changed)
			}
			if !works(lab.TeamKey("support")) && !works(lab.AdminKey) {
				t.Errorf("%s %s %s does nothing with any key", route, a.target, a.body)
			}
		}
	}

	for key, want := range map[string]int{lab.TeamKey("billing"): 401, lab.TeamKey("support"): 204} {
		if got := lab.Send("POST", v.API.Server+"/hooks/support/hr", key, `{"sub_id": {"format": "opaque", "id": "kim"}}`, lab.AsJSON); got.Status != want {
			t.Errorf("a delivery: got %d, want %d", got.Status, want)
		}
	}
	if metrics := lab.Send("GET", v.API.Server+"/metrics", "", "").Body; strings.Contains(metrics, "private") || strings.Contains(metrics, `"eve"`) {
		t.Error("the metrics have a team's data")
	}
}

func TestATeamsKeyCannotSeeOrSpeakForAnotherTeamsGateway(t *testing.T) {
	t.Parallel()
	s := rig.NewTeams(t)
	s.Start()
	billing := s.With(lab.TeamKey("billing"))
	lab.Send("POST", s.API.Server+"/v1/feed", lab.TeamKey("support"), pollOf("edge", "of support", `"problems": "a fault"`))
	lab.Send("POST", s.API.Server+"/v1/feed", lab.GatewayKey, pollOf("shared", "of all", `"problems": "a fault of support"`))
	for _, g := range s.Gateways() {
		lab.Send("POST", s.API.Server+"/v1/feed", lab.TeamKey("billing"), pollOf(g.ID, "spy", `"gone": true`))
	}
	lab.Send("POST", s.API.Server+"/v1/feed", lab.TeamKey("billing"), pollOf("edge", "spy", `"gone": true`))
	if err := billing.Call("DELETE", "/v1/gateways/of%20support", nil, new(any)); lab.StatusOf(err) != 403 {
		t.Errorf("forgetting: got %v", err)
	}

	// Neither has acknowledged anything. A write waits only for those that can admit its issuer's tokens.
	for issuer, want := range map[string]string{"support": "[of all of support]", "billing": "[of all]"} {
		var receipt service.Receipt
		lab.Check(t, s.Call("POST", "/v1/revocations?wait=false", claims{"kind": "ban", "issuer": issuer, "value": "eve"}, &receipt))
		if got := fmt.Sprint(slices.DeleteFunc(receipt.Gateways.Pending, func(name string) bool { return strings.HasPrefix(name, "rescind@") })); got != want {
			t.Errorf("pending for %s: got %s, want %s", issuer, got, want)
		}
	}
	if own, all := fmt.Sprint(billing.Gateways()), fmt.Sprint(s.Gateways()); strings.Contains(own, "support") || !strings.Contains(own, "of all") || !strings.Contains(all, "a fault of support") {
		t.Errorf("the team sees %s, and the platform %s", own, all)
	}
}
