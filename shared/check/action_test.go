package check

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

func withActions(t *testing.T) *fixture {
	p := testPolicy()
	p.Logout.Cookies = []policy.Cookie{{Name: "s", Path: "/"}}
	p.Routes = []policy.Route{
		{Path: "/logout", Action: policy.ActionLogout},
		{Path: "/forward", Action: policy.ActionLogout, Forward: true},
		{Path: "/provider", Action: policy.ActionLogout, EndSession: &policy.EndSession{Issuer: "shop"}},
		{Path: "/status", Action: policy.ActionStatus},
		{Path: "/refresh", Places: []policy.Place{{Body: "t"}}},
	}
	return ready(t, p)
}

// finish returns "allow" or the status, with the reason and the number of cookies expired.
func (f *fixture) finish(r *Request, body io.Reader) string {
	f.t.Helper()
	if first := f.checker.Check(r, start); first.Allow || !first.Unfinished {
		f.t.Fatalf("%s: the check gave %+v", r.Path, *first)
	}
	verdict := f.checker.Finish(r, body, start)
	if verdict.Allow {
		return fmt.Sprint("allow ", len(verdict.Respond))
	}
	reply := verdict.Reply()
	return strings.Join(strings.Fields(fmt.Sprintln(reply.Status, verdict.Reason, strings.Count(fmt.Sprint(reply.Headers), "Set-Cookie"))), " ")
}

func TestWhatTheServersAnswerMakesOfAnAction(t *testing.T) {
	answered := &Result{Reply: &Reply{Status: http.StatusOK}}
	for _, test := range []struct {
		path   string
		result *Result
		want   string
	}{
		{"/logout", &Result{First: true}, "204 missing 1"},
		{"/logout", nil, "503 not_stored 1"},
		{"/logout", &Result{Reason: BadCheck}, "503 not_stored 1"},
		{"/forward", &Result{First: true}, "allow 1"},
		{"/forward", &Result{}, "204 1"},
		{"/forward", nil, "503 not_stored 1"},
		{"/provider", &Result{}, "503 not_ready 1"},
		{"/status", answered, "200 0"},
		{"/status", &Result{Reason: Banned}, "401 banned 0"},
		{"/status", &Result{}, "503 not_stored 0"},
		{"/status", nil, "503 not_stored 0"},
	} {
		f := withActions(t)
		f.result = test.result
		if got := f.finish(request(test.path, alice), nil); got != test.want {
			t.Errorf("%s: got %s, want %s", test.path, got, test.want)
		}
		if test.want == "503 not_stored 1" {
			f.expect(request("/", alice), start, TokenRevoked)
		}
	}
}

func TestALogoutAsksAServerOnlyAboutWhatCouldBeGenuine(t *testing.T) {
	f := withActions(t)
	f.result = &Result{}
	for i, raw := range []string{"", "junk", mint.Sign(`{"alg":"HS256"}`, `{}`, "another secret")} {
		if got := f.finish(request("/logout", raw), nil); got != "204 missing 1" || len(f.calls) != i/2 {
			t.Errorf("got %s after %d calls", got, len(f.calls))
		}
	}
}

func TestABodyIsReadUpToItsLimit(t *testing.T) {
	f := withActions(t)
	field := "t=" + alice + "&"
	for body, want := range map[string]string{
		field + strings.Repeat("x", MaxBody-len(field)):   "allow 0",
		field + strings.Repeat("x", MaxBody-len(field)+1): "413 body_too_large 0",
		field + "\xf1":             "400 bad_body 0",
		"":                         "401 missing 0",
		`{"t":"` + alice + `","t"`: "401 malformed 0",
	} {
		r := request("/refresh", "")
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if got := f.finish(r, strings.NewReader(body)); got != want {
			t.Errorf("%d bytes: got %s, want %s", len(body), got, want)
		}
	}
}

func TestABodyAndAnActionSurviveTheWaitForKeys(t *testing.T) {
	raw := mint.Sign(`{"alg":"HS256","kid":"new"}`, `{"iat":1000}`, "new secret")
	for path, want := range map[string]string{"/refresh": "allow 0", "/logout": "204 missing 1"} {
		f := withActions(t)
		p, next := *f.checker.Policy(), *f.checker.Policy()
		p.Issuers = testPolicy().Issuers
		p.Issuers[0].KeySource = "somewhere"
		next.Issuers[0].Keys = []token.KeySpec{{ID: "new", Secret: []byte("new secret")}}
		f.setPolicy(&p)
		f.onRefetch = func() { f.setPolicy(&next) }
		f.result = &Result{}
		r := request(path, "")
		r.Header.Set("Content-Type", formType)
		if got := f.finish(r, strings.NewReader("t="+raw)); got != want || string(r.Body) != "t="+raw || len(f.calls) != strings.Count(path, "logout") {
			t.Errorf("%s: got %s after %d calls, with the body %q", path, got, len(f.calls), r.Body)
		}
	}
}

func TestARequestIsJudgedAsThingsStandWhenItsBodyHasCome(t *testing.T) {
	for want, meanwhile := range map[string]func(*fixture){
		"allow 0":       func(f *fixture) { f.now = start.Add(time.Minute) },
		"401 expired 0": func(f *fixture) { f.now = start.Add(time.Hour) },
		"503 stale 0": func(f *fixture) {
			f.checker.SetFreshUntil(start.Add(time.Second))
			f.now = start.Add(time.Minute)
		},
		"503 not_ready 0": func(f *fixture) { f.checker.Retire() },
		"401 claim_revoked 0": func(f *fixture) {
			f.checker.Merge([]revocation.Entry{claimEntry("sub", "alice")}, []string{"sub"})
		},
		"401 bad_signature 0": func(f *fixture) {
			p := *f.checker.Policy()
			p.Issuers = testPolicy().Issuers
			p.Issuers[0].Keys = []token.KeySpec{{Secret: []byte("new secret")}}
			f.setPolicy(&p)
		},
	} {
		f, r, finished := withActions(t), request("/refresh", ""), make(chan string)
		r.Header.Set("Content-Type", formType)
		body, client := io.Pipe()
		go func() { finished <- f.finish(r, body) }()
		_, _ = client.Write([]byte("t=")) // This returns once the check has read it.
		meanwhile(f)
		_, _ = client.Write([]byte(alice))
		_ = client.Close()
		if got := <-finished; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTheWaitForKeysCountsTowardsATokensExpiry(t *testing.T) {
	p, next := testPolicy(), testPolicy()
	p.Issuers[0].KeySource = "somewhere"
	next.Issuers[0].Keys = []token.KeySpec{{ID: "new", Secret: []byte("new secret")}}
	f := ready(t, p)
	f.onRefetch = func() {
		f.now = start.Add(time.Minute)
		f.setPolicy(next)
	}
	f.expect(request("/", mint.Sign(`{"alg":"HS256","kid":"new"}`, `{"iat":1000,"exp":1001}`, "new secret")), start, Expired)
}

func TestAnAdmissionIsRevokedWithAnyOfItsTokensButNotByExpiry(t *testing.T) {
	f := ready(t, testPolicy())
	r := request("/", alice)
	r.Header.Set("Cookie", "s="+mint.Token(`{"sub":"bob","iat":1000}`))
	admitted, later := f.expect(r, start, ""), start.Add(100*time.Hour)
	if f.checker.Revoked(admitted, later) || f.checker.Revoked(&Verdict{Allow: true}, later) {
		t.Error("it is revoked already")
	}
	f.revoke(revocation.User, "bob", later.UnixMilli())
	if !f.checker.Revoked(admitted, later) {
		t.Error("it is not revoked")
	}
}
