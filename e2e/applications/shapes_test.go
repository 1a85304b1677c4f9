package applications

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

// The table of cases has the shapes that need only a request and a record.

func TestALockOutIsWarnedOfAndTokenLifetimeEndsIt(t *testing.T) {
	t.Parallel()
	const issuer = `issuers: [{name: shop, secret: "${SHOP_SECRET}"%s}]`
	logIn := func() string {
		return lab.Mint(claims{"sub": "mia@example.test", "type": "access", "iat": nil, "jti": nil})
	}
	s := startServer(t, fmt.Sprintf(issuer, ""))
	warns := func(args ...string) bool { return strings.Contains(s.MustRun(args...), "locks the user out for good") }
	if !warns("validate") || !warns("revoke", "user", "someone") || warns("status") {
		t.Error("before any token is seen, validate and revoke must warn, and status cannot know")
	}
	gateways, old := s.Front(rig.AllShells()...), logIn()
	rig.Expect(t, gateways, old, "allow")
	if !warns("status") || !warns("revoke", "user", "mia@example.test") {
		t.Error("there is no warning")
	}
	rig.Expect(t, gateways, logIn(), "missing_issued_at")

	s.Reloaded(func() { setPolicy(s, fmt.Sprintf(issuer, ", token_lifetime: 1h")) })
	rig.ExpectSoon(t, gateways, "/orders", logIn(), "allow")
	rig.Expect(t, gateways, old, "user_revoked")
	if warns("validate") || warns("status") || warns("revoke", "user", "someone") {
		t.Error("there is still a warning")
	}
}

func TestExplainPointsToALifetimeThatIsTooShort(t *testing.T) {
	t.Parallel()
	s := startServer(t, `issuers: [{name: shop, secret: "${SHOP_SECRET}", token_lifetime: 30m}]`)
	var e service.Explanation
	lab.Check(t, s.Call(http.MethodPost, "/v1/explain", service.Question{Token: lab.Mint(claims{"iat": nil}), Path: "/"}, &e))
	if e.Reason != "not_yet_valid" || !strings.Contains(fmt.Sprint(e.Steps), "token_lifetime is too short") {
		t.Errorf("got %+v", e)
	}
}

func TestUnderVerifyUpstreamASuccessRevokesExactlyItsToken(t *testing.T) {
	t.Parallel()
	s := startServer(t, "issuers: [{name: shop, verify: upstream}]\ntoken_from: [{header: Authorization}, {cookie: s}]\nroutes: [{path: /logout, on_success: {revoke: token}}]")
	behind(nil, s)
	gateways := s.Front(rig.AllShells()...)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		same := claims{"sub": g.Name, "jti": g.Name, "sid": g.Name}
		victim := lab.Mint(same)
		same["iat"] = time.Now().Unix()
		own := lab.TokenSpec{Key: "stranger", Claims: same}.Sign()
		g.Want(g.Post("/logout", own, "", "Cookie: s="+victim), "ambiguous_token")
		g.Want(g.Post("/logout?status=401", victim, ""), "allow")
		g.Post("/logout?crash", victim, "")
		g.Want(g.Post("/logout", own, ""), "allow")
		rig.Expect(t, gateways, own, "token_revoked")
		rig.Expect(t, gateways, victim, "allow")
	})
	if records := s.Records(); len(records) != len(gateways) {
		t.Errorf("got %+v", records)
	}
}

func TestATokenMayBeOptionalInABody(t *testing.T) {
	t.Parallel()
	s := startServer(t, shop+"routes: [{path: /auth/refresh, auth: optional, token_from: [{body: accessToken}]}]")
	good, revoked := lab.Mint(nil), lab.Mint(nil)
	s.Revoke(claims{"kind": "token", "token": revoked})
	for _, g := range s.Front(rig.AllShells()...) {
		g.Want(g.Post("/auth/refresh", "", `{"strategy": "local", "password": "a"}`, lab.AsJSON), "allow")
		g.Want(g.Post("/auth/refresh", "", `{"strategy": "jwt", "accessToken": "`+good+`"}`, lab.AsJSON), "allow")
		g.Want(g.Post("/auth/refresh", good, `{"strategy": "jwt", "accessToken": "`+revoked+`"}`, lab.AsJSON), "token_revoked")
	}
}

func TestARefreshInGraphQLIsChecked(t *testing.T) {
	t.Parallel()
	s := startServer(t, shop+"routes: [{path: /auth/refresh, auth: revoked_only, token_from: [{body: query}, {body: variables.token}]}]")
	good, revoked := lab.Mint(nil), lab.Mint(nil)
	s.Revoke(claims{"kind": "token", "token": revoked})
	for _, g := range s.Front(rig.AllShells()...) {
		for _, body := range []string{
			`{"query": "mutation($token: String) {refreshToken(token: $token) {token}}", "variables": {"token": "%s"}}`,
			`{"query": "mutation($t: String) {refreshToken(token: $t) {token}}", "variables": {"t": "%s"}}`,
			`{"query": "mutation {refreshToken(token: \"%s\") {token}}"}`,
			`[{"query": "mutation {refreshToken(token: \"%s\") {token}}"}]`,
		} {
			g.Want(g.Post("/auth/refresh", "", fmt.Sprintf(body, good), lab.AsJSON), "allow")
			g.Want(g.Post("/auth/refresh", "", fmt.Sprintf(body, revoked), lab.AsJSON), "token_revoked")
		}
	}
}

func TestALogoutExpiresBothCookiesOfAToken(t *testing.T) {
	t.Parallel()
	s := startServer(t, shop+"token_from: [{cookie: [jwt_hp, jwt_s]}]\nroutes: [{path: /users/sign_out, methods: [DELETE], action: logout, forward: true}]")
	for _, g := range s.Front(rig.AllShells()...) {
		token := lab.Mint(nil)
		cookies := "Cookie: jwt_hp=" + rig.Twist(token, "signed_part") + "; jwt_s=" + rig.Twist(token, "signature")
		got := g.Want(lab.Send("DELETE", g.URL("/users/sign_out.json"), "", "", cookies), "allow")
		if set := fmt.Sprint(got.Header["Set-Cookie"]); !strings.Contains(set, "jwt_hp=; Max-Age=0") || !strings.Contains(set, "jwt_s=; Max-Age=0") {
			t.Errorf("%s sets %s", g.Name, set)
		}
		g.Want(lab.Send("GET", g.URL("/orders"), "", "", cookies), "token_revoked")
		if printed, _ := s.Run("explain", token); !strings.Contains(printed, "token_revoked") {
			t.Error(printed)
		}
	}
}

func TestAPathWithATokenIsNeverLogged(t *testing.T) {
	t.Parallel()
	s := startServer(t, shop+`
login: {url: /login, return_parameter: next}
routes:
  - {path: /login, auth: none}
  - {path: "/sub/{token}/info", token_from: [{path: token}]}
  - {path: "/sub/{token}/end", token_from: [{path: token}], action: logout}
  - {path: "/{token}/watch", token_from: [{path: token}], mode: shadow}
`)
	for _, g := range s.Front(rig.AllShells()...) {
		token := lab.Mint(nil)
		g.Want(g.Get("/sub/"+token+"/info", ""), "allow")
		g.Want(g.Post("/sub/"+token+"/end", "", ""), "status 204")
		g.Want(g.Get("/sub/"+token+"/info", ""), "token_revoked")
		g.Want(g.Get("/"+token+"/watch", ""), "allow")
		page := g.Want(lab.Send("GET", g.URL("/sub/"+token+"/info"), "", "", "Accept: text/html"), "status 302")
		lab.Await(t, "the logs have the requests", func() bool {
			return strings.Contains(s.Log(), "shadow mode admitted") && (g.Name == rig.Traefik.Name || strings.Count(g.Process.Log(), "(has a token)") == 5)
		})
		explained, _ := s.Run("explain", token, "--path", "/sub/x/info")
		if told := g.Process.Log() + s.MustRun("audit", "--json") + page.Header.Get("Location") + explained; strings.Contains(told, "eyJ") || !strings.Contains(explained, "token_revoked") {
			t.Errorf("%s:\n%s", g.Name, told)
		}
	}
}
