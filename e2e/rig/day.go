package rig

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/shared/throttle"
)

// DayRecords is the length of a Day's list before its users add to it.
const DayRecords = 100_000

// A Day is users who make requests and log out through a fleet, while a test operates it. The test
// fails if a good request is refused, or if a token is admitted after its logout was confirmed.
type Day struct {
	t testing.TB
	// Issuer names the lab's provider whose tokens they have.
	Issuer string

	// A user holds mu for reading through each round.
	mu       sync.RWMutex
	gateways []*Gateway
	key      string

	tallying sync.Mutex
	dead     []string
	counts   map[string]int
}

// NewDay returns a day that has not begun.
func NewDay(t testing.TB) *Day {
	return &Day{t: t, Issuer: lab.Unique(), key: "first", counts: map[string]int{}}
}

// Policy returns the edits that give the example for Redis the day's issuer.
func (d *Day) Policy() []string {
	return []string{"https://id.example.com", "${PROVIDER}/" + d.Issuer, `secret: "${SHOP_SECRET}"`, ""}
}

// Fill gives the fleet its long list.
func (d *Day) Fill(s *Server) {
	var list strings.Builder
	for i := range DayRecords {
		fmt.Fprintf(&list, "listed-%d\n", i)
	}
	s.Write("list.txt", list.String())
	s.MustRun("import", "list.txt", "--kind", "token")
}

// Use has the users go through these gateways from now on. It returns once none is at another.
func (d *Day) Use(gateways ...*Gateway) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.gateways = gateways
}

// SignWith has the issuer sign with another of its keys.
func (d *Day) SignWith(key string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.key = key
}

// Begin starts the users, and returns what stops them.
func (d *Day) Begin(seed uint64) (end func()) {
	ctx, stop := context.WithCancel(context.Background())
	var users sync.WaitGroup
	for i := range uint64(6) {
		users.Go(func() {
			for random := rand.New(rand.NewPCG(seed, i+1)); ctx.Err() == nil && !d.t.Failed(); throttle.Sleep(ctx, 100*time.Millisecond) {
				d.round(random, i%2 == 0)
			}
		})
	}
	end = sync.OnceFunc(func() {
		stop()
		users.Wait()
		d.t.Log(d.counts)
	})
	d.t.Cleanup(end)
	return end
}

func (d *Day) round(random *rand.Rand, logsOut bool) {
	d.mu.RLock()
	gateways := d.gateways
	sign := func(differences lab.Claims) string {
		return lab.TokenSpec{Provider: d.Issuer, Key: d.key, Claims: differences}.Sign()
	}
	token, listed := sign(nil), sign(lab.Claims{"jti": fmt.Sprint("listed-", random.IntN(DayRecords))})
	defer d.mu.RUnlock()
	want := func(token, outcome string) {
		for _, g := range gateways {
			g.Want(g.Get("/orders", token), outcome)
			d.tally(outcome, "")
		}
	}
	want(token, "allow")
	if !logsOut {
		want(listed, "token_revoked")
		if dead := d.tally("", ""); len(dead) > 0 {
			want(dead[random.IntN(len(dead))], "token_revoked")
		}
		return
	}
	switch got := gateways[random.IntN(len(gateways))].Post("/auth/logout", token, ""); {
	case got.Status == http.StatusServiceUnavailable:
		d.tally("logouts that failed", "")
	case got.Status != http.StatusNoContent:
		d.t.Errorf("a logout got %+v", got)
	case got.Header.Get("X-Rescind-Unconfirmed") != "":
		d.tally("unconfirmed logouts", "")
	default:
		want(token, "token_revoked")
		d.tally("confirmed logouts", token)
	}
}

// tally counts something, notes a token that is dead, and returns all of those. Either may be empty.
func (d *Day) tally(what, dead string) []string {
	d.tallying.Lock()
	defer d.tallying.Unlock()
	if what != "" {
		d.counts[what]++
	}
	if dead != "" {
		d.dead = append(d.dead, dead)
	}
	return slices.Clip(d.dead)
}

// Step does one thing to the fleet, and waits until logouts are being confirmed again.
func (d *Day) Step(name string, do func()) {
	d.t.Helper()
	start := time.Now()
	do()
	before := len(d.tally("", ""))
	lab.Await(d.t, "logouts are confirmed after: "+name, func() bool { return d.t.Failed() || len(d.tally("", "")) > before+10 })
	if d.t.Logf("%s: %.1f s", name, time.Since(start).Seconds()); d.t.Failed() {
		d.t.FailNow()
	}
}
