package benchmarks

import (
	"math/rand/v2"
	"net/http"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/verifier"
	core "github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// A loadedChecker is the compiled core on the example policy.
type loadedChecker struct {
	*core.Checker
	signatures atomic.Int64
}

func newLoadedChecker(b *testing.B, entries []revocation.Entry) *loadedChecker {
	s := rig.NewServer(b, "config/examples/rescind.yaml", withPublicKey...)
	for _, variable := range s.Env {
		name, value, _ := strings.Cut(variable, "=")
		b.Setenv(name, value)
	}
	c := &loadedChecker{}
	c.Checker = core.New(core.Hooks{Verify: func(algorithm, signed string, signature []byte, key any) bool {
		c.signatures.Add(1)
		return verifier.Verify(algorithm, signed, signature, key)
	}})
	lab.Check(b, c.SetPolicy(lab.Must(config.Load(s.Path("rescind.yaml"))).Policy))
	c.load(entries)
	c.SetFreshUntil(time.Now().Add(24 * time.Hour))
	if c.Check(usualRequest(listedToken()), time.Now()).Reason != core.TokenRevoked {
		b.Fatal("the list is not enforced")
	}
	return c
}

// newCrampedChecker has a cache of 100 MB, which manyTokens overfill.
func newCrampedChecker(b *testing.B, entries []revocation.Entry) *loadedChecker {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(600e6))
	return newLoadedChecker(b, entries)
}

func (c *loadedChecker) load(entries []revocation.Entry) {
	for page := range slices.Chunk(entries, 5000) {
		c.Merge(page, nil)
	}
}

func (c *loadedChecker) revoke() error {
	c.Merge([]revocation.Entry{{Digest: revocation.DigestOf("shop", revocation.Token, "", lab.Unique()), Bound: revocation.Forever, Expires: revocation.Forever}}, nil)
	return nil
}

// admits goes through the requests in turn.
func (c *loadedChecker) admits(requests []*core.Request) func(int) bool {
	return func(i int) bool { return c.Check(requests[i%len(requests)], time.Now()).Allow }
}

func listedEntries(count int) []revocation.Entry {
	entries := make([]revocation.Entry, count)
	for i, n := range inDigestOrder(count) {
		entries[i] = listedRecord(n).Entry()
	}
	return entries
}

func usualRequest(token string) *core.Request {
	return &core.Request{Method: "GET", Host: "api.example.com", Path: "/orders/42", Query: "expand=items", Peer: "192.0.2.1", Header: http.Header{
		"Authorization": {"Bearer " + token}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}, "User-Agent": {"bench"}, "Cookie": {"theme=dark"},
	}}
}

func usualRequests(count int) []*core.Request {
	requests := make([]*core.Request, count)
	for i, token := range rsaTokens(count) {
		requests[i] = usualRequest(token)
	}
	return requests
}

// heapBytes is what is live.
func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func BenchmarkCheck(b *testing.B) {
	entries, requests, base := listedEntries(listLength), usualRequests(manyTokens), newBaseline(b)
	warm, cold, full := newLoadedChecker(b, entries), newLoadedChecker(b, entries), newCrampedChecker(b, entries)
	live := warm.admits(requests[:liveTokens])
	nanosecondsEach(b, liveTokens, live)()
	nanosecondsEach(b, manyTokens, full.admits(requests))()
	say(b, "allocations in a warm check: %.0f", testing.AllocsPerRun(1000, func() { live(0) }))
	for _, revoke := range []func() error{warm.revoke, cold.revoke, full.revoke, base.revoke} {
		keepRevoking(b, revoke)
	}

	const rounds, few = 11, 5000
	random := rand.New(rand.NewPCG(1, 1))
	full.signatures.Store(0)
	checks := 0.0
	sides := []*side{
		{name: "baseline", measure: nanosecondsEach(b, few, func(i int) bool {
			_, ok := base.check(requests[i%liveTokens].Header.Get("Authorization"))
			return ok
		})},
		{name: "warm", measure: nanosecondsEach(b, 500_000, live)},
		{name: "cold", measure: nanosecondsEach(b, few, cold.admits(requests))},
		{name: "more than the cache holds", measure: nanosecondsEach(b, few, func(int) bool { checks++; return full.admits(requests)(random.IntN(manyTokens)) })},
	}
	interleave(b, "ns", rounds, sides...)
	for _, s := range sides[1:] {
		compare(b, sides[0], s)
	}
	say(b, "with %d live tokens, %.0f%% of checks verified a signature", manyTokens, 100*float64(full.signatures.Load())/checks)
}

// BenchmarkLongList has the compiled core hold a million records, and ten million.
func BenchmarkLongList(b *testing.B) {
	requests, revoked := usualRequests(liveTokens), usualRequest(listedToken())
	var warm, whole []*side
	for _, count := range []int{listLength, 10 * listLength} {
		entries := listedEntries(count)
		before := heapBytes()
		var c *loadedChecker
		seconds := secondsFor(func() { c = newLoadedChecker(b, entries) })
		say(b, "%d records: loaded in %.2f s, %.1f bytes each", count, seconds, (heapBytes()-before)/float64(count))

		// A second token sends a request through the whole check, which looks both up in the list.
		doubled := usualRequests(liveTokens)
		for _, r := range doubled {
			r.Header.Set("Cookie", "session="+strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
		}
		nanosecondsEach(b, liveTokens, c.admits(requests))()
		name := listedID(count)[28:]
		warm = append(warm, &side{name: "warm, " + name, measure: nanosecondsEach(b, 300_000, c.admits(requests))})
		whole = append(whole, &side{name: "whole check, " + name, measure: nanosecondsEach(b, 30_000, c.admits(doubled))})

		half := slices.Clone(entries[:count/2])
		for i := range half {
			half[i].Digest[11]++
			half[i].Digest[0], half[i].Expires = byte(i*256/len(half)), 1
		}
		list := revocation.NewList()
		list.Merge(entries)
		probe := []revocation.Probe{{Digest: entries[0].Digest}}
		pauses(b, "nothing happens", func() { time.Sleep(time.Second) }, func() bool { return list.Match(probe, 0) == 0 })
		pauses(b, "a snapshot is merged", func() { c.load(entries) }, func() bool { return c.Check(revoked, time.Now()).Reason == core.TokenRevoked })
		list.Merge(half)
		pauses(b, "a third is swept", func() { list.Sweep(time.Now().UnixMilli()) }, func() bool { return list.Match(probe, 0) == 0 })
		if list.Len() != count {
			b.Fatalf("%d records are left", list.Len())
		}
	}
	interleave(b, "ns", 11, slices.Concat(warm, whole)...)
	compare(b, warm[1], warm[0])
	compare(b, whole[1], whole[0])
}

// pauses looks a revoked token up, over and over, while the work goes on.
func pauses(b *testing.B, while string, work func(), rejects func() bool) {
	var done atomic.Bool
	go func() { work(); done.Store(true) }()
	var slow []float64
	lookups := 0
	for ; !done.Load(); lookups++ {
		start := time.Now()
		if !rejects() {
			b.Fatal("a revoked token was admitted")
		}
		if taken := time.Since(start); taken > time.Millisecond || len(slow) == 0 {
			slow = append(slow, taken.Seconds()*1000)
		}
	}
	say(b, "  while %s: %d of %d lookups took over 1 ms, and the longest %.1f ms", while, len(slow)-1, lookups, slices.Max(slow))
}

// BenchmarkFlood sends a million bad tokens, and then more good ones than the cache holds.
func BenchmarkFlood(b *testing.B) {
	c, requests := newCrampedChecker(b, listedEntries(listLength)), usualRequests(manyTokens)
	empty := heapBytes()
	admitLive := nanosecondsEach(b, liveTokens, c.admits(requests[:liveTokens]))
	admitLive()
	before := heapBytes()
	nanosecondsEach(b, 1_000_000, func(i int) bool {
		good := requests[i%liveTokens].Header.Get("Authorization")[len("Bearer "):]
		bad := good[:strings.LastIndex(good, ".")+1] + listedID(i) // It is too short for a signature, and so quick.
		return !c.Check(usualRequest(bad), time.Now()).Allow
	})()
	after := heapBytes()
	c.signatures.Store(0)
	admitLive()
	say(b, "after a million bad tokens, the heap has grown by %.2f MB, and %d good tokens were verified again", (after-before)/1e6, c.signatures.Load())
	for pass := range 2 {
		nanosecondsEach(b, manyTokens, c.admits(requests))()
		say(b, "after %d passes over %d good tokens, the caches take %.0f MB", pass+1, manyTokens, (heapBytes()-empty)/1e6)
	}
	runtime.KeepAlive(c)
}
