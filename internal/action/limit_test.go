package action_test

import (
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
)

func TestAReplayedLogoutLeavesOneEventAtMost(t *testing.T) {
	t.Parallel()
	now := time.Now().Unix()
	for _, differences := range []claims{{}, {"exp": now - 600}, {"exp": now - 600, "sid": nil}, {"exp": nil}, {"exp": nil, "iat": now - 9e6}, {"iat": now - 9e6}} {
		s, token := local.Start(t), lab.Mint(differences)
		for range 20 {
			s.Client.Want(s.Client.Post("/auth/logout", token, ""), "status 204")
		}
		if events := s.Audit("event=logout"); len(events) > 1 {
			t.Errorf("%v: %d events", differences, len(events))
		}
	}
}

func TestOneLoginsLogoutTokensLeaveTwoRecordsAndWorkAgainAfterALift(t *testing.T) {
	t.Parallel()
	s, token := local.Start(t), lab.Mint(nil)
	mint := func() string { return s.Client.Post("/auth/logout-token", token, "").Field("logout_token") }
	for range 2 {
		var minted []string
		for range 20 {
			minted = append(minted, mint())
		}
		for _, each := range minted {
			s.Client.Want(s.Client.Redeem(each), "status 204")
		}
		if s.Expect(token, "session_revoked"); s.Status().Records != 2 {
			t.Errorf("%d records", s.Status().Records)
		}
		for id := range s.Records() {
			s.Lift(id)
		}
		s.Client.Redeem(minted[7])
		s.Expect(token, "allow")
	}
}

func TestARecordLastsAsLongAsTheLongestTokenWithItsID(t *testing.T) {
	t.Parallel()
	const secret = "a-secret-0123456789"
	short, long := time.Now().Unix()+60, time.Now().Unix()+86400
	s := local.Start(t, lab.WithSources(`{name: events, type: standard_webhooks, bearer_secret: `+secret+`}`)...)
	for _, end := range []func(token string){
		func(token string) { s.Client.Post("/auth/logout", token, "") },
		func(token string) {
			s.Hook("events", `{"kind": "token", "token": "`+token+`"}`, "Authorization: Bearer "+secret)
		},
	} {
		id := lab.Unique()
		for _, expires := range []int64{short, long, short} {
			end(lab.Mint(claims{"jti": id, "sid": nil, "exp": expires}))
		}
	}
	records := s.Records()
	for _, r := range records {
		if r.ExpiresAt.Unix() < long || len(records) != 2 {
			t.Errorf("got %+v", records)
		}
	}
}

func TestOneUsersLogoutsAreLimitedAndNobodyElses(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "routes:", "logout: {per_hour: 3}\nroutes:")
	g, first := s.Client, lab.Mint(claims{"sub": "busy"})
	for _, token := range []string{first, first, lab.Mint(claims{"sub": "busy"}), lab.Mint(claims{"sub": "busy"}), first, lab.Mint(nil)} {
		g.Want(g.Post("/auth/logout", token, ""), "status 204")
	}
	fourth := lab.JustLoggedIn("busy")
	if got := g.Want(g.Post("/auth/logout", fourth, ""), "status 429"); got.Header.Get("Retry-After") == "" || !strings.Contains(got.Body, "has not been ended") || s.Status().Records != 8 {
		t.Errorf("got %+v", got)
	}
	g.Want(g.LogOutAll(fourth), "status 200")
	if len(s.Audit("user=busy")) != 4 || !strings.Contains(s.Log(), "logout.per_hour") {
		t.Error("an event or the warning is missing")
	}
}

func TestTheEventsThatOneUsersSessionsCauseAreLimited(t *testing.T) {
	t.Parallel()
	s := local.Start(t, append([]string{"\nstale:", "\nlogout: {per_hour: 2}\nstale:"}, lab.WithSessions("max_per_user: 1")...)...)
	for range 6 {
		s.Expect(lab.Mint(claims{"sub": "busy"}), "allow")
	}
	lab.Await(t, "five sessions end", func() bool { return s.Status().Records == 5 })
	if events := s.Audit("user=busy"); len(events) != 2 {
		t.Errorf("%d events", len(events))
	}
}
