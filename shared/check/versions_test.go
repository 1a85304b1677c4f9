package check

import (
	"context"
	"fmt"
	"testing"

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

func TestOnlyAHigherVersionInAGoodTokenIsReported(t *testing.T) {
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
	if got := f.pendingVersions(); fmt.Sprint(got) != fmt.Sprint([]string{atVersion("known", 4), atVersion("known", 6), atVersion("known", 5)}) {
		t.Errorf("got %q", got)
	}

	off := ready(t, testPolicy())
	off.expect(request("/", atVersion("alice", 2)), start, "")
	if len(off.pendingVersions()) > 0 {
		t.Error("it learns unasked")
	}
}

// pendingVersions sends one batch, and returns its tokens.
func (f *fixture) pendingVersions() []string {
	if f.checker.pending.versions.Send(0, f.checker.sendVersions); len(f.calls) == 0 {
		return nil
	}
	return f.calls[0].Tokens
}

func TestVersionsOutlastAnOutage(t *testing.T) {
	f := learner(t)
	for i := 0; i < find.MaxTokens+1; i++ {
		f.expect(request("/", atVersion(fmt.Sprint("user", i), 2)), start, "")
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	// The server is down for the first call, and back for the rest.
	var sizes []int
	f.checker.WithHooks(Hooks{Act: func(call *Call) *Result {
		if sizes = append(sizes, len(call.Tokens)); len(sizes) == 1 || !call.Learn {
			return nil
		}
		if len(sizes) == 3 {
			cancel()
		}
		return &Result{}
	}}).KeepLearning(ctx)
	if fmt.Sprint(sizes) != "[8 8 1]" {
		t.Errorf("the calls had %v tokens", sizes)
	}
}
