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

// endRevokedRequests follows each change of the list or the policy.
func (c *Checker) endRevokedRequests(change *listChange) {
	s := c.current.Load().(*state)
	for _, open := range s.registries() {
		open.Range(func(key, _ any) bool {
			if request := key.(openRequest); touches(change, probesOf(request.entry, s)) {
				c.endIfRevoked(request, change.records)
			}
			return true
		})
	}
}

func (c *Checker) endIfRevoked(request openRequest, records map[revocation.Digest]revocation.Entry) {
	if probes := probesOf(request.entry, c.current.Load().(*state)); c.list.Match(probes, c.now().UnixMilli()) >= 0 {
		c.countHit(request.entry, probes, records)
		end := *request.end
		end()
	}
}

// laterProbes are a token's probes in a later generation than its own.
type laterProbes struct {
	generation int64
	token      *verify.Token
}

// probesOf returns those that a state calls for.
func probesOf(entry *cache.Entry, s *state) []revocation.Probe {
	if entry.Generation == s.generation {
		return entry.Token.Probes
	}
	if later, found := entry.Updated.Load().(*laterProbes); found && later.generation == s.generation {
		return later.token.Probes
	}
	return updateProbes(entry, s)
}

func updateProbes(entry *cache.Entry, s *state) []revocation.Probe {
	t := entry.Token
	if later, found := entry.Updated.Load().(*laterProbes); found {
		t = later.token
	}
	t = t.WithProbesFor(s.policy(), s.qualifiers)
	entry.Updated.Store(&laterProbes{generation: s.generation, token: t})
	return t.Probes
}

func (s *state) registries() []*sync.Map {
	return append([]*sync.Map{s.open}, s.inherited...)
}

// tokensIn returns the tokens of the requests in some registries.
func tokensIn(registries ...*sync.Map) map[*cache.Entry]bool {
	tokens := map[*cache.Entry]bool{}
	for _, open := range registries {
		open.Range(func(key, _ any) bool {
			tokens[key.(openRequest).entry] = true
			return true
		})
	}
	return tokens
}

// TakeOver has c watch the requests that another checker does. It returns how many tokens they have.
func (c *Checker) TakeOver(other *Checker) int {
	theirs := other.current.Load().(*state).registries()
	c.change(func(s *state) {
		var busy []*sync.Map
		known := map[*sync.Map]bool{s.open: true}
		for _, open := range append(theirs, s.inherited...) {
			if !known[open] && len(tokensIn(open)) > 0 {
				known[open] = true
				busy = append(busy, open)
			}
		}
		s.inherited = busy
	})
	c.endRevokedRequests(&listChange{wide: true})
	return len(tokensIn(theirs...))
}

// Revoked reports whether a token that an admission rested on has been revoked since. A shell that
// calls Hold need not ask.
func (c *Checker) Revoked(admitted *Verdict, now time.Time) bool {
	s := c.current.Load().(*state)
	for _, each := range admitted.tokens {
		if !admitted.Shadow && c.list.Match(probesOf(each.entry, s), now.UnixMilli()) >= 0 {
			return true
		}
	}
	return false
}
