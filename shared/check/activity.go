package check

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/throttle"
)

// Sighting tells a server that a token was admitted. It carries the token, because a
// gateway's word alone must revoke nothing.
type Sighting struct {
	Token string `json:"token"`
	// Age is in milliseconds, so that the two clocks need not agree.
	Age int64 `json:"age"`
	// At is by the gateway's clock. Unlike Age, a slow delivery does not shift it.
	At        int64  `json:"at"`
	Network   string `json:"network,omitempty"`
	UserAgent string `json:"user_agent,omitempty"`
	// Rotating is set if the route spends the token.
	Rotating bool `json:"rotating,omitempty"`
}

const (
	reportEvery = 250 * time.Millisecond
	// These bound what waits through an outage, and one call. A sighting counts as its token and sightingBytes.
	maxWaitingBytes = 64 << 20
	maxReportBytes  = 512 << 10
	sightingBytes   = 600
	maxUserAgent    = 200
	// behindAfter is how long a report may take before servers stop counting sessions as idle.
	behindAfter = 2 * time.Second
)

// activity holds the sightings that wait for KeepReporting, one for each session and network.
type activity struct {
	mu      sync.Mutex
	waiting map[string]*Sighting
	bytes   int
	// since is when there last were none, in Unix milliseconds.
	since int64
}

func newActivity() *activity {
	return &activity{waiting: map[string]*Sighting{}}
}

// note queues the tokens that are due a sighting. It returns when the last is next due.
func (a *activity) note(sessions *policy.Sessions, route *policy.Route, r *Request, tokens []*verified, now int64) int64 {
	network := networkOf(r, sessions.ProxyHops)
	every := sessions.NoteEvery.Milliseconds()
	next := now
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range tokens {
		due := now >= t.notedAt+every || route.Rotating || (sessions.WatchNetworks && network != t.notedFrom)
		// A refresh token without a session would seem an idle device of its own.
		tracked := !t.unverified && (t.identity.Session != "" || route.Rotating || !route.Refreshes())
		if due && tracked && a.add(t, &Sighting{Token: t.raw, At: now, Network: network, UserAgent: userAgentOf(r), Rotating: route.Rotating}) {
			t.notedAt = now
			t.notedFrom = network
		}
		next = t.notedAt + every
		if next <= now { // It is not tracked, or there is no room.
			next = now + time.Second.Milliseconds()
		}
	}
	return next
}

// add reports whether there was room.
func (a *activity) add(t *verified, report *Sighting) bool {
	id := t.identity
	key := id.Issuer + "\x00" + report.Network + "\x00" + id.User + "\x00" + id.Session
	if report.Rotating {
		key += "\x00" + id.Token + "\x00" + strconv.FormatInt(report.At/1000, 10) // Each use counts.
	} else if id.Session == "" {
		key += "\x00" + id.Token
	}
	bytes := a.bytes + sightingBytes + len(report.Token)
	if old := a.waiting[key]; old != nil {
		bytes -= sightingBytes + len(old.Token)
	}
	if bytes > maxWaitingBytes {
		return false
	}
	if len(a.waiting) == 0 {
		a.since = report.At
	}
	a.bytes = bytes
	a.waiting[key] = report
	return true
}

func userAgentOf(r *Request) string {
	agent := r.Header.Get("User-Agent")
	if len(agent) > maxUserAgent {
		agent = agent[:maxUserAgent]
	}
	return strings.Clone(agent)
}

// KeepReporting sends sightings to a server until the context ends. No request waits for
// that, and one that cannot be sent is kept.
func (c *Checker) KeepReporting(ctx context.Context) {
	for ctx.Err() == nil {
		if !c.report(time.Now()) {
			throttle.Sleep(ctx, reportEvery)
		}
	}
}

// report sends one batch, and reports whether the next should follow at once.
func (c *Checker) report(now time.Time) bool {
	a := c.activity
	call := &Call{}
	sent := map[string]*Sighting{}
	bytes := 0
	a.mu.Lock()
	for key, s := range a.waiting {
		if bytes >= maxReportBytes {
			break
		}
		report := *s
		report.Age = now.UnixMilli() - s.At
		call.Sightings = append(call.Sightings, report)
		sent[key] = s
		bytes += sightingBytes + len(report.Token)
	}
	a.mu.Unlock()
	if len(sent) == 0 || c.hooks.Act(call) == nil {
		return false
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	for key, s := range sent {
		if a.waiting[key] == s {
			delete(a.waiting, key)
			a.bytes -= sightingBytes + len(s.Token)
		}
	}
	if bytes < maxReportBytes {
		a.since = now.UnixMilli()
	}
	return bytes >= maxReportBytes
}

// Behind reports whether this gateway has seen activity that no server knows of yet, for
// longer than is usual.
func (c *Checker) Behind(now time.Time) bool {
	c.activity.mu.Lock()
	defer c.activity.mu.Unlock()
	return len(c.activity.waiting) > 0 && now.UnixMilli()-c.activity.since > behindAfter.Milliseconds()
}
