package logins

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestLogoutOfAllDevicesEndsRefreshTokensAndIsLimitedAcrossServers(t *testing.T) {
	t.Parallel()
	a, b := rig.StartPair(t, lab.StartRedis(t).URL())
	gateways := append(a.Front(rig.Envoy), b.Front(rig.Traefik)...)
	for i := range 10 {
		access := []string{lab.JustLoggedIn("alice"), lab.JustLoggedIn("alice")}
		refresh := claims{"sub": "alice", "iat": time.Now().Unix(), "token_type": "refresh"}
		refreshTokens := []string{lab.Mint(refresh), lab.Mint(refresh)}
		rig.Expect(t, gateways, access[1], "allow")

		caller := gateways[i%2]
		caller.Want(caller.Refresh(refreshTokens[1]), "allow")
		caller.Want(caller.LogOutAll(access[0]), "status 200")
		rig.Expect(t, gateways, lab.JustLoggedIn("alice"), "allow")
		for device, g := range gateways {
			rig.Expect(t, gateways, access[device], "user_revoked")
			g.Want(g.Refresh(refreshTokens[0]), "user_revoked")
			g.Want(g.Refresh(refreshTokens[1]), "user_revoked")
		}
	}

	token := lab.JustLoggedIn("alice")
	for _, g := range gateways {
		got := g.Want(g.LogOutAll(token), "status 429")
		if wait := got.Header.Get("Retry-After"); wait != got.Field("retry_after") || !strings.HasPrefix(wait, "35") {
			t.Errorf("%s: got %v, %s", g.Name, got.Header, got.Body)
		}
	}
	rig.Expect(t, gateways, token, "allow")
	gateways[0].Want(gateways[0].LogOutAll(lab.JustLoggedIn("bob")), "status 200")
	if events := a.Audit("user=alice&risk=HIGH_RISK"); len(events) != 12 || events[1].Result != "refused" || events[2].Result != "success" {
		t.Errorf("%d events", len(events))
	}
}

func TestALogoutTokenWorksOnceAndForNothingElse(t *testing.T) {
	t.Parallel()
	redis := lab.StartRedis(t)
	a, b := rig.StartPair(t, redis.URL(), "after: 60s", "after: 10s")
	gateways := append(a.Front(rig.Envoy), b.Front(rig.Traefik)...)
	for i, g := range gateways {
		user := lab.Unique()
		access, other := lab.Mint(claims{"sub": user}), lab.Mint(claims{"sub": user})
		g.Want(g.Post("/auth/logout-token", "", ""), "missing")
		logoutToken := g.Want(g.Post("/auth/logout-token", access, ""), "status 200").Field("logout_token")
		rig.Expect(t, gateways, logoutToken, "wrong_issuer")
		g.Want(g.Redeem(logoutToken[:len(logoutToken)-4]+"AAAA"), "status 204")
		rig.Expect(t, gateways, access, "allow")

		lab.InParallel(50, 50, func(n int) { gateways[n%2].Want(gateways[n%2].Redeem(logoutToken), "status 204") })
		rig.Expect(t, gateways, access, "session_revoked")
		rig.Expect(t, gateways, other, "allow")
		events := a.Audit("event=logout&user=" + user)
		if len(events) != 1 || len(events[0].Records) != 1 || len(a.Records()) != 1 {
			t.Fatalf("%d events and %d records", len(events), len(a.Records()))
		}

		// It stays used, and tokens stay valid, even if Redis forgets.
		a.Lift(events[0].Records[0].ID)
		if i == 0 {
			lab.Must(redis.Do("FLUSHALL"))
			lab.Check(t, a.Stop())
			a.Start()
			a.Lift(a.RevokeSoon(operator.ByToken(lab.Mint(nil))).ID)
			rig.ExpectSoon(t, gateways, "/orders", access, "allow")
		}
		g.Want(g.Redeem(logoutToken), "status 204")
		rig.Expect(t, gateways, access, "allow")
	}
}

func TestALogoutWhileTheStoreIsDown(t *testing.T) {
	t.Parallel()
	wire := lab.NewLink(t, lab.StartRedis(t).Port)
	s := rig.NewFleetServer(t, "a", "redis://"+proc.Address(wire.Port), "routes:", "logout: {clear_site_data: [cookies, storage], cookies: [__Host-s, {name: r, path: /auth, domain: example.com}]}\nroutes:")
	rig.StartAll(s)
	gateways := s.Front(rig.BothGateways()...)
	for _, g := range gateways {
		token, offline := lab.Mint(nil), lab.Mint(nil)
		logoutToken := g.Post("/auth/logout-token", offline, "").Field("logout_token")
		wire.Sever()
		got := g.Want(g.Post("/legacy/logout", token, ""), "unavailable")
		cookies := strings.Join(got.Header.Values("Set-Cookie"), "\n") + "\n"
		if !strings.Contains(cookies, "Path=/; Secure\n") || !strings.Contains(cookies, "Path=/auth; Domain=example.com\n") || got.Header.Get("Clear-Site-Data") != `"cookies", "storage"` {
			t.Errorf("%s: got %v", g.Name, got.Header)
		}
		g.Want(g.Get("/orders", token), "token_revoked")
		g.Want(g.Redeem(logoutToken), "unavailable")

		wire.Restore()
		lab.Await(t, "a retry", func() bool { return g.Post("/auth/logout", token, "").Status == http.StatusNoContent })
		g.Want(g.Redeem(logoutToken), "status 204")
		rig.Expect(t, gateways, token, "token_revoked")
		rig.Expect(t, gateways, offline, "session_revoked")
	}
}

func TestBrowsersAreSentToTheProviderAndToTheLoginPage(t *testing.T) {
	t.Parallel()
	name := lab.Unique()
	s := rig.StartExample(t, "https://id.example.com", "${PROVIDER}/"+name, `secret: "${SHOP_SECRET}"`, "",
		"action: logout}", `action: logout, redirect: {client_id: web, id_token_cookie: id, post_logout_redirect_uris: ["https://app/bye", "https://app/other"]}}`,
		"routes:", "login: {url: /login, return_parameter: next}\nroutes:")
	for _, g := range s.Front(rig.AllGateways...) {
		for asked, want := range map[string]string{"https://app/other": "https://app/other", "https://app/other/../evil": "https://app/bye", "": "https://app/bye"} {
			token := lab.TokenSpec{Provider: name, Key: "first"}.Sign()
			got := g.Post("/auth/logout?state=a%0Ab&post_logout_redirect_uri="+url.QueryEscape(asked), "", "", "Cookie: id=the.id.token; session="+token)
			parameters := url.Values{"client_id": {"web"}, "id_token_hint": {"the.id.token"}, "post_logout_redirect_uri": {want}, "state": {"a\nb"}}
			if location := got.Header.Get("Location"); got.Status != http.StatusSeeOther || location != lab.ProviderURL()+"/"+name+"/logout?tenant=a&"+parameters.Encode() {
				t.Errorf("%s: got %d %s", g.Name, got.Status, location)
			}

			page := lab.Send("GET", g.URL("/orders/7?access_token=hush"), token, "", "Sec-Fetch-Mode: navigate")
			if location := page.Header.Get("Location"); page.Status != http.StatusFound || location != "/login?prompt=login&next=%2Forders%2F7" {
				t.Errorf("%s: a page load got %d %s", g.Name, page.Status, location)
			}
			g.Want(lab.Send("GET", g.URL("/orders"), token, "", "Sec-Fetch-Mode: cors", "Accept: text/html"), "token_revoked")
		}
	}
}
