package check

import (
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/policy"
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
	// sightingBytes is about what a sighting takes beside its token.
	sightingBytes = 600
	maxUserAgent  = 200
)

// queueSightings queues the tokens that are due a sighting. It returns when the last is next due.
func (c *Checker) queueSightings(sessions *policy.Sessions, route *policy.Route, r *Request, tokens []*verified, now int64) int64 {
	network := networkOf(r, sessions.ProxyHops)
	every := sessions.NoteEvery.Milliseconds()
	next := now
	c.noting.Lock()
	defer c.noting.Unlock()
	for _, t := range tokens {
		due := now >= t.notedAt+every || route.Rotating || (sessions.WatchNetworks && network != t.notedFrom)
		// A refresh token without a session would seem an idle device of its own.
		tracked := !t.unverified && (t.identity.Session != "" || route.Rotating || !route.Refreshes())
		if due && tracked && c.queueSighting(t, &Sighting{Token: t.raw, At: now, Network: network, UserAgent: userAgentOf(r), Rotating: route.Rotating}) {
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

// queueSighting reports whether there was room.
func (c *Checker) queueSighting(t *verified, report *Sighting) bool {
	id := t.identity
	key := id.Issuer + "\x00" + report.Network + "\x00" + id.User + "\x00" + id.Session
	if report.Rotating {
		key += "\x00" + id.Token + "\x00" + strconv.FormatInt(report.At/1000, 10) // Each use counts.
	} else if id.Session == "" {
		key += "\x00" + id.Token
	}
	return c.pending.sightings.Put(key, report, sightingBytes+len(report.Token), report.At)
}

func userAgentOf(r *Request) string {
	agent := r.Header.Get("User-Agent")
	if len(agent) > maxUserAgent {
		agent = agent[:maxUserAgent]
	}
	return strings.Clone(agent)
}
