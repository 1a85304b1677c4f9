package sources

import (
	"fmt"
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A visitor is a person's browser at the provider. It keeps cookies and fills in forms.
type visitor struct {
	t              *testing.T
	name, provider string
	client         *http.Client
	// refreshToken is that of the last login.
	refreshToken string
}

func newVisitor(t *testing.T, name, provider string) *visitor {
	return &visitor{t: t, name: name, provider: provider, client: &http.Client{Jar: lab.Must(cookiejar.New(nil)), CheckRedirect: func(next *http.Request, _ []*http.Request) error {
		if next.URL.Hostname() != "127.0.0.1" {
			return http.ErrUseLastResponse
		}
		return nil
	}}}
}

var (
	formAction  = regexp.MustCompile(`<form[^>]* action="([^"]+)"`)
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="(\w+)" value="([^"]*)"`)
)

// visit agrees to each page, and returns the application's URL that it is sent back to.
func (v *visitor) visit(target string) *url.URL {
	v.t.Helper()
	page := lab.AnswerOf(v.client.Get(target)) //nolint:bodyclose // AnswerOf does.
	for range 3 {
		if action := formAction.FindStringSubmatch(page.Body); action != nil {
			form := url.Values{"login": {v.name}, "password": {"any"}, "logout": {"yes"}}
			for _, input := range hiddenInput.FindAllStringSubmatch(page.Body, -1) {
				form.Set(input[1], input[2])
			}
			page = lab.AnswerOf(v.client.PostForm(html.UnescapeString(action[1]), form)) //nolint:bodyclose // AnswerOf does.
		}
	}
	if page.Status != http.StatusSeeOther {
		v.t.Fatalf("got %+v", page)
	}
	return lab.Must(url.Parse(page.Header.Get("Location")))
}

func (v *visitor) logIn() (accessToken, idToken string) {
	v.t.Helper()
	form := url.Values{"client_id": {"web"}, "redirect_uri": {"https://app.example.com/callback"}}
	back := v.visit(v.provider + "/auth?response_type=code&scope=openid+orders&" + form.Encode())
	form["code"], form["grant_type"], form["client_secret"] = back.Query()["code"], []string{"authorization_code"}, []string{"a-client-secret-for-tests"}
	tokens := lab.AnswerOf(lab.HTTPClient.PostForm(v.provider+"/token", form)) //nolint:bodyclose // AnswerOf does.
	if tokens.Status != http.StatusOK {
		v.t.Fatalf("%s: got %+v", back, tokens)
	}
	v.refreshToken = tokens.Field("refresh_token")
	return tokens.Field("access_token"), tokens.Field("id_token")
}

func (v *visitor) refresh(token string) string {
	return lab.Send("POST", v.provider+"/token", "", "grant_type=refresh_token&client_id=web&client_secret="+rig.ClientSecret+"&refresh_token="+token, lab.AsForm).Field("access_token")
}

// These tokens have neither auth_time nor a session, and refresh tokens are opaque.
func TestOnlyTheProviderCanStopAnOpaqueRefreshToken(t *testing.T) {
	t.Parallel()
	idp := rig.StartCounterpart(t, lab.Must(proc.Tool("node")), "provider.js", proc.FreePort(), "BACK_CHANNEL=https://app.example.com/unused")
	edits := []string{"https://id.example.com", idp, `secret: "${SHOP_SECRET}"`, ""}
	s := rig.StartExample(t, edits...)
	gateways := s.Front(rig.BothGateways()...)
	person, bystander := newVisitor(t, "a&b", idp), newVisitor(t, "a", idp)
	person.logIn()
	bystander.logIn()
	stolen := person.refreshToken
	if printed := s.MustRun("revoke", "user", "a&b"); !strings.Contains(printed, "A refresh can escape") {
		t.Error(printed)
	}
	escaped := person.refresh(stolen)
	rig.Expect(t, gateways, escaped, "allow")

	s.Reloaded(func() {
		s.SetPolicy("config/examples/rescind.yaml", append(edits, lab.OnIssuer(`provider: {user: {url: "`+idp+`/end?user={user}"}}`)...)...)
	})
	if printed := s.MustRun("revoke", "user", "a&b"); !strings.Contains(printed, "\nEnded at the identity provider too.\n") {
		t.Error(printed)
	}
	again, _ := person.logIn()
	rig.Expect(t, gateways, escaped, "user_revoked")
	rig.Expect(t, gateways, person.refresh(stolen), "missing")
	rig.Expect(t, gateways, again, "allow")
	rig.Expect(t, gateways, bystander.refresh(bystander.refreshToken), "allow")
}

func TestARealOpenIDProvider(t *testing.T) {
	t.Parallel()
	port := proc.FreePort()
	s := rig.NewServer(t, "config/examples/rescind.yaml", slices.Concat(lab.WithSources(`{name: idp, type: oidc_backchannel, client_ids: [web]}`), []string{
		"https://id.example.com", "http://" + proc.Address(port), `secret: "${SHOP_SECRET}"`, "",
		"action: logout}", `action: logout, redirect: {client_id: web, id_token_cookie: id, post_logout_redirect_uris: "https://app.example.com/bye"}}`,
	})...)
	idp := rig.StartCounterpart(t, lab.Must(proc.Tool("node")), "provider.js", port, "BACK_CHANNEL="+s.API.Server+"/hooks/idp")
	s.Start()
	gateways := s.Front(rig.BothGateways()...)
	bystander, _ := newVisitor(t, "bystander", idp).logIn()
	rig.ExpectSoon(t, gateways, "/orders", bystander, "allow")

	keyOf := func(token string) string { return strings.Split(token, ".")[0] }
	for _, g := range gateways {
		person := newVisitor(t, "at-"+g.Name, idp)
		before, _ := person.logIn()
		lab.Send("POST", idp+"/rotate", "", "")
		after, idToken := person.logIn()
		if keyOf(before) == keyOf(after) {
			t.Fatal("the key is the same")
		}
		rig.ExpectSoon(t, gateways, "/orders", after, "allow")
		rig.Expect(t, gateways, idToken, "wrong_audience")

		// Our route ends the token that it is shown. Only the back channel can end the other.
		redirect := lab.Send("POST", g.URL("/auth/logout?state=s"), after, "", "Cookie: id="+idToken)
		if redirect.Status != http.StatusSeeOther || !strings.HasPrefix(redirect.Header.Get("Location"), idp+"/session/end?") {
			t.Fatalf("%s: got %+v", g.Name, redirect)
		}
		rig.ExpectSoon(t, gateways, "/orders", after, "token_revoked")
		rig.Expect(t, gateways, before, "allow")
		if back := person.visit(redirect.Header.Get("Location")); back.String() != "https://app.example.com/bye?state=s" {
			t.Errorf("%s: the browser ends at %s", g.Name, back)
		}
		loggedOut := time.Now().Unix()
		rig.ExpectSoon(t, gateways, "/orders", before, "user_revoked")
		rig.Expect(t, gateways, bystander, "allow")

		lab.Await(t, "the logout's second ends", func() bool { return time.Now().Unix() > loggedOut })
		again, _ := person.logIn()
		rig.Expect(t, gateways, again, "allow")
	}
	if h := s.Source("idp"); h.State != "ok" || h.Errors > 0 {
		t.Errorf("got %+v", h)
	}
}

func TestAFlaskApplicationsOwnLogout(t *testing.T) {
	t.Parallel()
	blocklist := lab.StartRedis(t).URL() + "/1"
	s := rig.StartExample(t, slices.Concat(lab.WithSources(keySource("token", blocklist, "{value}")), []string{
		"issuer: https://id.example.com", "", "audiences: [api]", "require_claims: {type: access}",
	})...)
	app := rig.StartCounterpart(t, rig.Python(), "blocklist_app.py", proc.FreePort(), append(slices.Clip(s.Env), "BLOCKLIST_URL="+blocklist)...)
	gateways := s.Front(rig.BothGateways()...)
	s.AwaitSources("token")

	logIn := func() string { return lab.Send("POST", app+"/login/alice", "", "").Field("access_token") }
	laptop, phone := logIn(), logIn()
	rig.Expect(t, gateways, laptop, "allow")
	for _, want := range []int{http.StatusOK, http.StatusUnauthorized} {
		if got := lab.Send("DELETE", app+"/logout", laptop, ""); got.Status != want {
			t.Fatalf("got %+v", got)
		}
	}
	rig.ExpectSoon(t, gateways, "/orders", laptop, "token_revoked")
	rig.Expect(t, gateways, phone, "allow")
}

func TestWebhooksSignedByThePythonLibrary(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, lab.WithSources(`{name: events, type: standard_webhooks, secret: "`+lab.HookSecret+`"}`)...)
	gateways := s.Front(rig.BothGateways()...)
	sign := func(secret, body string, age time.Duration) []string {
		id, sent := "msg_"+lab.Unique(), fmt.Sprint(time.Now().Add(-age).Unix())
		cmd := exec.Command(rig.Python(), "../counterparts/sign_webhook.py", secret, id, sent)
		cmd.Stdin = strings.NewReader(body)
		signature, err := cmd.Output()
		lab.Check(t, err)
		return []string{"webhook-id: " + id, "webhook-timestamp: " + sent, "webhook-signature: " + string(signature)}
	}
	const body = `{"kind": "ban", "value": "zoë"}`
	token, oversized := lab.Mint(claims{"sub": "zoë"}), body+strings.Repeat(" ", 256<<10)
	genuine, stale := sign(lab.HookSecret, body, 0), sign(lab.HookSecret, body, 6*time.Minute)
	for _, c := range []struct {
		name, body string
		headers    []string
		status     int
	}{
		{"unsigned", body, genuine[:2], 401},
		{"another secret", body, sign("whsec_"+strings.Repeat("A", 32), body, 0), 401},
		{"another body", body, sign(lab.HookSecret, `{"kind": "ban", "value": "bob"}`, 0), 401},
		{"another id", body, []string{stale[0], genuine[1], genuine[2]}, 401},
		{"stale", body, stale, 401},
		{"stale, with a new time", body, []string{stale[0], genuine[1], stale[2]}, 401},
		{"from the future", body, sign(lab.HookSecret, body, -10*time.Minute), 401},
		{"oversized", oversized, sign(lab.HookSecret, oversized, 0), 413},
	} {
		if got := s.Hook("events", c.body, c.headers...); got.Status != c.status || s.Status().Records > 0 {
			t.Fatalf("%s: got %+v, and %+v", c.name, got, s.Records())
		}
	}
	rig.Expect(t, gateways, token, "allow")
	if got := s.Hook("events", body, genuine...); got.Status != http.StatusNoContent {
		t.Fatalf("got %+v", got)
	}
	rig.ExpectSoon(t, gateways, "/orders", token, "banned")
}

func TestRedisKeysInEachTopology(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB) *rig.Topology{"sentinel": rig.Sentinel, "cluster": rig.Cluster} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			// The tag puts the keys on the nodes that the topology can fail over.
			s := rig.StartExample(t, lab.WithSources(keySource("token", r.URL, "{list}blacklist:{value}"))...)
			gateways := s.Front(rig.Compiled)
			s.AwaitSources("token")
			for _, id := range []string{"before", "after"} {
				master, replica := r.Roles()
				lab.Await(t, "the key is written", func() bool { return rig.Says(master, "OK", "SET", "{list}blacklist:"+id, "") })
				rig.ExpectOf(t, gateways, claims{"jti": id}, "token_revoked")
				if id == "before" {
					r.Promote(master, replica)
				}
			}
		})
	}
}
