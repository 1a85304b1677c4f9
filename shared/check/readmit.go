package check

import (
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// readmit is a short cut for the ordinary request: one whose credentials judge has admitted
// before. It returns nil for anything else, and never rejects, so judge still gives every
// reason. A test holds the two to the same verdicts.
//
// It exists for Yaegi, which allocates every variable, argument and subexpression of a
// function on each call. Measure before adding to it.
func readmit(s *state, r *Request, now int64) *Verdict {
	if now > s.freshUntil || r.Auth != "" {
		return nil
	}
	rules := s.rules
	key := carried(rules.carriers, r)
	s.tokens.mu.RLock()
	known := s.tokens.byCarrier[key]
	s.tokens.mu.RUnlock()
	if known == nil || now < known.from || now >= known.until || r.Peer < known.peer || r.Peer >= known.peerEnd {
		return nil
	}
	if !policy.IsOrdinary(rules.router, r.Path) && !matchesOrdinary(rules, r) {
		return nil
	}
	for name := range r.Header {
		if name != "" && rules.reserved.shapes[len(name)%64][name[len(name)-1]] && forbidden(rules.reserved, name) {
			return nil
		}
	}
	return known.token.admitted
}

func matchesOrdinary(rules *rules, r *Request) bool {
	rule := rules.router.Match(r.Method, r.Host, r.Path)
	return rule != nil && rule.Ordinary
}

// An admission is the terms on which readmit may admit a token.
type admission struct {
	token *verified
	key   carrierKey

	from, until int64
	// The request's Peer must start with peer, and so sort between these two. That needs no call.
	peer, peerEnd string
}

// remember notes that a request's carriers hold this token and no other, and that it has passed.
// From until on, the whole check must see it again.
func remember(s *state, r *Request, t *verified, until int64) {
	key := carried(s.rules.carriers, r)
	if (key[0] == "" && key[1] == "") || key[2] == tokenElsewhere {
		return
	}
	entry := &admission{token: t, from: t.validFrom, until: earliest(until, earliest(t.validUntil, t.renewAt))}
	entry.key = carrierKey{strings.Clone(key[0]), strings.Clone(key[1]), strings.Clone(key[2])}
	if sessions := s.rules.policy.Sessions; sessions != nil && sessions.WatchNetworks && sessions.ProxyHops == 0 {
		entry.peer = strings.Clone(strings.TrimRight(r.Peer, "0123456789")) // Less its port, or else its last part.
	}
	entry.peerEnd = entry.peer + "\xff"

	c := s.tokens
	c.mu.Lock()
	if c.byToken[t.raw] == t && t.era == c.era { // Otherwise a merge may have evicted it since it passed.
		c.forgetCarrierLocked(t)
		t.carrier = &entry.key
		c.byCarrier[entry.key] = entry
		c.room -= len(key[0]) + len(key[1]) + len(key[2])
	}
	c.mu.Unlock()
}

func (c *cache) forgetCarrierLocked(t *verified) {
	if t.carrier != nil {
		key := *t.carrier
		delete(c.byCarrier, key)
		c.room += len(key[0]) + len(key[1]) + len(key[2])
		t.carrier = nil
	}
}

func earliest(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}

// A carrierKey is the values of the headers that may carry a token.
type carrierKey [3]string

// carriers are the parts of a request that gather reads.
type carriers struct {
	// header is the first that is a place, and cookie is "Cookie" if one is.
	header, cookie string
	// rest is set if more of a request matters.
	rest func(*Request) string
}

// tokenElsewhere is the rest of a request that cannot be remembered.
const tokenElsewhere = "\n"

func carriersOf(p *policy.Policy) *carriers {
	c := &carriers{}
	var others []policy.Place
	for _, place := range p.Places {
		switch {
		case place.Cookie != "":
			c.cookie = "Cookie"
		case place.Header != "" && c.header == "":
			c.header = place.Header
		default:
			others = append(others, place)
		}
	}
	address := ""
	if p.Sessions != nil && p.Sessions.WatchNetworks && p.Sessions.ProxyHops > 0 {
		address = forwardedFor
	}
	if len(others) > 0 || address != "" {
		c.rest = func(r *Request) string {
			if h := gather(others, r); len(h.plain)+len(h.wrapped) > 0 {
				return tokenElsewhere
			}
			return strings.Join(r.Header[address], ",")
		}
	}
	return c
}

// carried returns a key that decides which tokens a request holds. It joins repeated headers
// as gather does.
func carried(c *carriers, r *Request) (key carrierKey) {
	key[0] = strings.Join(r.Header[c.header], ",")
	key[1] = strings.Join(r.Header[c.cookie], ";")
	if c.rest != nil {
		key[2] = c.rest(r)
	}
	return key
}
