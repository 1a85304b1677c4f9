package provider_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

type claims = lab.Claims

const apiSecret = "a-provider's-secret-0123456789"

// A listener stands for a provider's API. It answers with its status, and notes the calls that succeed.
type listener struct {
	url    string
	status atomic.Int64
	grants atomic.Int64

	mu    sync.Mutex
	calls []string
}

func listen(t *testing.T) *listener {
	l := &listener{}
	l.status.Store(http.StatusNoContent)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := lab.Must(io.ReadAll(r.Body))
		if r.URL.Path == "/token" {
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, `{"token_type": "Bearer", "expires_in": 600, "access_token": "%d:%s"}`, l.grants.Add(1), body)
			return
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		status := int(l.status.Load())
		if strings.HasPrefix(r.Header.Get("Authorization"), "Bearer 1:") && r.URL.Query().Has("fussy") {
			status = http.StatusUnauthorized
		}
		if status/100 == 2 {
			l.calls = append(l.calls, strings.Join(strings.Fields(fmt.Sprint(r.Method, " ", r.RequestURI, " ", string(body), " ", r.Header.Get("Authorization"))), " "))
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	t.Cleanup(server.Close)
	l.url = server.URL
	return l
}

// with returns the edit for a provider with these settings, in which $URL is the listener's.
func (l *listener) with(settings string) []string {
	return lab.OnIssuer("provider: {" + strings.ReplaceAll(settings, "$URL", l.url) + "}")
}

const usual = `user: {url: "$URL/users/{user}"}, session: {method: DELETE, url: "$URL/sessions/{session}"}`

// expect waits until nothing is pending, and holds the calls since the last time to those wanted.
func (l *listener) expect(s *local.Server, want ...string) {
	s.T.Helper()
	lab.Await(s.T, "no call is pending", func() bool { return s.Status().Issuers[0].Provider.Pending == 0 })
	l.mu.Lock()
	defer l.mu.Unlock()
	if slices.Sort(l.calls); !slices.Equal(l.calls, want) {
		s.T.Errorf("got the calls %q, want %q", l.calls, want)
	}
	l.calls = nil
}

func TestAnIDStaysTextInAURLAndInABody(t *testing.T) {
	t.Parallel()
	const id = `a/../b?c=d&e#"f"{user}%2F`
	for settings, want := range map[string]string{
		`user: {url: "$URL/users/{user}/end?who={user}"}`:                  `POST /users/a%2F..%2Fb%3Fc=d&e%23%22f%22%7Buser%7D%252F/end?who=a%2F..%2Fb%3Fc%3Dd%26e%23%22f%22%7Buser%7D%252F`,
		`user: {method: PUT, url: "$URL/end", json: {id: "{user}", a: b}}`: `PUT /end {"a":"b","id":"a/../b?c=d\u0026e#\"f\"{user}%2F"}`,
		`user: {url: "$URL/end", form: {id: "{user}"}}`:                    `POST /end id=a%2F..%2Fb%3Fc%3Dd%26e%23%22f%22%7Buser%7D%252F`,
	} {
		l := listen(t)
		s := local.Start(t, l.with(settings)...)
		if receipt := s.Revoke(service.Request{Kind: "ban", Value: id}); receipt.Provider.State != "ended" {
			t.Errorf("got %+v", receipt.Provider)
		}
		l.expect(s, want)
	}

	l := listen(t)
	s := local.Start(t, l.with(usual)...)
	if receipt := s.Revoke(service.Request{Kind: "session", Value: ".."}); receipt.Provider.State != "failed" {
		t.Errorf("got %+v", receipt.Provider)
	}
	l.expect(s)
}

func TestCredentials(t *testing.T) {
	t.Parallel()
	l := listen(t)
	s := local.Start(t, l.with(`headers: {Authorization: "SSWS `+apiSecret+`"}, `+usual)...)
	s.Revoke(service.Request{Kind: "session", Value: "a"})
	l.expect(s, "DELETE /sessions/a SSWS "+apiSecret)

	// The first token is refused, as one is after a realm has been signed out. The second is kept.
	s.Reload(l.with(`client_id: a, client_secret: "` + apiSecret + `", token_url: "$URL/token", token_parameters: {audience: api}, session: {url: "$URL/{session}?fussy"}`)...)
	for _, id := range []string{"b", "c"} {
		s.Revoke(service.Request{Kind: "session", Value: service.Text(id)})
		l.expect(s, "POST /"+id+"?fussy Bearer 2:audience=api&grant_type=client_credentials")
	}

	l.status.Store(http.StatusTemporaryRedirect)
	receipt := s.Revoke(service.Request{Kind: "session", Value: "private-id"})
	if !strings.Contains(receipt.Provider.Problem, "307") {
		t.Errorf("got %+v", receipt.Provider)
	}
	if told := fmt.Sprint(s.Log(), *s.Status().Issuers[0].Provider); strings.Contains(told, apiSecret) || strings.Contains(told, "private-id") {
		t.Error(told)
	}
}

func TestWhichWritesAreTold(t *testing.T) {
	t.Parallel()
	l := listen(t)
	s := local.Start(t, slices.Concat(l.with(usual), lab.WithSessions(""))...)
	for _, request := range []service.Request{
		{Kind: "user", Value: "cut"}, {Kind: "ban", Value: "banned"}, {Kind: "session", Value: "ended"},
		{Kind: "user", Value: "demoted", Reason: "role_change"}, {Kind: "token", Value: "j"}, {Kind: "version", Value: "v", Version: "2"},
		{Kind: "claim", Claim: "tenant", Value: "t", Before: "1700000000"},
	} {
		s.Revoke(request)
	}
	l.expect(s, "DELETE /sessions/ended", "POST /users/banned", "POST /users/cut")

	leaving := lab.Mint(claims{"sid": "left"})
	for range 2 {
		s.Client.Want(s.Client.Post("/auth/logout", leaving, ""), "status 204")
	}
	s.Client.Want(s.Client.LogOutAll(lab.JustLoggedIn("all")), "status 200")
	l.expect(s, "DELETE /sessions/left", "POST /users/all")

	s.Expect(lab.Mint(claims{"sub": "carol", "sid": "phone"}), "allow")
	lab.Check(t, s.Call("DELETE", "/v1/sessions/"+s.AwaitDevices("carol", 1)[0].ID+"?user=carol", nil, new(any)))
	l.expect(s, "DELETE /sessions/phone")

	var page service.ExportPage
	lab.Check(t, s.Call("GET", "/v1/export", nil, &page))
	restore := service.ImportBatch{IssuerHistory: page.IssuerHistory}
	for _, r := range page.Records {
		restore.Entries = append(restore.Entries, service.ImportEntry{Record: r})
	}
	other := local.Start(t, l.with(usual)...)
	lab.Check(t, other.Call("POST", "/v1/import", restore, new(any)))
	l.expect(other)

	list := service.ImportBatch{Source: "a file", Entries: []service.ImportEntry{{Row: &service.Request{Kind: "ban", Value: "listed"}}}}
	for _, want := range [][]string{{"POST /users/listed"}, nil} {
		lab.Check(t, other.Call("POST", "/v1/import", list, new(any)))
		l.expect(other, want...)
	}
}

func TestACallWaitsThroughAnOutageAndARestart(t *testing.T) {
	t.Parallel()
	l := listen(t)
	l.status.Store(http.StatusBadGateway)
	s := local.Start(t, l.with(usual)...)
	receipt := s.Revoke(service.Request{Kind: "ban", Value: "alice"})
	if p := receipt.Provider; p.State != "pending" || !strings.Contains(p.Problem, "502") {
		t.Errorf("got %+v", p)
	}
	s.Expect(lab.Mint(claims{"sub": "alice"}), "banned")
	if got := s.Client.LogOutAll(lab.JustLoggedIn("bob")); got.Field("provider") != "pending" || got.Header.Get("X-Rescind-Provider") != "pending" {
		t.Errorf("got %+v", got)
	}
	s.Lift(s.Revoke(service.Request{Kind: "ban", Value: "mistaken"}).ID)
	if page := lab.Send("GET", s.API.Server+"/metrics", "", "").Body; !strings.Contains(page, `rescind_provider_pending{issuer="shop"} 2`) ||
		!strings.Contains(page, `rescind_provider_calls_total{issuer="shop",result="error"}`) {
		t.Error(page)
	}

	// A later login does not make the call needless: the thief may share its session.
	s.Expect(lab.JustLoggedIn("bob"), "allow")
	s.Stop()
	l.status.Store(http.StatusOK)
	s = local.StartIn(t, s.Dir, l.with(usual)...)
	l.expect(s, "POST /users/alice", "POST /users/bob")
	s.Stop()
	l.expect(local.StartIn(t, s.Dir, l.with(usual)...))
}

func TestACallThatIsGivenUpShowsUntilItIsMadeAgain(t *testing.T) {
	t.Parallel()
	l := listen(t)
	l.status.Store(http.StatusNotFound)
	s := local.Start(t, l.with(usual)...)
	if receipt := s.Revoke(service.Request{Kind: "ban", Value: "gone", Reason: "account_deletion"}); receipt.Provider.State != "ended" {
		t.Errorf("got %+v", receipt.Provider)
	}
	s.Revoke(service.Request{Kind: "user", Value: "alice"})
	var failed service.Page
	lab.Check(t, s.Call("GET", "/v1/revocations?provider=failed", nil, &failed))
	if p := s.Status().Issuers[0].Provider; p.Failed != 1 || !strings.Contains(p.LastFailure, "no such id") ||
		len(failed.Revocations) != 1 || len(s.Audit("event=provider_failed&user=alice")) != 1 {
		t.Errorf("got %+v and %+v", p, failed)
	}

	l.status.Store(http.StatusOK)
	s.Revoke(service.Request{Kind: "user", Value: "alice"})
	if l.expect(s, "POST /users/alice"); s.Status().Issuers[0].Provider.Failed != 0 {
		t.Error("it still counts as failed")
	}
}

func TestTheProvidersEchoDoesNotCallItAgain(t *testing.T) {
	t.Parallel()
	l := listen(t)
	s := local.Start(t, slices.Concat(l.with(usual), lab.WithSources(`{name: events, type: standard_webhooks, bearer_secret: "`+apiSecret+`"}`))...)
	deliver := func(user, reason string) {
		t.Helper()
		body := fmt.Sprintf(`{"timestamp": %d, "data": {"kind": "user", "value": %q, "reason": %q}}`, time.Now().UnixMilli(), user, reason)
		if got := s.Hook("events", body, "Authorization: Bearer "+apiSecret); got.Status != http.StatusNoContent {
			t.Fatalf("got %+v", got)
		}
	}
	s.Revoke(service.Request{Kind: "user", Value: "alice"})
	deliver("alice", "logout")
	l.expect(s, "POST /users/alice")

	// These are news.
	deliver("bob", "logout")
	deliver("alice", "password_change")
	l.expect(s, "POST /users/alice", "POST /users/bob")
}
