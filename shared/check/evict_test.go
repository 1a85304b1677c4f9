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

func tokenOf(user, more string) string {
	return mint.Token(fmt.Sprintf(`{"sub":%q,"iat":%d%s}`, user, start.Unix()-1, more))
}

// open admits a request, and returns its context.
func (f *fixture) open(raw string) context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	f.t.Cleanup(cancel)
	Hold(f.checker, f.expect(request("/", raw), start, ""), &cancel)
	return ctx
}

func (f *fixture) hits() int {
	count := 0
	for _, hit := range f.checker.TakeFindings().Hits {
		count += hit.Count
	}
	return count
}

func claimEntry(name, value string) revocation.Entry {
	return revocation.Entry{Digest: revocation.DigestOf("shop", revocation.Claim, name, value), Bound: revocation.Forever, Expires: revocation.Forever}
}

func TestAMergeCountsTheTokensInUseThatItRejects(t *testing.T) {
	f := ready(t, testPolicy())
	for _, raw := range []string{tokenOf("a", `,"n":1`), tokenOf("a", `,"n":2`), tokenOf("b", `,"email":"Bob@Example.com"`), tokenOf("c", "")} {
		f.expect(request("/", raw), start, "")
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
	f.expect(request("/", tokenOf("d", `,"email":"BOB@example.com"`)), start, Banned)
	f.expect(request("/", tokenOf("c", "")), start, "")
}

func TestAClaimsSecondRecordCountsTokensThatWereLastUsedBeforeItsFirst(t *testing.T) {
	f := ready(t, testPolicy())
	f.expect(request("/", tokenOf("a", `,"org":"acme"`)), start, "")
	f.checker.Merge([]revocation.Entry{claimEntry("org", "acmee")}, []string{"org"})
	mistyped := f.hits()
	f.checker.Merge([]revocation.Entry{claimEntry("org", "acme")}, []string{"org"})
	if got := fmt.Sprint(mistyped, f.hits()); got != "0 1" {
		t.Error(got)
	}
}

func TestARequestIsEndedWhateverHasBecomeOfItsCachedToken(t *testing.T) {
	for _, name := range []string{"cached", "dropped", "expired", "new policy", "new claim", "snapshot", "other checker"} {
		f := ready(t, testPolicy())
		victim, bystander := f.open(tokenOf("a", "")), f.open(tokenOf("b", ""))
		switch name {
		case "dropped":
			f.checker.cache.Remove(f.checker.cache.Get("", tokenOf("a", ""), f.checker.current.Load().(*state).generation))
		case "expired":
			f.now = start.Add(100 * time.Hour)
			f.checker.sweep(f.now)
		case "new policy":
			f.setPolicy(testPolicy())
		case "new claim":
			f.checker.Merge(nil, []string{"tenant"})
		case "other checker":
			old := f.checker
			f = ready(t, testPolicy())
			f.checker.TakeOver(old)
		}
		if victim.Err() != nil {
			t.Errorf("%s: it was ended for no record", name)
		}
		if name == "snapshot" {
			other := ready(t, testPolicy())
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

func TestAClaimThatASnapshotBringsEndsItsRequests(t *testing.T) {
	f, server := ready(t, testPolicy()), ready(t, testPolicy())
	victim, bystander := f.open(tokenOf("a", `,"tenant":"acme"`)), f.open(tokenOf("b", `,"tenant":"other"`))
	server.checker.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", revocation.Claim, "tenant", "acme"), Bound: revocation.Forever, Expires: revocation.Forever}}, nil)
	page, _ := server.checker.Page(0, 10)
	if err := f.checker.Load(page); err != nil {
		t.Fatal(err)
	}
	if f.checker.Merge(nil, []string{"tenant"}); victim.Err() == nil || bystander.Err() != nil {
		t.Errorf("got %v and %v", victim.Err(), bystander.Err())
	}
}

func TestARequestWithAToleratedTokenEndsWithItsSigningKey(t *testing.T) {
	p := testPolicy()
	p.Routes = []policy.Route{{Prefix: "/", Auth: policy.AuthRevokedOnly}}
	f := ready(t, p)
	stream := f.open(mint.Sign(`{"alg":"HS256"}`, `{"sub":"a","iat":1000}`, "a key that only the application has"))
	if f.checker.Merge(nil, []string{"tenant"}); stream.Err() != nil {
		t.Error("it was ended for no record")
	}
	if f.revoke(revocation.SigningKey, p.Issuers[0].Keys[0].Fingerprint(), revocation.Forever); stream.Err() == nil {
		t.Error("it goes on")
	}
}

// A wide record must not cost an eviction for each token. So no admission may remain before the first is removed.
func TestAnIssuersCutOffEndsEveryAdmissionAtOnce(t *testing.T) {
	f := ready(t, testPolicy())
	for i := 0; i < 20; i++ {
		f.expect(request("/", tokenOf(strconv.Itoa(i), "")), start, "")
	}
	other, cached, admitted := request("/", tokenOf("0", "")), 0, true
	end := context.CancelFunc(func() { cached, admitted = f.checker.cache.Len(), f.hasAdmission(other) })
	Hold(f.checker, f.expect(request("/", tokenOf("1", "")), start, ""), &end)
	f.revoke(revocation.Issuer, "", start.UnixMilli())
	if hits := f.hits(); cached != 20 || admitted || hits != 20 {
		t.Errorf("when the first request ended, %d tokens were cached, and another was admitted: %v; %d hits", cached, admitted, hits)
	}
}

func TestTakeOverCountsTheTokensOfOpenRequests(t *testing.T) {
	f, successor := ready(t, testPolicy()), ready(t, testPolicy())
	end := context.CancelFunc(func() {})
	verdict := f.expect(request("/", alice), start, "")
	Hold(f.checker, verdict, &end)
	held := fmt.Sprint(f.checker.TakeOver(f.checker), successor.checker.TakeOver(f.checker), successor.checker.TakeOver(successor.checker))
	if Release(verdict, &end); held != "1 1 1" || successor.checker.TakeOver(f.checker) != 0 || successor.checker.current.Load().(*state).inherited != nil {
		t.Errorf("got %s, or the request is still known after its release", held)
	}
}

func TestNoMergeSlipsBetweenANewTokenAndItsRequest(t *testing.T) {
	f := ready(t, testPolicy())
	for i := 0; i < 200; i++ {
		user := strconv.Itoa(i)
		raw := tokenOf(user, "")
		var merging sync.WaitGroup
		merging.Add(1)
		go banSoon(f, user, i, &merging)
		ctx, cancel := context.WithCancel(context.Background())
		verdict := f.checker.Check(request("/", raw), start)
		Hold(f.checker, verdict, &cancel)
		merging.Wait()
		if verdict.Allow && ctx.Err() == nil {
			t.Fatalf("the request of user %d goes on", i)
		}
		cancel()
		f.expect(request("/", raw), start, Banned)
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
	f := ready(t, testPolicy())
	seen := tokenOf("a", "")
	stream := f.open(seen)
	f.revoke(revocation.SigningKey, testPolicy().Issuers[0].Keys[0].Fingerprint(), revocation.Forever)
	for _, raw := range []string{seen, mint.Sign(`{"alg":"HS256","kid":"any"}`, `{"iat":99999999999}`, mint.Secret)} {
		f.expect(request("/", raw), start, SigningKeyRevoked)
		if id, _ := f.checker.Identify(raw); id != nil {
			t.Error("it could log its user out")
		}
	}
	if stream.Err() == nil || f.hits() != 1 {
		t.Error("its request goes on, or was not counted")
	}
}

func TestNoHeaderHidesATokenOfARevokedKeyFromRevokedOnly(t *testing.T) {
	f := ready(t, testPolicy())
	f.revoke(revocation.SigningKey, testPolicy().Issuers[0].Keys[0].Fingerprint(), revocation.Forever)
	for _, header := range []string{`{"0":0,"alg":"HS256"}`, ` {"alg":"HS256"}`, `{"\u0061lg":"HS256"}`} {
		raw := mint.Sign(header, `{"sub":"admin"}`, mint.Secret)
		for _, value := range []string{"Bearer " + raw, "Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+raw))} {
			f.expect(&Request{Path: "/", Auth: policy.AuthRevokedOnly, Header: http.Header{"Authorization": {value}}}, start, SigningKeyRevoked)
		}
	}
}
