package check

import (
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/revocation"
)

// guarded reports whether Guard has passed the request on, to a handler that does this.
func guarded(c *Checker, r *Request, do func(*http.Request)) bool {
	passed := false
	next := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		passed = true
		do(r)
	})
	otherwise := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	Guard(c, next, otherwise).ServeHTTP(httptest.NewRecorder(), &http.Request{URL: &url.URL{Path: r.Path, RawQuery: r.Query}, Header: r.Header.Clone()})
	return passed
}

// useGuard is use for Guard, which goes by the real clock.
func (c *churn) useGuard(seed int64) {
	defer c.done.Done()
	random := rand.New(rand.NewSource(seed))
	var tokens []string
	for i := 0; i < 1200; i++ {
		now := time.Now()
		if i%200 == 0 { // With the leeway, the second has 20 ms left.
			claims := `{"sub":"a","jti":"%d","iat":%d,"aud":"api","exp":%.3f}`
			tokens = []string{mint.Token(fmt.Sprintf(claims, seed, now.Unix()-60, 9e9)), mint.Token(fmt.Sprintf(claims, 7, now.Unix()-60, float64(now.UnixMilli()+20)/1000-30))}
		}
		if seed == 0 && i%20 == 19 {
			c.change(random, i/20+1, now.Add(time.Duration(random.Intn(8))*time.Hour-time.Minute))
		}
		before := c.count.Load()
		r, s := randomRequest(random, tokens), c.f.checker.current.Load().(*state)
		r.Auth = ""
		var got http.Header
		passed := guarded(c.f.checker, r, func(r *http.Request) { got = r.Header })
		whole := judge(c.f.checker, s, r, carried(s, r), now.UnixMilli())
		if !passed || before%2 == 1 || c.count.Load() != before {
			continue
		}
		for _, set := range whole.Set {
			r.Header.Set(set.Name, set.Value)
		}
		if !whole.Allow || whole.Reason != "" || whole.Remove != nil || fmt.Sprint(got) != fmt.Sprint(r.Header) {
			c.f.t.Errorf("%+v: Guard passes on %v, and the whole check gives %s", *r, got, summary(whole))
			return
		}
		c.compared[1].Add(1)
	}
}

func TestGuardPassesOnlyWhatTheWholeCheckAdmits(t *testing.T) {
	c := &churn{f: ready(t, variedPolicy(0)), count: &atomic.Int64{}, done: &sync.WaitGroup{}, compared: [2]*atomic.Int64{{}, {}}}
	c.f.checker.SetFreshUntil(time.Now().Add(time.Hour))
	for seed := int64(0); seed < 3; seed++ {
		c.done.Add(1)
		go c.useGuard(seed)
	}
	c.done.Wait()
	if passed := c.compared[1].Load(); passed < 30 {
		t.Errorf("Guard passed only %d on", passed)
	}
}

func TestGuardCountsARequestAndHasItEndedUnlessInShadowMode(t *testing.T) {
	for turn, ends := range map[int]bool{0: true, 3: false} {
		f := ready(t, variedPolicy(turn))
		f.checker.SetFreshUntil(time.Now().Add(time.Hour))
		r := request("/orders", mint.Token(`{"jti":"a","iat":`+strconv.FormatInt(time.Now().Unix(), 10)+`}`))
		f.expect(r, time.Now(), "")
		revoke := func(r *http.Request) {
			f.checker.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", revocation.Token, "", "a"), Bound: revocation.Forever, Expires: revocation.Forever}}, nil)
			if ended := r.Context().Err() != nil; ended != ends {
				t.Errorf("policy %d: the request has ended: %v", turn, ended)
			}
		}
		// It leaves the requests of one millisecond in many to Check.
		for start := time.Now(); !guarded(f.checker, r, revoke) && time.Since(start) < time.Minute; {
			time.Sleep(time.Millisecond)
		}
		if got := f.checker.TakeCounts().Verdicts["allow"]; got != 2 || guarded(f.checker, r, revoke) {
			t.Errorf("policy %d: %d admissions were counted, or the token still passes", turn, got)
		}
	}
}
