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

// guarded sends a request through Guard, to a handler that does this. The reply is nil unless Guard has given one itself.
func guarded(c *Checker, r *Request, do func(*http.Request)) (passed bool, reply *httptest.ResponseRecorder) {
	reached, left, recorder := false, false, httptest.NewRecorder()
	next := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		reached = true
		do(r)
	})
	otherwise := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		left = true
		c.Check(r, time.Now())
	})
	Guard(c, next, otherwise).ServeHTTP(recorder, &http.Request{Method: r.Method, URL: &url.URL{Path: r.Path, RawQuery: r.Query}, Header: r.Header.Clone()})
	if reached || left {
		return reached, nil
	}
	return false, recorder
}

func written(reply *httptest.ResponseRecorder) string {
	return fmt.Sprint(reply.Code, reply.Header(), reply.Body.String())
}

// tokensAt returns a good token, one that has 20 ms left with the leeway, and a forged one.
func tokensAt(now time.Time, seed int64) []string {
	const claims = `{"sub":"a","jti":"%d","iat":%d,"aud":"api","exp":%.3f,"n":%d}`
	good := fmt.Sprintf(claims, seed, now.Unix()-60, 9e9, now.UnixNano())
	ending := fmt.Sprintf(claims, 7, now.Unix()-60, float64(now.UnixMilli()+20)/1000-30, 0)
	return []string{mint.Token(good), mint.Token(good), mint.Token(ending), mint.Sign(`{"alg":"HS256"}`, good, "another secret")}
}

// useGuard is use for Guard, which goes by the real clock.
func (c *churn) useGuard(seed int64) {
	defer c.done.Done()
	random := rand.New(rand.NewSource(seed))
	var tokens []string
	for i := 0; i < 1200; i++ {
		if i%40 == 0 {
			tokens = tokensAt(time.Now(), seed)
		}
		if seed == 0 && i%20 == 19 {
			c.change(random, i/20+1, time.Now().Add(time.Duration(random.Intn(8))*time.Hour-time.Minute))
		}
		r := randomRequest(random, tokens)
		r.Auth = ""
		if difference := c.guardDiffers(r); difference != "" {
			c.f.t.Errorf("%+v: %s", *r, difference)
			return
		}
	}
}

func (c *churn) guardDiffers(r *Request) string {
	var got http.Header
	before, began := c.count.Load(), time.Now().UnixMilli()
	s := c.f.checker.current.Load().(*state)
	passed, reply := guarded(c.f.checker, r, func(r *http.Request) { got = r.Header })
	// A token may have expired meanwhile. If it passed, that was no earlier than this, and if not, no later than now.
	now := began
	if !passed {
		now = time.Now().UnixMilli()
	}
	whole := judge(c.f.checker, s, r, "", now)
	if (!passed && reply == nil) || before%2 == 1 || c.count.Load() != before {
		return ""
	}
	if !passed {
		c.compared[0].Add(1)
		want := httptest.NewRecorder()
		if whole.Reply().Send(want); whole.Allow || (written(reply) != written(want) && whole.Reason != Expired) {
			return fmt.Sprintf("Guard answers %s, and the whole check gives %s", written(reply), summary(whole))
		}
		return ""
	}
	c.compared[1].Add(1)
	for _, set := range whole.Set {
		r.Header.Set(set.Name, set.Value)
	}
	if !whole.Allow || whole.Reason != "" || whole.Remove != nil || fmt.Sprint(got) != fmt.Sprint(r.Header) {
		return fmt.Sprintf("Guard passes on %v, and the whole check gives %s", got, summary(whole))
	}
	return ""
}

func TestGuardGivesTheVerdictsOfTheWholeCheck(t *testing.T) {
	c := &churn{f: ready(t, variedPolicy(0)), count: &atomic.Int64{}, done: &sync.WaitGroup{}, compared: [2]*atomic.Int64{{}, {}}}
	c.f.checker.SetFreshUntil(time.Now().Add(time.Hour))
	for seed := int64(0); seed < 3; seed++ {
		c.done.Add(1)
		go c.useGuard(seed)
	}
	c.done.Wait()
	if rejections, admissions := c.compared[0].Load(), c.compared[1].Load(); rejections > 0 || admissions < 30 {
		t.Errorf("Guard gave %d rejections and %d admissions", rejections, admissions)
	}
}

// passes asks again if Guard passes nothing on, because it leaves the requests of one millisecond in many to Check.
func passes(c *Checker, r *Request, do func(*http.Request)) bool {
	for start := time.Now(); time.Since(start) < time.Minute; {
		if passed, reply := guarded(c, r, do); passed || reply != nil {
			return passed
		}
	}
	return false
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
		if !passes(f.checker, r, revoke) {
			t.Errorf("policy %d: the token does not pass", turn)
		}
		if again, _ := guarded(f.checker, r, revoke); again || f.checker.TakeCounts().Verdicts["allow"] < 2 {
			t.Errorf("policy %d: the token still passes, or two admissions were not counted", turn)
		}
	}
}
