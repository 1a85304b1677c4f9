package applications

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

const uncertainRoutes = `
routes:
  - {path: /account, on_success: {revoke: ban}}
  - {path: /logout, on_success: {revoke: token}}
  - {path: "/users/{id}", on_success: {revoke: user, user: path.id}}
  - {path: /reset, auth: none, on_success: {read: users}}
`

// hangUp sends a request, and gives it up once the application has it.
func hangUp(t *testing.T, app *puppet, g *rig.Gateway, path, token string) {
	hold, held := app.newHold()
	ctx, cancel := context.WithCancel(t.Context())
	request := lab.Must(http.NewRequestWithContext(ctx, "POST", g.URL(path+"&"+hold), nil))
	request.Header.Set("Authorization", "Bearer "+token)
	go func() { <-held; cancel() }()
	if got := lab.AnswerOf(lab.HTTPClient.Do(request)); got.Err == nil { //nolint:bodyclose // AnswerOf does.
		t.Fatalf("got %+v", got)
	}
}

func awaitUnknown(s *rig.Server, user, cause string) {
	s.T.Helper()
	lab.Await(s.T, "an event for the unknown outcome of "+user, func() bool {
		events := s.Audit("event=outcome_unknown&user=" + user)
		return len(events) == 1 && strings.Contains(string(events[0].Metadata), `"cause":"`+cause+`"`)
	})
}

// Traefik's plugin waits on when a client hangs up, so there it is the application that is too slow.
func TestWhenNoReplyComesOnlyTheCallerIsCutOff(t *testing.T) {
	t.Parallel()
	s, app, gateways := startWatching(t, "1h", uncertainRoutes)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		deleting, leaving, admin, named := lab.Unique(), lab.Unique(), lab.Unique(), lab.Unique()
		left, resetting := tokenOf(leaving), g.Name+"1"
		hangUp(t, app, g, "/account?", tokenOf(deleting))
		hangUp(t, app, g, "/logout?", left)
		hangUp(t, app, g, "/users/"+named+"?", tokenOf(admin))
		hangUp(t, app, g, changing("/reset", "", newPassword(resetting)), "")
		cause := "interrupted"
		if g.Name == rig.Traefik.Name {
			cause = "too_slow"
		}
		for _, user := range []string{deleting, leaving, admin} {
			awaitUnknown(s, user, cause)
		}
		rig.Expect(t, gateways, tokenOf(deleting), "user_revoked")
		rig.Expect(t, gateways, left, "token_revoked")
		rig.ExpectSoon(t, gateways, "/orders", tokenOf(resetting), "user_revoked")
		lab.NextSecond(t)
		for _, token := range []string{tokenOfNow(deleting), tokenOf(leaving), tokenOf(admin), tokenOf(named)} {
			rig.Expect(t, gateways, token, "allow")
		}
	})
}

func TestAGatewaysOwnErrorLeavesTheOutcomeUnknown(t *testing.T) {
	t.Parallel()
	s, _, gateways := startWatching(t, "1h", uncertainRoutes)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		crashed, refused := lab.Unique(), lab.Unique()
		if got := g.Post("/account?crash", tokenOf(crashed), ""); got.Status != 502 && got.Status != 503 {
			t.Errorf("got %+v", got)
		}
		awaitUnknown(s, crashed, "no_status")
		rig.Expect(t, gateways, tokenOf(crashed), "user_revoked")
		g.Post("/account?status=500", tokenOf(refused), "")
		rig.Expect(t, gateways, tokenOf(refused), "allow")
	})
}

func TestAnotherServerConcludesWhatADeadOneWasWaitingFor(t *testing.T) {
	t.Parallel()
	for how, end := range map[string]func(*rig.Server){"killed": func(s *rig.Server) { s.Kill() }, "stopped": func(s *rig.Server) { _ = s.Stop() }} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			a, b := startPair(t, lab.StartRedis(t).URL(), shop+"routes: [{path: /password, on_success: {revoke: user}}]")
			app := behind(nil, a, b)
			g, others := a.Front(rig.Envoy)[0], b.Front(rig.Compiled)
			g.Want(g.Post("/password?status=400", tokenOf("mistyped"), ""), "allow")

			hold, held := app.newHold()
			go g.Post("/password?"+hold, tokenOf("mia"), "")
			<-held
			end(a)
			close(held)
			rig.ExpectSoon(t, others, "/orders", tokenOf("mia"), "user_revoked")
			lab.Await(t, "an event", func() bool { return len(b.Audit("event=outcome_unknown&user=mia")) > 0 })
			rig.Expect(t, others, tokenOfNow("mia"), "allow")
			rig.Expect(t, others, tokenOf("mistyped"), "allow")
		})
	}
}

func TestALiveServerKeepsItsIntentForASlowReply(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, lab.StartRedis(t).URL(), shop+"routes: [{path: /password, on_success: {revoke: user}}]")
	behind(nil, a, b)
	g := a.Front(rig.Envoy)[0]
	g.Want(g.Post("/password?delay=8s&status=400", tokenOf("mia"), ""), "allow")
	g.Want(g.Get("/orders", tokenOf("mia")), "allow")
}
