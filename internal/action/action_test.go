package action_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/action"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

type claims = lab.Claims

func TestOnlyAVersionThatRescindOwnsIsRaised(t *testing.T) {
	t.Parallel()
	for owner, want := range map[string]string{"application": "0 0", "rescind": "1 2"} {
		s := local.Start(t, "leeway: 30s", "version_owner: "+owner)
		g := s.Client
		version := func() int64 {
			var user service.User
			lab.Check(t, s.Call("GET", "/v1/users/alice", nil, &user))
			return user.Version
		}
		before := version()
		g.Want(g.LogOutAll(lab.Mint(claims{"sub": "alice", "token_version": 1, "high_assurance": true})), "status 200")
		if got := fmt.Sprint(before, version()); got != want {
			t.Errorf("%s: the versions are %s", owner, got)
		}
		g.Want(g.Get("/orders", lab.Mint(claims{"sub": "alice", "token_version": version(), "iat": time.Now().Unix()})), "allow")
	}
}

func TestLogoutTokensFromTheAPIExpire(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	g := s.Client
	mintFor := func(request action.LogoutTokenRequest) (minted action.LogoutToken) {
		lab.Check(t, s.Call("POST", "/v1/logout-tokens", request, &minted))
		return minted
	}
	sessionless := lab.Mint(claims{"sid": nil})
	g.Redeem(mintFor(action.LogoutTokenRequest{Token: sessionless}).LogoutToken)
	g.Want(g.Get("/orders", sessionless), "token_revoked")
	g.Redeem(mintFor(action.LogoutTokenRequest{Session: "s1"}).LogoutToken)
	g.Want(g.Get("/orders", lab.Mint(claims{"sid": "s1"})), "session_revoked")

	s.Reload("routes:", "logout: {token_lifetime: 1s}\nroutes:")
	late := mintFor(action.LogoutTokenRequest{Session: "s2"})
	lab.Await(t, "its expiry", func() bool { return time.Now().After(late.ExpiresAt) })
	g.Want(g.Redeem(late.LogoutToken), "status 204")
	g.Want(g.Get("/orders", lab.Mint(claims{"sid": "s2"})), "allow")
}

func TestAGatewayKeyAloneRevokesNothing(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	forged := lab.TokenSpec{Key: "stranger", Claims: claims{"high_assurance": true}}.Sign()
	for _, call := range []string{
		`"path":"/auth/logout","tokens":["` + forged + `"],"logout_token":"` + forged + `"`,
		`"path":"/users/me/logout-all-devices","tokens":["` + forged + `"]`,
		`"path":"/users/me/logout-all-devices","tokens":["` + lab.Mint(nil) + `"]`,
		`"path":"/users/me/logout-all-devices"`,
		`"path":"/orders","tokens":["` + lab.Mint(nil) + `"]`,
	} {
		if got := lab.Send("POST", s.API.Server+"/v1/feed/action", lab.GatewayKey, `{"method":"POST",`+call+`}`); got.Status != http.StatusOK || s.Status().Records != 0 {
			t.Errorf("%.40s: got %+v", call, got)
		}
	}
}

func TestLogoutScopesAndStepUpSettings(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "routes:", `step_up: {refusal: rfc9470, claims: {}, amr: [], acr: [gold, silver], max_age: 1m}
routes:
  - {path: /token, action: logout, scope: token}
  - {path: /user, action: logout, scope: user}
  - {path: /all, action: logout_all, step_up: false}`)
	g, user := s.Client, lab.Unique()
	session := claims{"sub": user, "sid": user}
	g.Want(g.Post("/token", lab.Mint(session), ""), "status 204")
	g.Want(g.Post("/user", lab.Mint(claims{"sub": user, "exp": 1}), ""), "status 204")
	g.Want(g.Get("/orders", lab.Mint(session)), "allow")

	stolen := lab.Mint(claims{"sub": user})
	g.Want(g.Post("/user", stolen, ""), "status 204")
	g.Want(g.Get("/orders", lab.Mint(session)), "user_revoked")
	again := lab.JustLoggedIn(user)
	g.Want(g.Post("/user", stolen, ""), "status 204")
	g.Want(g.Get("/orders", again), "allow")

	got := g.LogOutAll(again)
	if challenge := got.Header.Get("WWW-Authenticate"); got.Status != http.StatusUnauthorized ||
		!strings.HasPrefix(challenge, `Bearer error="insufficient_user_authentication"`) || !strings.HasSuffix(challenge, `max_age="60", acr_values="gold silver"`) {
		t.Errorf("%s: got %d %s", g.Name, got.Status, challenge)
	}
	g.Want(g.LogOutAll(lab.Mint(claims{"acr": "silver", "auth_time": time.Now().Unix()})), "status 200")
	g.Want(g.Post("/all", lab.Mint(nil), ""), "status 200")
}

func TestAGatewayKeyAloneEndsNoSession(t *testing.T) {
	t.Parallel()
	s := local.Start(t, lab.WithSessions("")...)
	forged := lab.TokenSpec{Key: "stranger", Claims: claims{"sub": "alice"}}.Sign()
	call := claims{"sightings": []claims{{"token": forged}, {"token": lab.Mint(claims{"sub": "bob"})}}}
	lab.Check(t, s.Call(http.MethodPost, "/v1/feed/action", call, new(any)))
	if len(s.Devices("alice")) != 0 || len(s.Devices("bob")) != 1 {
		t.Error("the wrong sighting was taken")
	}
}

func TestALogoutTokenCanBePostedJustAsItWasReceived(t *testing.T) {
	t.Parallel()
	s, token := local.Start(t), lab.Mint(nil)
	received := s.Client.Post("/auth/logout-token", token, "")
	s.Expect(token, "allow")
	s.Client.Want(s.Client.Post("/auth/logout", "", received.Body, lab.AsJSON), "status 204")
	s.Expect(token, "session_revoked")
}

func TestEachTokenThatALogoutIsSentDies(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "routes:", "routes:\n  - {path: /blacklist, token_from: [{body: refresh}], action: logout, forward: true}")
	for _, path := range []string{"/auth/logout", "/legacy/logout", "/blacklist"} {
		access, refresh := lab.Mint(claims{"sid": nil}), lab.Mint(claims{"sid": nil, "token_type": "refresh"})
		if got := s.Client.Post(path, access, `{"refresh": "`+refresh+`"}`, lab.AsJSON); (got.Outcome() == "allow") == (path == "/auth/logout") {
			t.Errorf("%s: got %+v", path, got)
		}
		s.Expect(access, "token_revoked")
		s.Client.Want(s.Client.Refresh(refresh), "token_revoked")
	}
}
