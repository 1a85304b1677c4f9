package check

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// current returns a fixture whose tokens are of the present, since evictions go by the clock.
func current(t *testing.T) *fixture {
	f := ready(t, testPolicy())
	f.checker.SetFreshUntil(time.Now().Add(time.Hour))
	return f
}

func tokenOf(user, more string) string {
	return mint.Token(fmt.Sprintf(`{"sub":%q,"iat":%d%s}`, user, time.Now().Unix()-1, more))
}

// open admits a request, and returns its context.
func (f *fixture) open(raw string) context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	f.t.Cleanup(cancel)
	Hold(f.checker, f.expect(request("/", raw), time.Now(), ""), &cancel)
	return ctx
}

func (f *fixture) hits() int {
	count := 0
	for _, hit := range f.checker.TakeFindings().Hits {
		count += hit.Count
	}
	return count
}

func TestAMergeCountsTheTokensInUseThatItRejects(t *testing.T) {
	f := current(t)
	for _, raw := range []string{tokenOf("a", `,"n":1`), tokenOf("a", `,"n":2`), tokenOf("b", `,"email":"Bob@Example.com"`), tokenOf("c", "")} {
		f.expect(request("/", raw), time.Now(), "")
	}
	f.checker.Identify(tokenOf("a", `,"only":"asked about"`))

	f.revoke(revocation.User, "a", 5)
	early := f.hits()
	f.setPolicy(testPolicy())
	f.revoke(revocation.Ban, "a", revocation.Forever)
	first := f.hits()
	f.revoke(revocation.User, "a", revocation.Forever)
	again := f.hits()
	name := revocation.By + "email"
	f.checker.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", revocation.Ban, name, "bob@example.com"), Bound: revocation.Forever, Expires: revocation.Forever}}, []string{name})
	if got := fmt.Sprint(early, first, again, f.hits()); got != "0 2 0 1" {
		t.Error(got)
	}
	f.expect(request("/", tokenOf("d", `,"email":"BOB@example.com"`)), time.Now(), Banned)
	f.expect(request("/", tokenOf("c", "")), time.Now(), "")
}

func TestARequestIsEndedWhateverHasBecomeOfItsCachedToken(t *testing.T) {
	for _, name := range []string{"cached", "dropped", "expired", "new policy", "new claim", "snapshot", "other checker"} {
		f := current(t)
		victim, bystander := f.open(tokenOf("a", "")), f.open(tokenOf("b", ""))
		c := f.checker.current.Load().(*state).tokens
		switch name {
		case "dropped":
			c.room = -mostCacheBytes
			f.expect(request("/", tokenOf("c", "")), time.Now(), "")
		case "expired":
			c.sweep(revocation.Forever)
			c.sweep(revocation.Forever)
		case "new policy":
			f.setPolicy(testPolicy())
		case "new claim":
			f.checker.Merge(nil, []string{"tenant"})
		case "other checker":
			old := f.checker
			f = current(t)
			f.checker.TakeOver(old)
		}
		if victim.Err() != nil {
			t.Errorf("%s: it was ended for no record", name)
		}
		if name == "snapshot" {
			other := current(t)
			other.revoke(revocation.Ban, "a", revocation.Forever)
			page, _ := other.checker.Page(0, 10)
			_ = f.checker.Load(page)
		} else {
			f.revoke(revocation.Ban, "a", revocation.Forever)
		}
		if victim.Err() == nil || bystander.Err() != nil {
			t.Errorf("%s: got %v and %v", name, victim.Err(), bystander.Err())
		}
	}
}

func TestATokenLeavesTheIndexWithItsLastRequest(t *testing.T) {
	f := current(t)
	_, cancel := context.WithCancel(context.Background())
	defer cancel()
	verdict := f.expect(request("/", tokenOf("a", "")), time.Now(), "")
	Hold(f.checker, verdict, &cancel)
	c := f.checker.current.Load().(*state).tokens
	c.sweep(revocation.Forever)
	held := len(c.held)
	Release(verdict, &cancel)
	if c.sweep(revocation.Forever); held != 1 || len(c.held)+bucketsInUse(c) != 0 {
		t.Errorf("%d held, and then %d in %d buckets", held, len(c.held), bucketsInUse(c))
	}
}

func TestNoMergeSlipsBetweenANewTokenAndItsRequest(t *testing.T) {
	f := current(t)
	for i := 0; i < 200; i++ {
		user := strconv.Itoa(i)
		raw := tokenOf(user, "")
		var merging sync.WaitGroup
		merging.Add(1)
		go banSoon(f, user, i, &merging)
		ctx, cancel := context.WithCancel(context.Background())
		verdict := f.checker.Check(request("/", raw), time.Now())
		Hold(f.checker, verdict, &cancel)
		merging.Wait()
		if verdict.Allow && ctx.Err() == nil {
			t.Fatalf("the request of user %d goes on", i)
		}
		cancel()
		f.expect(request("/", raw), time.Now(), Banned)
	}
}

func banSoon(f *fixture, user string, round int, done *sync.WaitGroup) {
	defer done.Done()
	for i := 0; i < round%20; i++ {
		tokenOf(user, "")
	}
	if round%7 == 0 {
		f.setPolicy(testPolicy())
	}
	f.revoke(revocation.Ban, user, revocation.Forever)
}

func TestATokenOfARevokedKeyIsNotGenuine(t *testing.T) {
	f := current(t)
	seen := tokenOf("a", "")
	stream := f.open(seen)
	f.revoke(revocation.SigningKey, testPolicy().Issuers[0].Keys[0].Fingerprint(), revocation.Forever)
	for _, raw := range []string{seen, mint.Sign(`{"alg":"HS256","kid":"any"}`, `{"iat":99999999999}`, mint.Secret)} {
		f.expect(request("/", raw), time.Now(), SigningKeyRevoked)
		if id, _ := f.checker.Identify(raw); id != nil {
			t.Error("it could log its user out")
		}
	}
	if stream.Err() == nil || f.hits() != 1 {
		t.Error("its request goes on, or was not counted")
	}
}

func TestNoHeaderHidesATokenOfARevokedKeyFromRevokedOnly(t *testing.T) {
	f := current(t)
	f.revoke(revocation.SigningKey, testPolicy().Issuers[0].Keys[0].Fingerprint(), revocation.Forever)
	for _, header := range []string{`{"0":0,"alg":"HS256"}`, ` {"alg":"HS256"}`, `{"\u0061lg":"HS256"}`} {
		raw := mint.Sign(header, `{"sub":"admin"}`, mint.Secret)
		for _, value := range []string{"Bearer " + raw, "Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+raw))} {
			f.expect(&Request{Path: "/", Auth: policy.AuthRevokedOnly, Header: http.Header{"Authorization": {value}}}, time.Now(), SigningKeyRevoked)
		}
	}
}

func bucketsInUse(c *cache) int {
	count := 0
	for _, tokens := range c.index {
		if tokens != nil {
			count++
		}
	}
	return count
}
