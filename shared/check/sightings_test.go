package check

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/rescind/rescind/shared/internal/mint"
	"github.com/rescind/rescind/shared/internal/outbox"
	"github.com/rescind/rescind/shared/policy"
)

func tracking(t *testing.T, sessions *policy.Sessions) *fixture {
	p := testPolicy()
	p.Sessions = sessions
	p.Routes = append(p.Routes, policy.Route{Path: "/refresh", Places: []policy.Place{{Header: "Authorization"}}, Rotating: true})
	p.Routes = append(p.Routes, policy.Route{Path: "/admin", Require: []policy.Requirement{{Claim: "role", Values: []string{"admin"}}}})
	p.Routes = append(p.Routes, policy.Route{Path: "/renew", Places: []policy.Place{{Header: "Authorization"}}, Audiences: []string{"auth"}})
	f := ready(t, p)
	f.result = &Result{}
	return f
}

// sightings sends those that wait, and returns them.
func (f *fixture) sightings(at time.Time) []Sighting {
	f.calls = nil
	f.now = at
	f.checker.report()
	if len(f.calls) == 0 {
		return nil
	}
	return f.calls[0].Sightings
}

func from(peer, forwarded string) *Request {
	r := request("/orders", alice)
	r.Peer = peer
	if forwarded != "" {
		r.Header.Set("X-Forwarded-For", forwarded)
	}
	return r
}

func TestNothingIsReportedUnlessSessionsAreTracked(t *testing.T) {
	f := tracking(t, nil)
	f.expect(from("192.0.2.1:1", ""), start, "")
	if got := f.sightings(start); len(got) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestATokenIsReportedNowAndThenAndFromEachNetwork(t *testing.T) {
	for hops := 0; hops < 2; hops++ {
		f := tracking(t, &policy.Sessions{NoteEvery: time.Minute, WatchNetworks: true, ProxyHops: hops})
		use := func(address string, seconds int) string {
			r := from(address+":"+strconv.Itoa(seconds), "")
			if hops == 1 {
				r = from("10.0.0.1:1", address)
			}
			at := start.Add(time.Duration(seconds) * time.Second)
			f.expect(r, at, "")
			for _, s := range f.sightings(at.Add(time.Second)) {
				return fmt.Sprint(s.Network, " ", s.Age)
			}
			return "-"
		}
		got := fmt.Sprintln(use("192.0.2.1", 0), use("192.0.2.1", 1), use("192.0.2.9", 2), use("198.51.100.1", 3), use("198.51.100.1", 62), use("198.51.100.1", 63))
		if got != "192.0.2.0/24 1000 - - 198.51.100.0/24 1000 - 198.51.100.0/24 1000\n" {
			t.Errorf("with %d hops: got %s", hops, got)
		}
	}
}

func TestSightingsWaitThroughAnOutageWithinABound(t *testing.T) {
	f := tracking(t, &policy.Sessions{NoteEvery: time.Second})
	f.result = nil
	f.checker.pending.sightings = outbox.New(3*(sightingBytes+len(alice)+20), sightingBatchBytes)
	later := start.Add(time.Minute)
	for i := 0; i < 20; i++ {
		f.expect(request("/", mint.Token(`{"iat":1000,"sid":`+strconv.Itoa(i/2)+`,"n":`+strconv.Itoa(i)+`}`)), start, "")
	}
	if got := len(f.sightings(later)); got != 3 || !f.checker.Behind(later) {
		t.Errorf("%d sightings wait", got)
	}
	f.result = &Result{}
	if got := f.sightings(later); len(got) != 3 || got[0].Age != 60000 || f.checker.Behind(later) || len(f.sightings(later)) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestARefreshThatIsRefusedAsStaleSpendsNoToken(t *testing.T) {
	f := tracking(t, &policy.Sessions{NoteEvery: time.Minute})
	f.checker.SetFreshUntil(start.Add(-time.Second))
	f.expect(request("/refresh", alice), start, Stale)
	f.expect(request("/orders", alice), start, Stale)
	if got := f.sightings(start); len(got) != 1 || got[0].Rotating {
		t.Errorf("got %v", got)
	}
}

func TestARefreshTokenIsNoSessionOfItsOwn(t *testing.T) {
	f := tracking(t, &policy.Sessions{NoteEvery: time.Minute})
	withSession := mint.Token(`{"iat":1000,"aud":"auth","sid":"s"}`)
	f.expect(request("/renew", mint.Token(`{"iat":1000,"aud":"auth"}`)), start, "")
	f.expect(request("/renew", withSession), start, "")
	if got := f.sightings(start); len(got) != 1 || got[0].Token != withSession {
		t.Errorf("got %v", got)
	}
}

func TestOnlyTrustedProxiesNameTheClient(t *testing.T) {
	for _, c := range [][]string{
		{"0", "192.0.2.7:80", "203.0.113.1", "192.0.2.0/24"},
		{"0", "[2001:db8:1:2::3]:80", "", "2001:db8:1::/48"},
		{"0", "::ffff:192.0.2.7", "", "192.0.2.0/24"},
		{"0", "@", "203.0.113.1", ""},
		{"1", "10.0.0.1:80", "203.0.113.1, 192.0.2.7", "192.0.2.0/24"},
		{"1", "10.0.0.1", "203.0.113.1, 192.0.2.7:443,10.0.0.1", "192.0.2.0/24"},
		{"2", "10.0.0.1:80", "203.0.113.1, 192.0.2.7, 10.0.0.2", "192.0.2.0/24"},
		{"2", "10.0.0.1:80", "192.0.2.7", ""},
		{"1", "10.0.0.1:80", "", ""},
		{"1", "10.0.0.1:80", "<b>", ""},
	} {
		hops, _ := strconv.Atoi(c[0])
		if got := networkOf(from(c[1], c[2]), hops); got != c[3] {
			t.Errorf("%v: got %q", c, got)
		}
	}
}

func TestTheTimeoutsThatATokenDecidesItself(t *testing.T) {
	f := tracking(t, &policy.Sessions{NoteEvery: time.Hour, RenewalTimeout: time.Minute, AbsoluteTimeout: 10 * time.Minute})
	raw := mint.Token(`{"iat":1000,"auth_time":500,"role":"admin"}`)
	f.expect(request("/", raw), time.UnixMilli(1059999), "")
	f.expect(request("/", raw), time.UnixMilli(1060000), RefreshRequired)
	f.expect(request("/admin", raw), time.UnixMilli(1060000), RefreshRequired)
	f.expect(request("/", mint.Token(`{}`)), start, MissingIssuedAt)
	f.expect(request("/refresh", raw), time.UnixMilli(1099999), "")
	f.expect(request("/refresh", raw), time.UnixMilli(1100000), SessionExpired)
}
