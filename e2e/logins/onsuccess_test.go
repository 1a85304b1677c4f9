package logins

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

var watchedRoutes = []string{"\nroutes:\n", `
forward_claims: {X-User-Id: sub}
routes:
  - {path: /password, on_success: {revoke: user, reason: password_change}}
  - {path: /form, on_success: {revoke: session, statuses: [303]}}
  - {path: /account, methods: [DELETE], on_success: {revoke: ban, reason: account_deletion}}
`, "forward_claims:\n  X-User-Id: sub\n  X-User-Email: email\n", ""}

// An application answers with the status in the query, and with a new token for the caller.
// A request with "hold" is announced on held, and waits for the same channel.
type application struct {
	held chan struct{}
}

func behind(s *rig.Server) *application {
	a := &application{held: make(chan struct{})}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("hold") {
			a.held <- struct{}{}
			<-a.held
		}
		w.Header().Set(lab.UpstreamMark, "yes")
		w.Header().Set("New-Token", lab.JustLoggedIn(r.Header.Get("X-User-Id")))
		if status, err := strconv.Atoi(r.URL.Query().Get("status")); err == nil {
			w.WriteHeader(status)
		}
		_ = json.NewEncoder(w).Encode(lab.Echo{Header: r.Header})
	}))
	s.T.Cleanup(server.Close)
	s.Ports[site.UpstreamPort] = server.Listener.Addr().(*net.TCPAddr).Port
	return a
}

func TestOnlyTheApplicationsSuccessRevokes(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, watchedRoutes...)
	behind(s)
	gateways := s.Front(rig.Envoy, rig.EnvoyJoined, rig.Module, rig.Traefik)
	bystander := lab.Mint(nil)
	for _, g := range gateways {
		user := lab.Unique()
		laptop, phone := lab.JustLoggedIn(user), lab.JustLoggedIn(user)
		g.Want(g.Get("/password", laptop), "allow")
		for _, failure := range []string{"/password?status=400", "/password?status=303", "/password?status=500", "/form?status=200"} {
			g.Want(g.Post(failure, laptop, ""), "allow")
		}
		g.Want(g.Post("/password", "", ""), "missing")
		rig.Expect(t, gateways, laptop, "allow")

		changed := g.Want(g.Post("/password?status=201", laptop, "old=a&new=b"), "allow")
		if saw := changed.UpstreamSaw(); changed.Status != 201 || saw.Get("X-User-Id") != user || saw.Get("X-Rescind-Watch")+changed.Header.Get("X-Rescind-Unconfirmed") != "" {
			t.Errorf("%s: got %+v", g.Name, changed)
		}
		rig.Expect(t, gateways, laptop, "user_revoked")
		rig.Expect(t, gateways, phone, "user_revoked")
		fresh, other := changed.Header.Get("New-Token"), lab.JustLoggedIn(user)
		rig.Expect(t, gateways, fresh, "allow")
		if events := s.Audit("user=" + user); len(events) != 1 || events[0].Reason != "password_change" {
			t.Errorf("%s: got %+v", g.Name, events)
		}

		g.Want(g.Post("/form?status=303", fresh, ""), "allow")
		rig.Expect(t, gateways, fresh, "token_revoked")
		rig.Expect(t, gateways, other, "allow")
		g.Want(lab.Send("DELETE", g.URL("/account?status=204"), other, ""), "allow")
		rig.Expect(t, gateways, lab.JustLoggedIn(user), "banned")
	}
	rig.Expect(t, gateways, bystander, "allow")
}

func TestAClientCannotHaveAReplyWatched(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, watchedRoutes...)
	gateways, victim := s.Front(rig.Envoy, rig.Module, rig.Traefik), lab.Mint(nil)
	call := fmt.Sprintf(`{"method":"POST","path":"/password","tokens":[%q],"passed_on":%d}`, victim, time.Now().UnixMilli())
	forged := "X-Rescind-Watch: " + base64.RawURLEncoding.EncodeToString([]byte(call))
	for _, g := range gateways {
		for _, path := range []string{"/orders", "/healthz", "/password"} {
			if got := g.Want(g.Post(path, lab.Mint(nil), "", forged), "allow"); got.UpstreamSaw().Get("X-Rescind-Watch") != "" {
				t.Errorf("%s passes the header on at %s", g.Name, path)
			}
		}
	}
	rig.Expect(t, gateways, victim, "allow")
}

func TestWhileTheStoreIsDownTheClientIsToldAndTheGatewayKeepsTrying(t *testing.T) {
	t.Parallel()
	wire := lab.NewLink(t, lab.StartRedis(t).Port)
	s := rig.StartExample(t, append([]string{"path: data ", "url: redis://" + proc.Address(wire.Port) + " "}, watchedRoutes...)...)
	behind(s)
	gateways := s.Front(rig.Envoy, rig.Module, rig.Traefik)
	for _, g := range gateways {
		user := lab.Unique()
		laptop, phone := lab.JustLoggedIn(user), lab.JustLoggedIn(user)
		wire.Sever()
		got := g.Want(g.Post("/password?status=201", laptop, ""), "unavailable")
		if got.Field("reason") != "not_stored" || got.Field("upstream_status") != "201" || !strings.Contains(got.Field("message"), "keeps trying") || got.Header.Get("New-Token") != "" {
			t.Errorf("%s: got %+v", g.Name, got)
		}
		g.Want(g.Get("/orders", laptop), "token_revoked")

		// The late write must spare a login that was made in the meantime.
		since := lab.JustLoggedIn(user)
		lab.NextSecond(t)
		wire.Restore()
		rig.ExpectSoon(t, gateways, "/orders", phone, "user_revoked")
		rig.Expect(t, gateways, since, "allow")
	}
}

func TestAClientThatHangsUpOnThePluginIsRevokedAllTheSame(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, watchedRoutes...)
	app, gateways, token := behind(s), s.Front(rig.Traefik), lab.Mint(nil)
	ctx, hangUp := context.WithCancel(t.Context())
	request := lab.Must(http.NewRequestWithContext(ctx, "POST", gateways[0].URL("/password?hold"), nil))
	request.Header.Set("Authorization", "Bearer "+token)
	go func() { <-app.held; hangUp() }()
	if got := lab.AnswerOf(lab.HTTPClient.Do(request)); got.Err == nil { //nolint:bodyclose // AnswerOf does.
		t.Fatalf("got %+v", got)
	}
	rig.Expect(t, gateways, token, "allow")
	app.held <- struct{}{}
	rig.ExpectSoon(t, gateways, "/orders", token, "user_revoked")
}

func TestAGatewayThatIsNotSetUpForARouteSaysSo(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, append(watchedRoutes, "  - {path: /form,", "  - {path: /renew, token_from: [{body: t}]}\n  - {path: /form,")...)
	blind := []rig.GatewayKind{rig.EnvoyWith("envoy without ext_proc", "envoy.yaml", "initial_metadata:", "# initial_metadata:")}
	for _, kind := range rig.AllGateways {
		if !kind.Follows && kind.Name != rig.Envoy.Name {
			blind = append(blind, kind)
		}
	}
	gateways, token := s.Front(blind...), lab.Mint(nil)
	for _, g := range gateways {
		if got := g.Post("/password", token, ""); got.Status/100 != 5 || got.Outcome() == "allow" {
			t.Errorf("%s: got %+v", g.Name, got)
		}
	}
	rig.Expect(t, gateways, token, "allow")

	envoy := gateways[0]
	for path, setting := range map[string]string{"/password": "ext_proc", "/renew": "with_request_body"} {
		if got := envoy.Post(path, token, "t="+token, lab.AsForm); !strings.Contains(got.Field("message"), setting) {
			t.Errorf("%s: got %+v", path, got)
		}
		lab.Await(t, "the log names "+setting, func() bool { return strings.Contains(s.Log(), setting) })
	}
}
