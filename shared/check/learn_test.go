package check

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/revocation"
)

func learner(t *testing.T) *fixture {
	p := testPolicy()
	p.Issuers[0].LearnVersions = true
	p.Issuers[0].FirstVersion = 1
	p.Issuers[0].Audiences = []string{"api"}
	return ready(t, p)
}

func atVersion(user string, version int) string {
	return mint.Token(fmt.Sprintf(`{"sub":%q,"v":%d,"aud":"api","iat":1000}`, user, version))
}

func TestOnlyAHigherVersionInAGoodTokenIsALesson(t *testing.T) {
	f := learner(t)
	f.revoke(revocation.Version, "known", 3)
	f.expect(request("/", atVersion("new", 1)), start, "")
	f.expect(request("/", atVersion("known", 3)), start, "")
	f.expect(request("/", atVersion("", 2)), start, "")
	f.expect(request("/", mint.Sign(`{"alg":"HS256"}`, `{"sub":"a","v":9,"aud":"api","iat":1000}`, "another")), start, BadSignature)
	f.expect(request("/", mint.Token(`{"sub":"a","v":9,"aud":"other","iat":1000}`)), start, WrongAudience)
	f.expect(request("/", mint.Token(`{"sub":"a","v":9,"aud":"api","iat":1,"exp":2}`)), start, Expired)
	for _, version := range []int{4, 6, 5} {
		f.expect(request("/", atVersion("known", version)), start, "")
	}
	lessons := f.checker.nextLessons()
	lesson := lessons[revocation.DigestOf("shop", revocation.Version, "", "known")]
	if len(lessons) != 1 || lesson == nil || lesson.identity.Version != 6 || len(f.calls) > 0 {
		t.Errorf("got %d lessons and %d calls", len(lessons), len(f.calls))
	}

	off := ready(t, testPolicy())
	off.expect(request("/", atVersion("alice", 2)), start, "")
	if len(off.checker.nextLessons()) > 0 {
		t.Error("it learns unasked")
	}
}

func TestLessonsOutlastAnOutage(t *testing.T) {
	f := learner(t)
	for i := 0; i < find.MaxTokens+1; i++ {
		f.expect(request("/", atVersion(fmt.Sprint("user", i), 2)), start, "")
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go f.checker.KeepLearning(ctx)

	// The server is down for the first call, and back for the rest.
	deadline := time.Now().Add(time.Minute)
	for len(f.checker.nextLessons()) > 0 && time.Now().Before(deadline) {
		f.mu.Lock()
		if len(f.calls) > 0 && f.result == nil {
			f.calls = nil
			f.result = &Result{}
		}
		f.mu.Unlock()
		time.Sleep(10 * time.Millisecond)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.calls) != 2 || !f.calls[0].Learn || len(f.calls[0].Tokens) != find.MaxTokens || len(f.calls[1].Tokens) != 1 {
		t.Errorf("got %d calls", len(f.calls))
	}
}
