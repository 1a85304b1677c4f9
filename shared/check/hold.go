package check

import (
	"context"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/revocation"
)

// An openRequest is one under way, with a token that it was admitted on. It is kept apart from the
// cache, because it may outlast the token's place there.
type openRequest struct {
	entry *cache.Entry
	end   *context.CancelFunc
}

// Hold has end called as soon as a token that an admission rests on is revoked, and before the
// gateway confirms that. That the token expires does not count: a WebSocket may outlast its token.
// End must not block, and may be called more than once. Call Release when the request is over.
func Hold(c *Checker, admitted *Verdict, end *context.CancelFunc) {
	if admitted.Shadow {
		return
	}
	for _, each := range admitted.tokens {
		hold(c, admitted.state, openRequest{entry: each.entry, end: end})
	}
}

// Release undoes Hold.
func Release(admitted *Verdict, end *context.CancelFunc) {
	for _, each := range admitted.tokens {
		admitted.state.open.Delete(openRequest{entry: each.entry, end: end})
	}
}

// hold takes the state that the request was judged in. Every change replaces the state before it looks
// at the open requests. So either the change sees this request, or this request sees the change.
func hold(c *Checker, judged *state, request openRequest) {
	if judged.open.Store(request, nil); c.current.Load().(*state) != judged {
		c.endIfRevoked(request, nil)
	}
}

// endRevokedRequests follows each change of the list or the policy. It counts the hits of the given records.
func (c *Checker) endRevokedRequests(records map[revocation.Digest]revocation.Entry) {
	for _, open := range c.current.Load().(*state).registries() {
		for _, request := range requestsIn(open) {
			c.endIfRevoked(request, records)
		}
	}
}

func (c *Checker) endIfRevoked(request openRequest, records map[revocation.Digest]revocation.Entry) {
	s, entry := c.current.Load().(*state), request.entry
	if entry.Generation == s.generation && entry.Cached.Load() {
		return // A revocation would have evicted it.
	}
	if probes := s.probesOf(entry); c.list.Match(probes, c.now().UnixMilli()) >= 0 {
		c.countHit(entry, probes, records)
		end := *request.end
		end()
	}
}

// probesOf returns those that the state calls for, which may be a later one than the token's.
func (s *state) probesOf(entry *cache.Entry) []revocation.Probe {
	if entry.Generation == s.generation {
		return entry.Token.Probes
	}
	known, found := entry.Updated.Load().(*verify.Token)
	if !found {
		known = entry.Token
	}
	updated := known.WithProbesFor(s.policy(), s.qualifiers)
	entry.Updated.Store(updated)
	return updated.Probes
}

func (s *state) registries() []*sync.Map {
	return append([]*sync.Map{s.open}, s.inherited...)
}

func requestsIn(open *sync.Map) []openRequest {
	var all []openRequest
	open.Range(func(key, _ any) bool {
		all = append(all, key.(openRequest))
		return true
	})
	return all
}

// TakeOver has c watch the requests that another checker does. It returns how many tokens they have.
func (c *Checker) TakeOver(other *Checker) int {
	theirs := other.current.Load().(*state).registries()
	c.change(func(s *state) {
		var busy []*sync.Map
		known := map[*sync.Map]bool{s.open: true}
		for _, open := range append(theirs, s.inherited...) {
			if !known[open] && requestsIn(open) != nil {
				known[open] = true
				busy = append(busy, open)
			}
		}
		s.inherited = busy
	})
	c.endRevokedRequests(nil)
	tokens := map[*cache.Entry]bool{}
	for _, open := range theirs {
		for _, request := range requestsIn(open) {
			tokens[request.entry] = true
		}
	}
	return len(tokens)
}

// Revoked reports whether a token that an admission rested on has been revoked since. A shell that
// calls Hold need not ask.
func (c *Checker) Revoked(admitted *Verdict, now time.Time) bool {
	s := c.current.Load().(*state)
	for _, each := range admitted.tokens {
		if !admitted.Shadow && c.list.Match(s.probesOf(each.entry), now.UnixMilli()) >= 0 {
			return true
		}
	}
	return false
}
