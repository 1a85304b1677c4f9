package service_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

type claims = lab.Claims

var byLogin = lab.OnIssuer("cut_off: logins")

// A login is one of a user's, whose tokens a provider issues on demand.
type login struct {
	user, session string
	// at is its auth_time, or nil.
	at any
}

func earlier() login {
	return login{lab.Unique(), lab.Unique(), time.Now().Unix() - 600}
}

// token is one that has just been issued, as after a refresh.
func (l login) token() string {
	return lab.Mint(claims{"sub": l.user, "sid": l.session, "auth_time": l.at, "iat": time.Now().Unix(), "tenant": l.user, "high_assurance": true})
}

// again is the user's next login, in a session of the same id.
func (l login) again() login {
	l.at = time.Now().Unix()
	return l
}

func TestWhatARefreshAndTheNextLoginGet(t *testing.T) {
	t.Parallel()
	revoke := func(request func(login) service.Request) func(*local.Server, login) {
		return func(s *local.Server, l login) { s.Revoke(request(l)) }
	}
	for name, c := range map[string]struct {
		end func(*local.Server, login)
		// Each is the outcome of a refresh and of the next login.
		byToken, byLogin string
	}{
		"a user's cut-off": {revoke(func(l login) service.Request {
			return service.Request{Kind: "user", Value: service.Text(l.user)}
		}), "allow allow", "user_revoked allow"},
		"a claim's cut-off": {revoke(func(l login) service.Request {
			return service.Request{Kind: "claim", Claim: "tenant", Value: service.Text(l.user)}
		}), "allow allow", "claim_revoked allow"},
		"an issuer's cut-off": {revoke(func(login) service.Request { return service.Request{Kind: "issuer"} }), "allow allow", "issuer_revoked allow"},
		"a change of role": {revoke(func(l login) service.Request {
			return service.Request{Kind: "user", Value: service.Text(l.user), Reason: "role_change"}
		}), "allow allow", "allow allow"},
		"a change of role, by a claim": {revoke(func(l login) service.Request {
			return service.Request{Kind: "claim", Claim: "tenant", Value: service.Text(l.user), Reason: "role_change"}
		}), "allow allow", "allow allow"},
		"a session that an operator ends": {revoke(func(l login) service.Request {
			return service.Request{Kind: "session", Value: service.Text(l.session)}
		}), "session_revoked session_revoked", "session_revoked session_revoked"},
		"a logout": {func(s *local.Server, l login) {
			s.Client.Post("/auth/logout", l.token(), "")
		}, "session_revoked session_revoked", "session_revoked allow"},
		"a logout of all devices": {func(s *local.Server, l login) { s.Client.LogOutAll(l.token()) }, "allow allow", "user_revoked allow"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for i, want := range []string{c.byToken, c.byLogin} {
				s, l := local.Start(t, byLogin[:2*i]...), earlier()
				old := l.token()
				c.end(s, l)
				if got := s.Outcome(l.token()) + " " + s.Outcome(l.again().token()); got != want || s.Outcome(old) == "allow" {
					t.Errorf("setting %d: got %s, want %s; the old token gets %s", i, got, want, s.Outcome(old))
				}
			}
		})
	}
}

func TestAnOldTokenCannotEndTheNextLogin(t *testing.T) {
	t.Parallel()
	s, l := local.Start(t, slices.Concat(byLogin, []string{"routes:", "routes:\n  - {path: /all, action: logout, scope: user}"})...), earlier()
	s.Client.Want(s.Client.Post("/all", l.token(), ""), "status 204")
	next := l.again()
	lab.NextSecond(t)
	for _, path := range []string{"/auth/logout", "/all"} {
		s.Client.Want(s.Client.Post(path, l.token(), ""), "status 204")
		s.Expect(next.token(), "allow")
	}
}

func TestWithoutAuthTimeALaterIssueProvesNothing(t *testing.T) {
	t.Parallel()
	s := local.Start(t, slices.Concat(byLogin, lab.WithSessions(""))...)
	for _, end := range []func(login){
		func(l login) { s.Client.Post("/auth/logout", l.token(), "") },
		func(l login) { s.Client.LogOutAll(l.token()) },
		func(l login) { s.Revoke(service.Request{Kind: "user", Value: service.Text(l.user)}) },
	} {
		l := login{user: lab.Unique(), session: lab.Unique()}
		s.Expect(l.token(), "allow")
		s.AwaitDevices(l.user, 1)
		end(l)
		lab.NextSecond(t)
		s.Expect(l.token(), "session_revoked")
		s.Expect(login{user: l.user, session: lab.Unique()}.token(), "allow")
	}
}

func TestASessionThatTimedOutCanBeLoggedInToAgain(t *testing.T) {
	t.Parallel()
	s, l := local.Start(t, slices.Concat(byLogin, lab.WithSessions("absolute_timeout: 603s"))...), earlier()
	s.Expect(l.token(), "allow")
	s.AwaitEnd(l.user, "absolute_timeout", func() {})
	lab.NextSecond(t)
	next := l.again()
	s.Expect(next.token(), "allow")
	lab.Await(t, "the device is in use again", func() bool { return !s.AwaitDevices(l.user, 1)[0].Ended })
	s.Expect(l.token(), "session_expired")
	s.Expect(next.token(), "allow")
}

func TestACutOffOfLoginsLastsAsLongAsASessionAndIsNotTurnedOffUnasked(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	s, l := local.Start(t), earlier()
	receipt := s.Revoke(service.Request{Kind: "user", Value: service.Text(l.user)})
	lasts := func() time.Duration { return time.Until(s.Records()[receipt.ID].ExpiresAt).Round(day) }
	if lasts() != 7*day {
		t.Errorf("it lasts %v", lasts())
	}
	if reload := s.Reload(byLogin...); reload.Problems != nil || lasts() != 37*day {
		t.Errorf("it lasts %v after %+v", lasts(), reload)
	}
	if reload := s.Reload(); !strings.Contains(fmt.Sprint(reload.Problems), "cut_off") {
		t.Errorf("got %+v", reload)
	}
	s.Expect(l.token(), "user_revoked")
}

func TestAReceiptSaysIfARefreshCanEscape(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "  - {path: /auth/refresh,", "  # {path: /auth/refresh,")
	for request, want := range map[*service.Request]bool{
		{Kind: "user", Value: "a", Before: "1700000000"}:                        true,
		{Kind: "issuer", Before: "1700000000"}:                                  true,
		{Kind: "user", Value: "b", Before: "1700000000", Reason: "role_change"}: false,
		{Kind: "ban", Value: "c"}:                                               false,
	} {
		if receipt := s.Revoke(request); strings.Contains(receipt.Warning, "A refresh can escape") != want {
			t.Errorf("%+v: got %q", request, receipt.Warning)
		}
	}
}
