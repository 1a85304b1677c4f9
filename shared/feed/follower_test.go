package feed

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// A script is a server that gives the same answer until it is told another.
type script struct {
	server *httptest.Server

	mu       sync.Mutex
	status   int
	body     string
	last     Poll
	problems []string
}

func newScript(t *testing.T, batch *Batch) *script {
	s := &script{}
	s.answer(batch)
	s.server = httptest.NewServer(http.HandlerFunc(s.serve))
	t.Cleanup(func() { s.server.Close() })
	return s
}

func (s *script) serve(w http.ResponseWriter, r *http.Request) {
	var poll Poll
	_ = json.NewDecoder(r.Body).Decode(&poll)
	time.Sleep(time.Millisecond) // A real server holds the poll.
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.last.Gone {
		s.last = poll
	}
	w.WriteHeader(s.status)
	_, _ = w.Write([]byte(s.body))
}

func (s *script) answer(batch *Batch) {
	body, _ := json.Marshal(batch)
	s.answerRaw(http.StatusOK, string(body))
}

func (s *script) answerRaw(status int, body string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status = status
	s.body = body
}

func (s *script) lastPoll() Poll {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

func (s *script) report(problem error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if problem != nil {
		s.problems = append(s.problems, problem.Error())
	}
}

func (s *script) reported(text string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Contains(strings.Join(s.problems, "\n"), text)
}

func batchOf(server string, banned ...string) *Batch {
	var entries []revocation.Entry
	for _, user := range banned {
		entries = append(entries, revocation.Entry{Digest: revocation.DigestOf("shop", revocation.Ban, "", user), Bound: revocation.Forever, Expires: revocation.Forever})
	}
	return &Batch{
		Format: Format, Cursor: server, Complete: true, FreshFor: time.Hour, Entries: PackEntries(entries),
		Revision: Revision{Server: server, Number: 1},
		Policy: &policy.Policy{
			Version: server, StaleAfter: time.Hour, Places: []policy.Place{{Header: "Authorization"}},
			Issuers: []policy.Issuer{{Name: "shop", Claims: policy.ClaimNames{User: "sub"}, KeySource: "x", Keys: []token.KeySpec{{Secret: []byte(mint.Secret)}}}},
		},
	}
}

// follow runs a follower, and returns it with the way to stop it.
func follow(t *testing.T, scripts ...*script) (*Follower, func()) {
	config := Config{Key: func() (string, error) { return "key", nil }, Transport: http.DefaultTransport, Name: "test", Type: "test", Report: scripts[0].report}
	for _, s := range scripts {
		config.Servers = append(config.Servers, s.server.URL)
	}
	f := NewFollower(config)
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		f.Run(ctx)
		close(stopped)
	}()
	stop := func() {
		cancel()
		<-stopped
	}
	t.Cleanup(stop)
	return f, stop
}

func judge(f *Follower, user string, at time.Time) check.Reason {
	header := http.Header{}
	header.Set("Authorization", "Bearer "+mint.Token(`{"sub":"`+user+`"}`))
	return f.Checker().Check(&check.Request{Path: "/", Header: header}, at).Reason
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatal("never happened:", what)
		}
		time.Sleep(time.Millisecond)
	}
}

func TestAHalfLoadedListAdmitsNothing(t *testing.T) {
	page := batchOf("a", "mallory")
	page.Complete = false
	s := newScript(t, page)
	f, _ := follow(t, s)
	await(t, "the page is acknowledged", func() bool { return s.lastPoll().Cursor == "a" })
	if got := judge(f, "alice", time.Now()); got != check.NotReady {
		t.Errorf("got %q", got)
	}
	s.answer(batchOf("a"))
	await(t, "alice passes", func() bool { return judge(f, "alice", time.Now()) == "" })
	if judge(f, "mallory", time.Now()) != check.Banned || judge(f, "alice", time.Now().Add(time.Hour+time.Minute)) != check.Stale {
		t.Error("the page was lost, or the list never turns stale")
	}
}

func TestFailingOverToAServerThatIsBehindRevivesNothing(t *testing.T) {
	a := newScript(t, batchOf("a", "mallory"))
	behind := batchOf("b")
	behind.Policy.Issuers[0].Keys = nil
	behind.Policy.Issuers[0].KeysPending = true
	b := newScript(t, behind)
	f, _ := follow(t, a, b)
	await(t, "a is followed", func() bool { return a.lastPoll().Cursor == "a" })

	lost := batchOf("a")
	lost.FreshFor = -time.Second
	a.answer(lost)
	await(t, "b is followed", func() bool { return b.lastPoll().PolicyVersion == "b" })
	if judge(f, "mallory", time.Now()) != check.Banned || judge(f, "alice", time.Now()) != "" {
		t.Error("the list or the keys were lost")
	}
}

func TestBadAnswersAreReportedAndChangeNothing(t *testing.T) {
	s := newScript(t, batchOf("a", "mallory"))
	f, _ := follow(t, s)
	await(t, "a is followed", func() bool { return s.lastPoll().Cursor == "a" })
	for body, want := range map[string]string{
		`<html>`:                        "invalid character",
		`{"format":2}`:                  "feed format 2",
		`{"format":1}`:                  "not loaded",
		`{"format":1,"entries":"AAAA"}`: "batch's entries are cut short",
		`{"format":1,"snapshot":{"buckets":[{"i":1,"s":"AAAA"}]}}`:                    "snapshot's entries are cut short",
		`{"format":1,"revision":{"server":"z"},"policy":{"issuers":[{"keys":[{}]}]}}`: "public key",
	} {
		s.answerRaw(http.StatusOK, body)
		text := want
		await(t, text, func() bool { return s.reported(text) })
	}
	s.answerRaw(http.StatusForbidden, `{"message":"wrong role"}`)
	await(t, "the refusal is reported", func() bool { return s.reported("wrong role") })
	if judge(f, "mallory", time.Now()) != check.Banned || judge(f, "alice", time.Now()) != "" {
		t.Error("the list or the policy was lost")
	}
}

func TestLeavingShortensFreshnessAndStoppingSaysGoodbye(t *testing.T) {
	s := newScript(t, batchOf("a"))
	f, stop := follow(t, s)
	await(t, "a is followed", func() bool { return s.lastPoll().Cursor == "a" })
	f.Leave()
	s.answer(batchOf("later"))
	await(t, "it goes on following", func() bool { return s.lastPoll().Cursor == "later" && s.lastPoll().Leaving })
	if got := judge(f, "alice", time.Now().Add(2*LeavingLease)); got != check.Stale {
		t.Errorf("got %q", got)
	}
	stop()
	await(t, "the goodbye", func() bool { return s.lastPoll().Gone })
	if got := judge(f, "alice", time.Now()); got != check.NotReady {
		t.Errorf("after its goodbye, got %q", got)
	}
}

func TestAFollowerThatIsCatchingUpIsRenewedOnlyWhileItIsFresh(t *testing.T) {
	for _, first := range []time.Duration{time.Minute, -time.Second} {
		whole := batchOf("a")
		whole.FreshFor = first
		s := newScript(t, whole)
		f, stop := follow(t, s)
		await(t, "a is followed", func() bool { return s.lastPoll().Cursor == "a" })
		page := batchOf("b")
		page.Complete = false
		s.answer(page)
		await(t, "the page is acknowledged", func() bool { return s.lastPoll().Cursor == "b" })
		if got := judge(f, "alice", time.Now().Add(30*time.Minute)); (got == "") != (first > 0) || s.lastPoll().Fresh != (first > 0) {
			t.Errorf("after being fresh for %v, got %q", first, got)
		}
		stop()
	}
}

func TestAKeyThatWasTakenOutOfThePolicyIsNotKeptWithThePublishedOnes(t *testing.T) {
	old, next := batchOf("a").Policy, batchOf("b").Policy
	old.Issuers[0].Keys = []token.KeySpec{{ID: "dropped"}, {ID: "published"}}
	old.Issuers[0].OwnKeys = 1
	next.Issuers[0].Keys = []token.KeySpec{{ID: "added"}}
	next.Issuers[0].KeysPending = true
	keepKnownKeys(next, old)
	if keys := next.Issuers[0].Keys; len(keys) != 2 || keys[0].ID != "added" || keys[1].ID != "published" {
		t.Errorf("got %+v", keys)
	}
}
