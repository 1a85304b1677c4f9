package check

import (
	"fmt"
	"math/rand"
	"net/http"
	"sort"
	"strconv"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

func summary(v *Verdict) string {
	sort.Strings(v.Remove)
	return fmt.Sprint(v.Allow, v.Reason, v.User, v.Stale, v.Set, v.Remove)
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
	r.Path = usually(random, "/orders", "/open", "/optional", "/lenient", "/staff/x", "/STAFF/x", "/a;b", "/a/../b")
	r.Query = usually(random, "", "a=1", "t="+some())
	r.Auth = policy.Auth(usually(random, "", "none", "required"))
	r.Header.Add(usually(random, "Authorization", "X-Token", "Other"), "Bearer "+some())
	r.Header.Add(usually(random, "Accept", "Authorization", "X-Token", "X_token", "X-User-Id", "X_user_id", "X-Rescind-Stale"), some())
	r.Header.Add(usually(random, "Other", "Cookie"), usually(random, "a=1", "s="+some()))
	r.Header.Add(usually(random, "Other", "Cookie"), "s="+some())
	return r
}

func TestTheShortCutGivesTheVerdictsOfTheWholeCheck(t *testing.T) {
	p := testPolicy()
	p.Places = append(p.Places, policy.Place{Header: "X-Token"}, policy.Place{Query: "t"})
	p.Routes = append(p.Routes, policy.Route{Prefix: "/staff/", Auth: policy.AuthRequired, Issuers: []string{"staff"}})
	f := ready(t, p)
	f.checker.SetFreshUntil(time.Unix(1500, 0))
	tokens := []string{mint.Token(`{"sub":"0","iat":1000}`), mint.Token(`{"sub":"1","iat":1000}`), mint.Token(`{"sub":"2","iat":1000,"exp":1100}`)}

	random := rand.New(rand.NewSource(1))
	taken := 0
	for i := 0; i < 3000; i++ {
		if i == 1500 {
			f.revoke(revocation.Ban, "1", revocation.Forever)
		}
		r, s := randomRequest(random, tokens), f.checker.current.Load().(*state)
		now, _ := strconv.ParseInt(usually(random, "1000000", "1", "1200000", "1500001"), 10, 64)
		short, whole := readmit(s, r, now), judge(f.checker, s, r, now)
		if short == nil {
			continue
		}
		taken++
		if summary(short) != summary(whole) {
			t.Fatalf("%+v at %d: the short cut gives %s, and the whole check %s", *r, now, summary(short), summary(whole))
		}
	}
	if taken < 300 {
		t.Errorf("the short cut was taken only %d times", taken)
	}
}
