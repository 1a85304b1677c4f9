package check

import (
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
)

// Sighting tells a server that a token was admitted. It carries the token, because a
// gateway's word alone must revoke nothing.
type Sighting struct {
	Token string `json:"token"`
	// Team is the one whose issuer the token is of, if any.
	Team string `json:"team,omitempty"`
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

// lastReport says when a token was last sighted, and in which network.
type lastReport struct {
	at      int64
	network string
}

// queueSighting queues one if the token is due to be reported. It returns when it is next due.
func (e *evaluation) queueSighting(sessions *policy.Sessions, route *policy.Route, r *Request, used credential) int64 {
	t, network, every := used.entry.Token, networkOf(r, sessions.ProxyHops), sessions.NoteEvery.Milliseconds()
	last, found := used.entry.Reported.Load().(*lastReport)
	if found && e.now < last.at+every && !route.Rotating && (!sessions.WatchNetworks || network == last.network) {
		return last.at + every
	}
	// A refresh token without a session would seem an idle device of its own.
	tracked := !t.Issuer.Unverified && (t.Identity.Session != "" || route.Rotating || !route.Refreshes())
	sighting := &Sighting{Token: used.raw, Team: t.Issuer.Team, At: e.now, Network: network, UserAgent: userAgentOf(r), Rotating: route.Rotating}
	if !tracked || !e.checker.pending.sightings.Put(sightingKey(&t.Identity, sighting), sighting, sightingBytes+len(used.raw), e.now) {
		return e.now + time.Second.Milliseconds()
	}
	used.entry.Reported.Store(&lastReport{at: e.now, network: network})
	return e.now + every
}

// sightingKey lets one sighting wait for each session and network. Each use of a rotating token counts.
func sightingKey(id *verify.Identity, s *Sighting) string {
	key := id.Issuer + "\x00" + s.Network + "\x00" + id.User + "\x00" + id.Session
	if s.Rotating {
		return key + "\x00" + id.Token + "\x00" + strconv.FormatInt(s.At/1000, 10)
	} else if id.Session == "" {
		return key + "\x00" + id.Token
	}
	return key
}

func userAgentOf(r *Request) string {
	agent := r.Header.Get("User-Agent")
	if len(agent) > maxUserAgent {
		agent = agent[:maxUserAgent]
	}
	return strings.Clone(agent)
}

// networkOf returns the client's /24 or /48, or "" if it is not known. Each trusted proxy
// has added one address to X-Forwarded-For. What comes before those is the client's own word.
func networkOf(r *Request, proxyHops int) string {
	address := parseAddress(r.Peer)
	if proxyHops > 0 {
		chain := strings.Split(strings.Join(r.Header[find.ForwardedFor], ","), ",")
		// Some gateways add their peer before they ask.
		if parseAddress(chain[len(chain)-1]).Compare(address) == 0 {
			chain = chain[:len(chain)-1]
		}
		if len(chain) < proxyHops {
			return ""
		}
		address = parseAddress(chain[len(chain)-proxyHops])
	}
	bits := 48
	if address.Is4() {
		bits = 24
	}
	network, err := address.Prefix(bits)
	if err != nil || !network.IsValid() {
		return ""
	}
	return network.String()
}

// parseAddress takes one with a port too. It returns the zero address for anything else.
func parseAddress(text string) netip.Addr {
	text = strings.TrimSpace(text)
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap()
	}
	address, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return address.Unmap()
}
