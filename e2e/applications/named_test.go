package applications

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/shared/check"
)

const namingRoutes = shop + `
logout: {per_hour: 6}
routes:
  - {path: "/users/{id}", methods: [PATCH], on_success: {revoke: user, user: path.id, if: {has: body.password}, reason: password_change}}
  - {path: "/users/{id}", methods: [DELETE], on_success: {revoke: ban, user: path.id, reason: account_deletion}}
  - {path: /reset, auth: none, on_success: {revoke: user, user: reply.user.id}}
  - {path: /set, auth: none, on_success: {revoke: user, user: body.account.email, by: email}}
  - {path: /graphql, on_success: {revoke: user, if: {equals: {body.operationName: ChangePassword}}}}
`

func tokenOf(user string) string {
	return lab.Mint(claims{"sub": user})
}

func TestARouteRevokesTheUserWhomItNames(t *testing.T) {
	t.Parallel()
	s := startServer(t, namingRoutes)
	behind(nil, s)
	gateways := s.Front(rig.AllShells()...)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		admin, mia := lab.Unique(), "Mia"+lab.Unique()
		caller, old, namesake := tokenOf(admin), tokenOf(mia), tokenOf(strings.ToLower(mia))
		patch := func(path, body string) lab.Answer {
			return g.Want(lab.Send("PATCH", g.URL(path), caller, body, lab.AsJSON), "allow")
		}
		patch("/users/"+mia, `{"nickname": "password", "password": null}`)
		patch("/users/"+mia+"?status=403", `{"password": "a"}`)
		rig.Expect(t, gateways, old, "allow")
		if got := patch("/USERS/"+mia+"/", `{"password": "a"}`); got.Field("Body") != `{"password": "a"}` || got.Header.Get("X-Rescind-Unconfirmed") != "" {
			t.Errorf("got %+v", got)
		}
		rig.Expect(t, gateways, tokenOfNow(mia), "allow")
		rig.Expect(t, gateways, old, "user_revoked")
		if events := s.Audit("user=" + mia); len(events) != 1 || !strings.Contains(string(events[0].Metadata), fmt.Sprintf(`"caller":%q,"path":"/users/{id}"`, admin)) {
			t.Errorf("got %+v", events)
		}

		id := fmt.Sprintf("%08x-abcd-4000-8000-00000000cafe", g.Port)
		g.Want(lab.Send("DELETE", g.URL("/users/"+strings.ToUpper(id)), caller, ""), "allow")
		rig.Expect(t, gateways, tokenOfNow(id), "banned")

		for sent, inToken := range map[string]string{"0b3f9c" + id[:8]: "0b3f9c" + id[:8], admin + "@Example.com": admin + "@example.com"} {
			g.Want(lab.Send("DELETE", g.URL("/users/"+sent), caller, ""), "allow")
			rig.Expect(t, gateways, tokenOfNow(inToken), "banned")
		}

		forgetful := lab.Unique()
		g.Want(g.Post("/reset?user="+forgetful, "", ""), "allow")
		rig.Expect(t, gateways, tokenOfNow(forgetful), "allow")
		rig.Expect(t, gateways, tokenOf(forgetful), "user_revoked")

		address := lab.Unique() + "@example.com"
		g.Want(g.Post("/set", "", "account%5Bemail%5D="+strings.ToUpper(address), lab.AsForm), "allow")
		rig.Expect(t, gateways, lab.Mint(claims{"email": address}), "claim_revoked")
		rig.Expect(t, gateways, caller, "allow")
		rig.Expect(t, gateways, namesake, "allow")
	})
}

func TestAValueThatCouldBeReadInTwoWaysNamesNobody(t *testing.T) {
	t.Parallel()
	s := startServer(t, namingRoutes)
	behind(nil, s)
	caller, sent := tokenOf("1"), 0
	for _, g := range s.Front(rig.AllShells()...) {
		for _, got := range []lab.Answer{
			lab.Send("DELETE", g.URL("/users/11.json"), caller, ""),
			lab.Send("DELETE", g.URL("/users/011"), caller, ""),
			lab.Send("DELETE", g.URL("/users/+11"), caller, ""),
			lab.Send("DELETE", g.URL("/users/11;a=1"), caller, ""),
			lab.Send("DELETE", g.URL("/users/%2011"), caller, ""),
			g.Post("/set", caller, `{"account": {"email": "a@example.com", "email": "b@example.com"}}`, lab.AsJSON),
			g.Post("/set?account[email]=b@example.com", caller, `{"account": {"email": "a@example.com"}}`, lab.AsJSON),
			g.Post("/set", caller, `{"account": {"email": "a@example.com"}}`, "Content-Type: text/plain"),
			g.Post("/reset", caller, ""),
			g.Post("/reset?user=11&pad=200000", caller, ""),
		} {
			if sent++; got.Outcome() != "allow" || got.Header.Get("X-Rescind-Unconfirmed") == "" || !strings.HasSuffix(got.Body, "}\n") {
				t.Errorf("%s, request %d: got %.500v", g.Name, sent, got)
			}
		}
	}
	metric := fmt.Sprintf(`rescind_on_success_total{result="nobody_named"} %d`, sent)
	if len(s.Records()) > 0 || len(s.Audit("event=nobody_named")) == 0 || !strings.Contains(lab.Send("GET", s.API.Server+"/metrics", "", "").Body, metric) {
		t.Errorf("got %+v, or no event or no metric", s.Records())
	}
}

func TestOnlyARequestThatMayMeetTheConditionRevokes(t *testing.T) {
	t.Parallel()
	s := startServer(t, namingRoutes)
	behind(nil, s)
	const change = `{"operationName": "ChangePassword"}`
	throughEach(t, s.Front(rig.AllShells()...), func(t *testing.T, g *rig.Gateway) {
		cases := []struct{ query, body, header, want string }{
			{"", `{"query": "{me{id}}"}`, lab.AsJSON, "allow"},
			{"", `{"operationName": "Me", "pad": "` + strings.Repeat("x", 60000) + `"}`, lab.AsJSON, "allow"},
			{"", "", lab.AsJSON, "allow"},
			{"", change, lab.AsJSON, "user_revoked"},
			{"?operationName=ChangePassword", "{}", lab.AsJSON, "user_revoked"},
			{"", "[" + change + "]", lab.AsJSON, "user_revoked"},
			{"", change, lab.AsForm, "user_revoked"},
			{"", "--a", "Content-Type: multipart/form-data; boundary=a", "user_revoked"},
			{"", `{"pad": "` + strings.Repeat("x", 3<<20) + `"}`, lab.AsJSON, "user_revoked"},
		}
		lab.InParallel(len(cases), len(cases), func(i int) {
			c, token := cases[i], lab.Mint(nil)
			if got := g.Want(g.Post("/graphql"+c.query, token, c.body, c.header), "allow"); got.Field("Body") != c.body {
				t.Errorf("case %d: the application got %d bytes", i, len(got.Field("Body")))
			}
			if got := g.Get("/orders", token).Outcome(); got != c.want {
				t.Errorf("case %d: got %s", i, got)
			}
		})
	})
}

func TestTheReleasedEnvoyFilterServesTheRoutesThatNeedNoBody(t *testing.T) {
	t.Parallel()
	s := startServer(t, namingRoutes)
	behind(nil, s)
	released := rig.EnvoyWith("envoy", "envoy.yaml", "ext_proc_bodies", "ext_proc", "allow_mode_override: true", "", "/auth/(refresh|logout)", "/set")
	g, caller := s.Front(released)[0], lab.Mint(nil)
	g.Want(lab.Send("DELETE", g.URL("/users/11"), caller, ""), "allow")
	g.Want(g.Get("/orders", tokenOf("11")), "banned")
	g.Want(g.Post("/set", "", `{"account": {"email": "a@example.com"}}`, lab.AsJSON), "allow")
	g.Want(g.Get("/orders", lab.Mint(claims{"email": "a@example.com"})), "claim_revoked")

	g.Want(g.Post("/graphql", caller, "{}", lab.AsJSON), "bad_check")
	for _, got := range []lab.Answer{g.Post("/reset?user=12", "", ""), g.Post("/set", "", "a", "Content-Type: application/grpc-web")} {
		if !strings.Contains(got.Body+got.Header.Get("Grpc-Message"), "cannot_see_reply") {
			t.Errorf("got %+v", got)
		}
	}
}

func TestAServerTakesFromAGatewayOnlyWhatARouteAllows(t *testing.T) {
	t.Parallel()
	s := startServer(t, namingRoutes)
	behind(nil, s)
	gateway := *s.API
	gateway.Key = lab.GatewayKey
	act := func(call check.Call) (result check.Result) {
		call.PassedOn = time.Now().UnixMilli()
		lab.Check(t, gateway.Call(t.Context(), "POST", "/v1/feed/action", nil, call, &result))
		return result
	}
	if act(check.Call{Method: "POST", Path: "/orders", User: "11"}).Reason == "" || act(check.Call{Method: "DELETE", Path: "/users/11"}).Reason == "" || len(s.Records()) > 0 {
		t.Errorf("got %+v", s.Records())
	}
	for i := range 7 {
		if got := act(check.Call{Method: "DELETE", Path: "/users/12", User: "11", Tokens: []string{tokenOf("1")}}); (got.Reason == "") != (i < 6) {
			t.Errorf("call %d: got %+v", i+1, got)
		}
	}

	// Envoy does not ask about this path, so a client's own mark gets through to ext_proc.
	unchecked := rig.EnvoyWith("envoy", "envoy.yaml", "check_settings:\n                                context_extensions: {auth: none}", "disabled: true")
	g := s.Front(unchecked)[0]
	mark := fmt.Sprintf(`{"method":"POST","path":"/reset","passed_on":%d,"sees_bodies":true}`, time.Now().UnixMilli())
	g.Want(g.Post("/robots.txt?user=11", "", "", "X-Rescind-Watch: "+base64.RawURLEncoding.EncodeToString([]byte(mark))), "bad_check")
	g.Want(g.Get("/orders", tokenOf("11")), "allow")
	g.Want(g.Get("/orders", tokenOf("12")), "banned")
}
