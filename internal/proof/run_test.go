package proof

import (
	"bufio"
	"context"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
)

// These tests are of the drill's own judgement, so their application can have any fault. The real ones are in e2e/recipes.

// An application ends access in every way by itself, unless it has a fault.
type application struct {
	mu        sync.Mutex
	fault     string
	passwords map[string]string
	disabled  map[string]bool
	// owners has the user of each token, of either kind, that has not ended.
	owners map[string]string
	calls  int
	// onPassword is called after each change.
	onPassword func()
}

func (a *application) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls++
	var sent struct{ User, Password string }
	_ = json.NewDecoder(r.Body).Decode(&sent)
	status, answer := a.answer(r.URL.Path, strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), sent.User, sent.Password)
	w.Header().Set("Retry-After", "1")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(answer)
}

func (a *application) answer(path, token, user, password string) (int, any) {
	caller := a.owners[token]
	switch {
	case path == "/create" && a.passwords[user] != "" && a.fault != "hides taken names":
		return 409, "the name is taken"
	case path == "/create" && a.passwords[user] == "":
		a.passwords[user] = password
	case path == "/create":
	case path == "/find":
		return 200, map[string]string{"id": user}
	case path == "/delete":
		delete(a.passwords, user)
		a.end(user, "")
	case path == "/disable" || path == "/enable":
		if a.disabled[user] = path == "/disable"; a.fault != "revives" {
			a.end(user, "")
		}
	case path == "/login" && a.fault == "throttles" && a.calls < 3:
		return 429, nil
	case path == "/login" && a.passwords[user] == password && !a.disabled[user]:
		return 200, a.issue(user)
	case caller == "" && a.fault == "crashes":
		return 500, nil
	case caller == "" || a.disabled[caller]:
		return 401, nil
	case path == "/refresh":
		return 200, a.issue(caller)
	case path == "/password" && a.fault == "echoes":
		return 422, map[string]any{"error": "too weak", "input": []string{password, token}}
	case path == "/password":
		return a.changePassword(caller, token, password)
	}
	return 200, nil
}

func (a *application) changePassword(user, token, password string) (int, any) {
	a.passwords[user] = password
	a.onPassword()
	issued := a.issue(user)
	switch a.fault {
	case "ends nothing":
	case "ends one device":
		delete(a.owners, token)
		delete(a.owners, strings.Replace(token, "access", "refresh", 1))
	case "ends no refresh":
		a.end(user, "access")
	case "ends everyone":
		clear(a.owners)
	case "locks out":
		a.disabled[user] = true
	default:
		a.end(user, "")
	}
	if a.fault != "ends its reply" {
		issued = a.issue(user)
	}
	return 200, issued
}

func (a *application) issue(user string) map[string]string {
	access, refresh := fmt.Sprint("access-", a.calls), fmt.Sprint("refresh-", a.calls)
	a.owners[access], a.owners[refresh] = user, user
	return map[string]string{"token": access, "refresh": refresh}
}

func (a *application) end(user, kind string) {
	maps.DeleteFunc(a.owners, func(token, owner string) bool { return owner == user && strings.HasPrefix(token, kind) })
}

const (
	existing = `
user: mia
bystander: bob
password: ${TEST_PASSWORD}
login: {request: POST /login, json: &user {user: "${user}", password: "${password}"}, take: &both {token: reply.token, refresh: reply.refresh}}
check: {request: GET /me, bearer: "${token}"}
refresh: {request: POST /refresh, bearer: "${refresh}", take: *both}
events:
  - {event: password_change, steps: {request: POST /password, bearer: "${token}", json: {password: "${new_password}"}, take: *both}}
  - {event: disable, steps: {request: POST /disable, json: *user}, undo: {request: POST /enable, json: *user}}
`
	creating = existing + `  - event: delete
create: {request: POST /create, json: *user}
delete: {request: POST /delete, json: *user}
`
)

// newApplication has users with the drill's password.
func newApplication(fault string, users ...string) *application {
	a := &application{fault: fault, passwords: map[string]string{}, disabled: map[string]bool{}, owners: map[string]string{}, onPassword: func() {}}
	for _, user := range users {
		a.passwords[user] = password
	}
	return a
}

func (a *application) drill(ctx context.Context, t *testing.T, text string) *Report {
	server := httptest.NewServer(a)
	defer server.Close()
	d, err := load(t, text, Options{URL: server.URL, Skip: []string{issueTime}})
	lab.Check(t, err)
	return d.Run(ctx, Needs{HTTP: server.Client(), Prompts: io.Discard, Answers: bufio.NewReader(strings.NewReader("")), Progress: func(string) {}})
}

func problemsOf(report *Report) (problems string) {
	for _, result := range report.Results {
		if result.Outcome == Failed {
			problems += result.Event + ": " + result.Problem + "\n"
		}
	}
	return problems
}

func TestADrillFindsEachFaultAndCleansUp(t *testing.T) {
	for fault, want := range map[string]string{
		"none":            "",
		"throttles":       "",
		"ends nothing":    "password change: the old token still works\n",
		"ends one device": "password change: another device's old token still works\n",
		"ends no refresh": "password change: the old refresh token still gets a token that works\n",
		"ends its reply":  "password change: the new token in the event's reply does not work",
		"ends everyone":   "password change: the bystander was logged out too: GET /me (line 6): it gets 401\n",
		"locks out":       "the next login does not work: POST /login (line 5): it gets 401",
		"revives":         "user disabled: once the user is back, the old token still works\n",
		"crashes":         "password change: the old token could not be tried: GET /me (line 6): it gets 500",
		"echoes":          `password change: the event did not take place: POST /password (line 9): it gets 422 {"error":"too weak","input":["***-1","***"]}` + "\n",
	} {
		a := newApplication(fault, "other")
		report := a.drill(t.Context(), t, creating)
		if got := problemsOf(report); !strings.Contains(got, want) || report.Passed != (want == "") || (strings.HasSuffix(want, "\n") && got != want) {
			t.Errorf("%s: got\n%s", fault, got)
		}
		if len(a.passwords) != 1 || a.passwords["other"] != password {
			t.Errorf("%s: the users are now %v", fault, a.passwords)
		}
	}
}

func TestAUserWhoExistsGetsTheirPasswordBackAlsoAfterAnInterruption(t *testing.T) {
	for _, interrupts := range []bool{false, true} {
		ctx, cancel := context.WithCancel(t.Context())
		a, changes := newApplication("none", "mia", "bob"), 0
		a.onPassword = func() {
			if changes++; interrupts {
				cancel()
			}
		}
		report := a.drill(ctx, t, existing)
		if cancel(); problemsOf(report) != map[bool]string{true: "whole drill: the run was interrupted\n"}[interrupts] || changes != 2 || a.passwords["mia"] != password || a.disabled["mia"] {
			t.Errorf("got %+v after %d changes", report, changes)
		}
	}
}

func TestAUserWhoseNameIsTakenIsLeftAlone(t *testing.T) {
	for _, fault := range []string{"none", "hides taken names"} {
		a := newApplication(fault)
		a.passwords["bob"] = "his own"
		report := a.drill(t.Context(), t, existing+`
create: [{request: POST /create, json: *user}, {request: GET /find, json: *user, take: {id: reply.id}}]
delete: {request: POST /delete, json: {user: "${id}"}}`)
		if fmt.Sprint(report.Events(Failed), a.passwords) != "[set-up] map[bob:his own]" || report.Events(Passed) != nil {
			t.Errorf("%s: got %+v and %v", fault, report, a.passwords)
		}
	}
}

func TestAQuestionThatNobodyAnswersFailsItsEvent(t *testing.T) {
	report := newApplication("none", "mia", "bob").drill(t.Context(), t, existing+"  - {event: logout, steps: {ask: Log out}}")
	if got := problemsOf(report); got != "logout: the event did not take place: the question (line 11): standard input has no answer\n" {
		t.Error(got)
	}
}

func TestJUnitHasEachEventWithItsOutcome(t *testing.T) {
	var text strings.Builder
	report := newApplication("revives").drill(t.Context(), t, strings.Replace(creating, "disable,", `disable, name: '<a & "b">',`, 1))
	lab.Check(t, report.WriteJUnit(&text))
	var read struct {
		Suite junitSuite `xml:"testsuite"`
	}
	lab.Check(t, xml.Unmarshal([]byte(text.String()), &read))
	suite := read.Suite
	if fmt.Sprint(suite.Tests, suite.Failures, suite.Skipped) != "4 1 1" || suite.Cases[1].Class != "rescind.ASVS_7_4_3" || suite.Cases[2].Name != `<a & "b">` || suite.Cases[2].Failure == nil {
		t.Error(text.String())
	}
}

func TestAnIssueTimeMatchesEitherClock(t *testing.T) {
	now := time.Now()
	for name, c := range map[string]struct {
		date, issued time.Duration
		want         bool
	}{
		"a busy server's Date is old":       {date: -5 * time.Second, want: true},
		"this machine's clock is behind":    {date: time.Hour, issued: time.Hour, want: true},
		"the lifetime is a minute too long": {issued: -time.Minute},
		"the lifetime is 10s too short":     {date: -5 * time.Second, issued: 10 * time.Second},
	} {
		login := loginTime{ours: now, theirs: now.Add(c.date), took: time.Second}
		if got := login.matches(now.Add(c.issued)); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
