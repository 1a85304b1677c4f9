package check

import (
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
