package check

import (
	"fmt"
	"math/rand"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

func summary(v *Verdict) string {
	if !v.Allow {
		return fmt.Sprint(v.Reason, v.User, v.Reply())
	}
	return fmt.Sprint(v.Reason, v.User, v.Stale, v.Shadow, v.Set, len(v.Remove))
}

// usually returns the first choice most of the time.
func usually(random *rand.Rand, choices ...string) string {
	if random.Intn(4) > 0 {
		return choices[0]
	}
	return choices[random.Intn(len(choices))]
}

func randomRequest(random *rand.Rand, tokens []string) *Request {
	some := func() string { return tokens[random.Intn(len(tokens))] }
	r := &Request{Method: "GET", Header: http.Header{}}
	r.Path = usually(random, "/orders", "/open", "/optional", "/lenient", "/staff/x", "/STAFF/x", "/a;b", "/a/../b", "/old/x", "/soap/x", "/shadow/x")
	r.Query = usually(random, "", "a=1", "t="+some())
	r.Auth = policy.Auth(usually(random, "", "none", "required", "revoked_only"))
	r.Header.Add(usually(random, "Authorization", "X-Token", "Other"), "Bearer "+some())
	r.Header.Add(usually(random, "Accept", "Authorization", "X-Token", "X_token", "X-User-Id", "X_user_id", "X-Rescind-Stale"), some())
	r.Header.Add(usually(random, "Other", "Cookie"), usually(random, "a=1", "s="+some()))
	r.Header.Add(usually(random, "Other", "Cookie"), usually(random, "s=", "S=", "%73=", "s.0=", "b=")+some()+"; n="+strconv.Itoa(random.Int()))
	return r
}

func variedPolicy(turn int) *policy.Policy {
	p := testPolicy()
	p.Places = append(p.Places, policy.Place{Header: "X-Token"}, policy.Place{Query: "t"})
	p.Routes = append(p.Routes, policy.Route{Prefix: "/staff/", Auth: policy.AuthRequired, Issuers: []string{"staff"}}, policy.Route{Prefix: "/old/", Auth: policy.AuthRevokedOnly},
		policy.Route{Prefix: "/soap/", Auth: policy.AuthRequired, ErrorBody: &policy.ErrorBody{Text: "{reason}"}}, policy.Route{Prefix: "/shadow/", Auth: policy.AuthRequired, Mode: policy.Shadow})
	p.StaleAfter = 0 // The test says how fresh the list is.
	switch turn % 4 {
	case 1:
		p.Forward[0].Claim = "iat"
	case 2:
		p.Issuers[0].Audiences = []string{"api"}
	case 3:
		p.Mode = policy.Shadow
	}
	return p
}

// A churn changes a checker while others use it. Its count is odd during a change.
type churn struct {
	f     *fixture
	count *atomic.Int64
	done  *sync.WaitGroup
	// compared counts the short cut's rejections, and its admissions.
	compared [2]*atomic.Int64
}

func (c *churn) change(random *rand.Rand, turn int, freshUntil time.Time) {
	c.count.Add(1)
	// Evictions go by the clock, so this is a record that does not.
	entry := revocation.Entry{Digest: revocation.DigestOf("shop", revocation.Token, "", strconv.Itoa(random.Intn(3))), Expires: revocation.Forever}
	switch random.Intn(8) {
	case 0:
		c.f.setPolicy(variedPolicy(turn))
		c.f.checker.SetFreshUntil(freshUntil)
	case 1:
		c.f.checker.current.Load().(*state).tokens.sweep(1200000)
	case 2, 3:
		entry.Bound = revocation.Forever
		entry.Revoked = int64(turn)
	default:
		entry.Lifted = int64(turn)
	}
	c.f.checker.Merge([]revocation.Entry{entry}, nil)
	c.count.Add(1)
}

// use compares only verdicts that no change came between. The others leave behind whatever a race can.
func (c *churn) use(seed int64, tokens []string) {
	defer c.done.Done()
	random := rand.New(rand.NewSource(seed))
	for i := 1; i <= 1200; i++ {
		if seed == 0 && i%20 == 0 {
			c.change(random, i/20, time.Unix(1500, 0))
		}
		before := c.count.Load()
		r, s := randomRequest(random, tokens), c.f.checker.current.Load().(*state)
		now, _ := strconv.ParseInt(usually(random, "1000000", "1", "1200000", "1500001"), 10, 64)
		key := cacheKey(s, r)
		short, whole := readmit(s, r, key, now), judge(c.f.checker, s, r, key, now)
		if short == nil || before%2 == 1 || c.count.Load() != before {
			continue
		}
		if summary(short) != summary(whole) {
			c.f.t.Errorf("%+v at %d: the short cut gives %s, and the whole check %s", *r, now, summary(short), summary(whole))
			return
		}
		c.compared[map[bool]int{true: 1}[short.Reason == ""]].Add(1)
	}
}

func TestTheShortCutGivesTheVerdictsOfTheWholeCheck(t *testing.T) {
	c := &churn{f: ready(t, variedPolicy(0)), count: &atomic.Int64{}, done: &sync.WaitGroup{}, compared: [2]*atomic.Int64{{}, {}}}
	c.f.checker.SetFreshUntil(time.Unix(1500, 0))
	tokens := []string{
		mint.Token(`{"sub":"a","jti":"0","iat":1000,"aud":"api"}`), mint.Token(`{"sub":"b","jti":"1","iat":1000}`),
		mint.Token(`{"sub":"c","jti":"2","iat":1000,"aud":"api","exp":1100}`),
	}
	for seed := int64(0); seed < 3; seed++ {
		c.done.Add(1)
		go c.use(seed, tokens)
	}
	c.done.Wait()
	if rejections, admissions := c.compared[0].Load(), c.compared[1].Load(); rejections > 0 || admissions < 50 {
		t.Errorf("the short cut gave %d rejections and %d admissions", rejections, admissions)
	}
}

func TestOtherCookiesMayChangeWithoutTheWholeCheck(t *testing.T) {
	p := testPolicy()
	p.Places[1].Cookie = "session"
	f := ready(t, p)
	for i := 0; i < 3; i++ {
		r, s := request("/", ""), f.checker.current.Load().(*state)
		r.Header.Set("Cookie", fmt.Sprintf("_ga=%d; session=%s; cart=%%7B%d%%7D", i, mint.Token(`{"iat":1000}`), i))
		if short := readmit(s, r, cacheKey(s, r), start.UnixMilli()); (short != nil) != (i > 0) {
			t.Errorf("request %d got %v", i, short)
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
	if s := f.checker.current.Load().(*state); readmit(s, usual, cacheKey(s, usual), start.UnixMilli()) == nil {
		t.Error("the usual request has lost its cached admission")
	}
}
