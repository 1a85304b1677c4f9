package check

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// The table in testdata/ holds the verdicts that a gateway can show. These tests hold those
// that need a clock, or a checker in a state of their choosing.

var start = time.Unix(1000, 0)

func testPolicy() *policy.Policy {
	return &policy.Policy{
		Issuers: []policy.Issuer{{
			Name:   "shop",
			Claims: policy.ClaimNames{User: "sub", Token: "jti", Session: "sid", Version: "v", IssuedAt: "iat"},
			Limits: policy.Limits{Leeway: 30 * time.Second, TokenLifetime: time.Hour},
			Keys:   []token.KeySpec{{Secret: []byte(mint.Secret)}},
		}},
		StaleAfter: 24 * time.Hour,
		Places:     []policy.Place{{Header: "Authorization"}, {Cookie: "s"}},
		Forward:    []policy.Forward{{Header: "X-User-Id", Claim: "sub"}},
		Routes: []policy.Route{
			{Path: "/open", Auth: policy.AuthNone},
			{Path: "/optional", Auth: policy.AuthOptional},
			{Path: "/lenient", Auth: policy.AuthRequired, WhenStale: policy.StaleAllow},
		},
	}
}

type fixture struct {
	t         *testing.T
	checker   *Checker
	now       time.Time
	verified  int
	onRefetch func()
	result    *Result
	calls     []*Call
	mu        sync.Mutex
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, now: start}
	f.checker = New(Hooks{Verify: f.verify, Refetch: f.refetch, Act: f.act})
	f.checker.now = func() time.Time { return f.now }
	return f
}

func ready(t *testing.T, p *policy.Policy) *fixture {
	f := newFixture(t)
	f.setPolicy(p)
	f.checker.SetFreshUntil(start.Add(24 * time.Hour))
	return f
}

func (f *fixture) verify(algorithm, signed string, signature []byte, key any) bool {
	f.mu.Lock()
	f.verified++
	f.mu.Unlock()
	return token.Verify(algorithm, signed, signature, key)
}

func (f *fixture) refetch(issuer string) {
	if issuer != "shop" {
		f.t.Errorf("refetched %q", issuer)
	}
	f.onRefetch()
}

func (f *fixture) act(call *Call) *Result {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls = append(f.calls, call)
	return f.result
}

func (f *fixture) setPolicy(p *policy.Policy) {
	if err := f.checker.SetPolicy(p); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) revoke(kind revocation.Kind, value string, bound int64) {
	f.checker.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", kind, "", value), Bound: bound, Expires: revocation.Forever}}, nil)
}

func request(path, raw string) *Request {
	r := &Request{Method: "GET", Path: path, Header: http.Header{}}
	if raw != "" {
		r.Header.Set("Authorization", "Bearer "+raw)
	}
	return r
}

// expect takes "" for an admission.
func (f *fixture) expect(r *Request, at time.Time, want Reason) *Verdict {
	f.t.Helper()
	verdict := f.checker.Check(r, at)
	if verdict.Reason != want || verdict.Allow != (want == "") {
		f.t.Errorf("%s at %d: got %+v, want %q", r.Path, at.UnixMilli(), *verdict, want)
	}
	return verdict
}

var alice = mint.Token(`{"sub":"alice","iat":1000,"exp":2000}`)

func TestTheZeroVerdictDenies(t *testing.T) {
	verdict := &Verdict{}
	if verdict.Allow || verdict.Reply().Status != http.StatusUnauthorized {
		t.Error("it does not")
	}
}

func TestReplies(t *testing.T) {
	for reason, want := range map[Reason]string{
		Missing: `401 Bearer realm="api" {"error":"unauthorized","reason":"missing"}`,
		Banned:  `401 Bearer error="invalid_token", error_description="banned" {"error":"invalid_token","reason":"banned"}`,
		BadPath: `400 Bearer error="invalid_request", error_description="bad_path" {"error":"invalid_request","reason":"bad_path"}`,
		Stale:   `503 1 {"error":"unavailable","reason":"stale"}`,
	} {
		w := httptest.NewRecorder()
		verdict := &Verdict{Reason: reason}
		verdict.Reply().Send(w)
		if got := fmt.Sprintln(w.Code, w.Header().Get("WWW-Authenticate")+w.Header().Get("Retry-After"), w.Body); strings.TrimSpace(got) != want {
			t.Errorf("got %s", got)
		}
	}
}

func TestNothingProtectedPassesBeforeTheFirstSnapshot(t *testing.T) {
	f := newFixture(t)
	f.expect(request("/open", ""), start, NotReady)
	f.setPolicy(testPolicy())
	f.expect(request("/open", ""), start, "")
	f.expect(request("/optional", ""), start, "")
	f.expect(request("/optional", alice), start, NotReady)
	f.expect(request("/lenient", alice), start, NotReady)
}

func TestStale(t *testing.T) {
	f := ready(t, testPolicy())
	f.checker.SetFreshUntil(start)
	later := start.Add(time.Millisecond)
	f.expect(request("/", alice), start, "")
	f.expect(request("/", alice), later, Stale)
	f.expect(request("/open", ""), later, "")
	if v := f.expect(request("/lenient", alice), later, ""); !v.Stale || !v.sets(StaleHeader) || !v.sets("X-User-Id") {
		t.Errorf("the upstream is not told: %+v", *v)
	}
	if v := f.expect(request("/lenient", alice), start, ""); v.Stale || v.sets(StaleHeader) {
		t.Error("the cached verdict was changed")
	}
	f.revoke(revocation.Ban, "alice", revocation.Forever)
	f.expect(request("/", alice), later, Banned)
	f.expect(request("/lenient", alice), later, Banned)
}

func TestAShorterStaleAfterAppliesAtOnce(t *testing.T) {
	f := ready(t, testPolicy())
	p := testPolicy()
	p.StaleAfter = time.Minute
	f.setPolicy(p)
	if until, _ := f.checker.FreshUntil(); until.Sub(start) != time.Minute {
		t.Errorf("it is fresh until %s", until)
	}
}

func TestTheCacheHoldsNoVerdict(t *testing.T) {
	f := ready(t, testPolicy())
	f.expect(request("/", alice), time.UnixMilli(969999), NotYetValid)
	f.expect(request("/", alice), time.UnixMilli(970000), "")
	f.expect(request("/", alice), time.UnixMilli(2029999), "")
	f.expect(request("/", alice), time.UnixMilli(2030000), Expired)
	f.revoke(revocation.User, "alice", 999999)
	f.expect(request("/", alice), start, "")
	if f.verified != 1 {
		t.Errorf("the token was verified %d times", f.verified)
	}
	f.revoke(revocation.User, "alice", 1000000)
	f.expect(request("/", alice), start, UserRevoked)

	withdrawn := testPolicy()
	withdrawn.Issuers[0].Keys = nil
	f.setPolicy(withdrawn)
	f.expect(request("/", alice), start, BadSignature)
}

func TestATokenIsTooOldAfterItsLifetimeAndTheLeeway(t *testing.T) {
	f := ready(t, testPolicy())
	endless := mint.Token(`{"iat":1000}`)
	f.expect(request("/", endless), time.UnixMilli(4629999), "")
	f.expect(request("/", endless), time.UnixMilli(4630000), TooOld)
}

func TestTheCacheIsBoundedAndKeepsNoBadToken(t *testing.T) {
	f := ready(t, testPolicy())
	f.checker.cache = cache.New(10000)
	for i := 0; i < 100; i++ {
		f.expect(request("/", mint.Token(`{"iat":1000,"n":`+strconv.Itoa(i)+`}`)), start, "")
	}
	held := f.checker.cache.Len()
	for i := 0; i < 100; i++ {
		f.expect(request("/", mint.Sign(`{"alg":"HS256"}`, `{}`, strconv.Itoa(i))), start, BadSignature)
	}
	if held < 5 || held > 20 || f.checker.cache.Len() != held {
		t.Errorf("%d tokens, and then %d", held, f.checker.cache.Len())
	}
}

func TestAnUnknownKeyIsFetched(t *testing.T) {
	p := testPolicy()
	p.Issuers[0].KeySource = "somewhere"
	p.Issuers[0].KeysPending = true
	f := ready(t, p)
	f.onRefetch = func() {}
	raw := mint.Sign(`{"alg":"HS256","kid":"new"}`, `{"iat":1000}`, "new secret")
	f.expect(request("/", raw), start, KeysUnavailable)

	f.onRefetch = func() {
		next := testPolicy()
		next.Issuers[0].KeySource = "somewhere"
		next.Issuers[0].Keys = []token.KeySpec{{ID: "new", Secret: []byte("new secret")}}
		f.setPolicy(next)
	}
	f.expect(request("/", raw), start, "")

	f.onRefetch = func() { t.Error("a bad signature by a known key caused a fetch") }
	f.expect(request("/", mint.Sign(`{"alg":"HS256","kid":"new"}`, `{}`, "forged")), start, BadSignature)
}

func TestARequestThatWaitsForKeysSeesOnePolicyWhole(t *testing.T) {
	for _, forward := range [][]policy.Forward{nil, {{Header: "X-Nick", Claim: "nick"}}, {{Header: "X-Nick", Claim: "nick"}, {Header: "X-User-Id", Claim: "sub"}}} {
		p := testPolicy()
		p.Issuers[0].KeySource = "somewhere"
		f := ready(t, p)
		f.onRefetch = func() {
			next := testPolicy()
			next.Issuers[0].Keys = []token.KeySpec{{ID: "new", Secret: []byte("new secret")}}
			next.Forward = forward
			f.setPolicy(next)
		}
		r := request("/", mint.Sign(`{"alg":"HS256","kid":"new"}`, `{"iat":1000,"sub":"alice","nick":"admin"}`, "new secret"))
		r.Header["X_nick"] = []string{"forged"}
		if !f.checker.NeverWaiting().Check(r, start).Unfinished {
			t.Error("a checker that never waits has finished the request")
		}
		waited, again := f.expect(r, start, ""), f.expect(r, start, "")
		if got, want := fmt.Sprint(waited.Set, waited.Remove), fmt.Sprint(again.Set, again.Remove); got != want || len(waited.Set) != len(forward) {
			t.Errorf("got %s, and the new policy gives %s", got, want)
		}
	}
}

func TestABadPolicyLeavesTheOldOne(t *testing.T) {
	f := ready(t, testPolicy())
	bad := testPolicy()
	bad.Issuers[0].Keys = []token.KeySpec{{Public: []byte("junk")}}
	if f.checker.SetPolicy(bad) == nil {
		t.Error("it was accepted")
	}
	f.expect(request("/", alice), start, "")
}

func TestTheGatewayCanSetAuthButNotForAnAmbiguousPath(t *testing.T) {
	f := ready(t, testPolicy())
	f.expect(&Request{Path: "/x", Auth: policy.AuthNone}, start, "")
	f.expect(&Request{Path: "/open", Auth: policy.AuthRequired}, start, Missing)
	f.expect(&Request{Path: "/x;y", Auth: policy.AuthNone}, start, Missing)
}

func TestAPreflightNeedsATokenIfThePolicySaysSo(t *testing.T) {
	r := &Request{Method: "OPTIONS", Path: "/", Header: http.Header{"Origin": {"https://a"}, "Access-Control-Request-Method": {"PUT"}}}
	ready(t, testPolicy()).expect(r, start, Missing)
}

func TestTheNumberOfTokensIsLimited(t *testing.T) {
	f := ready(t, testPolicy())
	r := request("/", "")
	r.Header.Set("Cookie", strings.Repeat("s="+alice+"; ", find.MaxTokens))
	f.expect(r, start, "")
	r.Header.Add("Cookie", "s="+alice)
	f.expect(r, start, AmbiguousToken)
}

func revokeAndCheck(f *fixture, worker int, done *sync.WaitGroup) {
	defer done.Done()
	for i := 0; i < 40; i++ {
		user := fmt.Sprint(worker, "-", i)
		r := request("/", mint.Token(`{"iat":1000,"sub":"`+user+`"}`))
		r.Header.Set("X_user_id", "forged")
		if v := f.expect(r, start, ""); v.User != user || len(v.Remove) != 1 {
			f.t.Errorf("%s got %+v", user, *v)
		}
		f.revoke(revocation.Ban, user, revocation.Forever)
		if i%10 == 0 {
			f.setPolicy(testPolicy())
		}
		f.expect(r, start, Banned)
	}
}

func TestConcurrentUse(t *testing.T) {
	f := ready(t, testPolicy())
	var done sync.WaitGroup
	for worker := 0; worker < 4; worker++ {
		done.Add(1)
		go revokeAndCheck(f, worker, &done)
	}
	done.Wait()
}

func TestExpiredTokensLeaveTheCaches(t *testing.T) {
	f := ready(t, testPolicy())
	for i := 0; i < 100; i++ {
		f.expect(request("/", mint.Token(fmt.Sprintf(`{"sub":"%d","iat":1000,"exp":%d}`, i, 1010+i%2*1000))), start, "")
	}
	f.checker.sweep(start.Add(time.Minute))
	left := f.checker.cache.Len()
	if f.checker.sweep(start.Add(time.Hour)); left != 50 || f.checker.cache.Len() != 0 {
		t.Errorf("%d were left, and then %d", left, f.checker.cache.Len())
	}
}

func TestRevokedOnlyDeniesATokenThatItCannotJudge(t *testing.T) {
	p := testPolicy()
	p.Issuers[0].ID = "shop"
	p.Routes = append(p.Routes, policy.Route{Prefix: "/", Auth: policy.AuthRevokedOnly})
	ours, expired, foreign := mint.Token(`{"iss":"shop","iat":1000}`), mint.Token(`{"iss":"shop","iat":900,"exp":901}`), mint.Token(`{"iss":"other"}`)
	f := newFixture(t)
	f.setPolicy(p)
	for _, want := range []Reason{NotReady, Stale, KeysUnavailable} {
		if want == Stale {
			f.checker.SetFreshUntil(start.Add(-time.Second))
		}
		if want == KeysUnavailable {
			pending := *p
			pending.Issuers = []policy.Issuer{{Name: "shop", ID: "shop", KeySource: "x", KeysPending: true}}
			f.onRefetch = func() {}
			f.setPolicy(&pending)
		}
		f.expect(request("/", ours), start, want)
		f.expect(request("/", expired), start, want)
		f.expect(request("/", foreign), start, "")
		f.expect(request("/", "key_live_0123"), start, "")
	}
}
