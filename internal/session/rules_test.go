package session

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/check"
)

const minute = 60_000

// A bench holds one row to the rules, on a clock of the test's.
type bench struct {
	rules
	row
}

func newBench(settings config.Sessions) *bench {
	settings.Retention = 24 * time.Hour
	return &bench{rules: rules{
		Sessions: &settings, now: 1000 * minute,
		rejects: func(*check.Identity) check.Reason { return "" }, leeway: func(string) time.Duration { return 0 },
	}}
}

func (b *bench) see(session, token, network string, rotating bool) {
	id := &check.Identity{Issuer: "shop", User: "alice", Session: session, Token: token, LoggedIn: b.now, Expires: b.now + 60*minute}
	b.observe(&b.row, sighting{id: id, at: b.now, stamp: b.now, network: network, rotating: rotating})
	b.review(&b.row)
}

func (b *bench) findings() string {
	var all []string
	for _, f := range b.Owed {
		all = append(all, strings.Join(strings.Fields(fmt.Sprint(f.Subject.Kind, " ", f.Subject.Value, " ", f.Reason, " ", f.Rule)), " "))
	}
	return strings.Join(all, "; ")
}

func TestTheNetworksRule(t *testing.T) {
	const fired = "session s suspicious_activity networks"
	for name, c := range map[string]struct {
		networks string
		apart    int64
		want     string
	}{
		"a phone between two networks":             {"a b a b a b a b", minute, ""},
		"both of them with addresses of each kind": {"a a:: b b:: a a:: b b::", 1000, ""},
		"a journey":                    {"a b c d e f", 6 * minute, ""},
		"an address that is not known": {"a b _", minute, ""},
		"three at once alert once":     {"a b c d a e", 1000, fired},
		"three of the other family":    {"x a:: b:: y c::", 1000, fired},
	} {
		b := newBench(config.Sessions{Networks: &config.Suspicion{MoreThan: 2, Window: 10 * time.Minute}})
		for network := range strings.FieldsSeq(c.networks) {
			b.now += c.apart
			b.see("s", "t", strings.Trim(network, "_"), false)
		}
		if got := b.findings(); got != c.want || len(b.row.Sessions[0].Visits) > 5 {
			t.Errorf("%s: got %q, %v", name, got, b.row.Sessions[0].Visits)
		}
	}
}

func TestTheReuseRule(t *testing.T) {
	for session, want := range map[string]string{"s": "session s", "": "user alice"} {
		b := newBench(config.Sessions{RefreshReuse: &config.Suspicion{Window: 30 * time.Second, Revoke: true}})
		b.see(session, "first", "", true)
		b.now += 30_000
		b.see(session, "first", "", true)
		b.now += minute
		if b.see(session, "second", "", true); b.findings() != "" {
			t.Fatalf("got %s", b.findings())
		}
		b.see(session, "first", "", true)
		if b.see(session, "first", "", true); b.findings() != want+" suspicious_activity refresh_reuse" {
			t.Errorf("got %s", b.findings())
		}
	}
}

func TestNeitherALateCopyOfAReportNorASkewedClockIsReuse(t *testing.T) {
	b := newBench(config.Sessions{RefreshReuse: &config.Suspicion{Window: 30 * time.Second}})
	b.see("s", "t", "", true)
	id := &check.Identity{Issuer: "shop", User: "alice", Session: "s", Token: "t"}
	b.observe(&b.row, sighting{id: id, at: b.now + minute, stamp: b.now, rotating: true})
	b.observe(&b.row, sighting{id: id, at: b.now, stamp: b.now + minute, rotating: true})
	if b.findings() != "" {
		t.Errorf("got %s", b.findings())
	}
}

func TestTheAbsoluteTimeoutCountsAcrossRefreshes(t *testing.T) {
	b := newBench(config.Sessions{})
	b.AbsoluteTimeout = 48 * time.Hour // Beyond the retention.
	b.see("s", "first", "", false)
	b.now += 47 * 60 * minute
	b.review(&b.row)
	b.see("s", "second", "", false)
	if due := b.review(&b.row); b.findings() != "" || due != b.now+60*minute {
		t.Fatalf("got %q, due in %d ms", b.findings(), due-b.now)
	}
	b.now += 60 * minute
	if b.review(&b.row); b.findings() != "session s absolute_timeout" {
		t.Errorf("got %q", b.findings())
	}
}

func TestARowIsBoundedAndThenGoes(t *testing.T) {
	b := newBench(config.Sessions{RefreshReuse: &config.Suspicion{Window: time.Minute}})
	for i := range 300 {
		b.now++
		b.see(fmt.Sprint(i), fmt.Sprint(i), fmt.Sprint(i), true)
	}
	if len(b.row.Sessions) != 100 || len(b.Spent) != 100 || b.row.Sessions[0].ID != "299" {
		t.Errorf("%d sessions and %d spent tokens", len(b.row.Sessions), len(b.Spent))
	}
	b.now += 24 * 60 * minute
	if next := b.settle(&b.row, []byte("old"), false); next == nil || next.Data != nil {
		t.Errorf("got %+v", next)
	}
}

func TestAnExpiredTokenNeedsNoRecord(t *testing.T) {
	b := newBench(config.Sessions{IdleTimeout: 2 * time.Hour})
	b.see("", "t", "", false)
	b.now += 180 * minute
	b.clock = &clock{Beat: b.now}
	if b.review(&b.row); b.findings() != "" || len(b.row.Sessions) != 0 {
		t.Errorf("got %+v", b.row)
	}
}

func TestTheIdleClockStandsStillThroughOutages(t *testing.T) {
	b := newBench(config.Sessions{IdleTimeout: time.Hour})
	b.clock = &clock{}
	run := func(minutes int, inTouch bool) {
		for range 60 * minutes {
			b.now += 1000
			b.clock.advance("a", b.now, inTouch, idleSpan(b.rules.Sessions))
		}
	}
	run(1, true)
	b.see("s", "t", "", false)
	run(20, true)
	run(90, false) // A gateway is cut off.
	run(20, true)
	b.now += 600 * minute // Every server is down.
	run(19, true)
	if due := b.review(&b.row) - b.now; b.findings() != "" || due < minute || due > minute+20_000 {
		t.Fatalf("got %q, due in %d ms", b.findings(), due)
	}
	run(2, true)
	if b.review(&b.row); b.findings() != "session s idle_timeout" {
		t.Errorf("got %q", b.findings())
	}

	for range 100 {
		b.now += minute
		run(1, true)
	}
	if other := *b.clock; len(b.clock.Gaps) > maxGaps || other.advance("b", b.now+1000, true, time.Hour) || !other.advance("b", b.now+4000, true, time.Hour) {
		t.Errorf("got %+v", other)
	}
}
