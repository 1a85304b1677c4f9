package check

import (
	"context"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/revocation"
)

func TestADenialWaitsUntilANewLoginWouldWork(t *testing.T) {
	old := mint.Token(`{"sub":"alice","iat":990}`)
	for ahead, want := range map[int64]time.Duration{-1: 0, 0: 0, 49: 50 * time.Millisecond, 20000: 0} {
		f := ready(t, testPolicy())
		f.revoke(revocation.User, "alice", start.UnixMilli()+ahead)
		verdict := f.expect(request("/", old), start, UserRevoked)
		if got := f.checker.delayOf(verdict, start.UnixMilli()); got != want || verdict.Unfinished != (want > 0) || verdict.Reply().Status != 401 {
			t.Errorf("%d ms ahead: got %v and %+v", ahead, got, *verdict)
		}
		began := time.Now()
		if verdict = f.checker.Finish(request("/", old), nil, start); verdict.Unfinished || verdict.Reason != UserRevoked || time.Since(began) < want {
			t.Errorf("%d ms ahead: got %+v", ahead, *verdict)
		}
	}
}

func (f *fixture) cutOff(bound, at int64) revocation.Entry {
	entry := revocation.Entry{Digest: revocation.DigestOf("shop", revocation.User, "", "alice"), Bound: bound, Revoked: at, Expires: revocation.Forever}
	f.checker.Merge([]revocation.Entry{entry}, nil)
	return entry
}

func TestAKeptTokenIsSparedFromOneCutOffAndNothingElse(t *testing.T) {
	const bound = 999999
	kept, thiefs := mint.Token(`{"sub":"alice","jti":"same","iat":999,"n":1}`), mint.Token(`{"sub":"alice","jti":"same","iat":999,"n":2}`)
	for name, later := range map[string]func(*fixture){
		"a later cut-off":            func(f *fixture) { f.cutOff(bound+1, 5) },
		"another of the same second": func(f *fixture) { f.cutOff(bound-1, 6) },
		"its issuer's cut-off": func(f *fixture) {
			f.checker.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", revocation.Issuer, "", ""), Bound: bound, Expires: revocation.Forever}}, nil)
		},
		"a ban": func(f *fixture) { f.revoke(revocation.Ban, "alice", revocation.Forever) },
	} {
		f := ready(t, testPolicy())
		cutOff := f.cutOff(bound, 5)
		f.expect(request("/", kept), start, UserRevoked)
		f.revoke(revocation.Kept, revocation.KeptValue(cutOff, f.checker.IdentifyNew(kept).Hash), revocation.Forever)
		f.expect(request("/", thiefs), start, UserRevoked)
		if id, _ := f.checker.Identify(kept); f.checker.Rejects(id, start) != "" {
			t.Errorf("it counts as covered: %+v", *id)
		}

		ended := false
		end := context.CancelFunc(func() { ended = true })
		Hold(f.checker, f.expect(request("/", kept), start, ""), &end)
		if f.cutOff(bound, 5); ended {
			t.Error("a replay of the cut-off ends its request")
		}
		if later(f); !ended || f.checker.Check(request("/", kept), start).Allow {
			t.Errorf("it outlives %s", name)
		}
	}
}
