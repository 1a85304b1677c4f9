package check

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
)

func (f *fixture) hasAdmission(r *Request) bool {
	return lookup(f.checker, f.checker.current.Load().(*state), r, start.UnixMilli()) != nil
}

func TestOtherCookiesMayChangeWithoutTheWholeCheck(t *testing.T) {
	p := testPolicy()
	p.Places[1].Cookie = "session"
	f := ready(t, p)
	for i := 0; i < 3; i++ {
		r := request("/", "")
		r.Header.Set("Cookie", fmt.Sprintf("_ga=%d; session=%s; cart=%%7B%d%%7D", i, mint.Token(`{"iat":1000}`), i))
		if got := f.hasAdmission(r); got != (i > 0) {
			t.Errorf("request %d got %v", i, got)
		}
		f.expect(r, start, "")
	}
}

func TestOneRequestsHeaderNamesHaveNoEffectOnAnother(t *testing.T) {
	f := ready(t, testPolicy())
	usual, crowded := request("/", alice), request("/", mint.Token(`{"iat":1000}`))
	usual.Header.Set("Accept", "*/*")
	for i := 0; i < 300; i++ {
		crowded.Header.Set("X-"+strconv.Itoa(i), "1")
	}
	crowded.Header["X_user_id"] = []string{"admin"}
	f.expect(usual, start, "")
	if got := fmt.Sprint(f.expect(crowded, start, "").Remove); got != "[X_user_id]" {
		t.Errorf("%s are removed", got)
	}
	if !f.hasAdmission(usual) {
		t.Error("the usual request has lost its cached admission")
	}
}

func TestGuardCountsWhatItAdmitsAndLeavesSomeToBeTimed(t *testing.T) {
	f := ready(t, testPolicy())
	f.expect(request("/", alice), start, "")
	passed, left := 0, 0
	guard := Guard(f.checker, http.HandlerFunc(func(_ http.ResponseWriter, _ *http.Request) { passed++ }), http.HandlerFunc(func(_ http.ResponseWriter, _ *http.Request) { left++ }))
	for i := 0; i < sampleEvery; i++ {
		f.now = start.Add(time.Duration(i) * time.Millisecond)
		r := httptest.NewRequest("GET", "/", nil)
		r.Header.Set("Authorization", "Bearer "+alice)
		guard.ServeHTTP(httptest.NewRecorder(), r)
	}
	open := heldTokens(f.checker.current.Load().(*state).open)
	if counted := f.checker.TakeCounts().Verdicts["allow"]; left != 1 || counted != int64(passed)+1 || len(open) > 0 {
		t.Errorf("%d passed, %d were left, %d were counted, and %d are still open", passed, left, counted, len(open))
	}
}
