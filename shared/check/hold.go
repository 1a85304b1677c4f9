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
	// end is a pointer, because a function cannot be part of a key.
	end *context.CancelFunc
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
	judged.open.Store(request, nil)
	if c.current.Load().(*state) != judged {
		c.endIfRevoked(request, nil)
	}
}

// endRevokedRequests follows each change of the list or the policy.
func (c *Checker) endRevokedRequests(registries []*sync.Map, change *listChange) {
	s := c.current.Load().(*state)
	for _, open := range registries {
		open.Range(func(key, _ any) bool {
			if request := key.(openRequest); touches(change, tokenIn(s, request.entry).Probes) {
				c.endIfRevoked(request, change.records)
			}
			return true
		})
	}
}

func (c *Checker) endIfRevoked(request openRequest, records map[revocation.Digest]revocation.Entry) {
	t := tokenIn(c.current.Load().(*state), request.entry)
	if c.match(t, c.now().UnixMilli()) >= 0 {
		c.countHit(request.entry, t.Probes, records)
		end := *request.end
		end()
	}
}

// An updatedToken has the probes of a later generation than its entry's.
type updatedToken struct {
	generation int64
	token      *verify.Token
}

// tokenIn returns an entry's token with the probes that a state calls for.
func tokenIn(s *state, entry *cache.Entry) *verify.Token {
	if entry.Generation == s.generation {
		return entry.Token
	}
	t := entry.Token
	if updated, found := entry.Updated.Load().(*updatedToken); found && updated.generation == s.generation {
		return updated.token
	} else if found {
		t = updated.token
	}
	t = t.WithProbesFor(s.rules.policy, s.qualifiers)
	entry.Updated.Store(&updatedToken{generation: s.generation, token: t})
	return t
}

func (s *state) registries() []*sync.Map {
	return append([]*sync.Map{s.open}, s.inherited...)
}

// heldTokens returns the tokens of the requests in some registries.
func heldTokens(registries ...*sync.Map) map[*cache.Entry]bool {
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
			if !known[open] && len(heldTokens(open)) > 0 {
				known[open] = true
				busy = append(busy, open)
			}
		}
		s.inherited = busy
	})
	c.endRevokedRequests(c.current.Load().(*state).inherited, &listChange{wide: true})
	return len(heldTokens(theirs...))
}

// Revoked reports whether a token that an admission rested on has been revoked since. A shell that
// calls Hold need not ask.
func (c *Checker) Revoked(admitted *Verdict, now time.Time) bool {
	return !admitted.Shadow && c.rejectionSince(admitted, now.UnixMilli()) != nil
}

// rejectionSince returns nil unless a token that an admission rested on has been revoked since.
func (c *Checker) rejectionSince(admitted *Verdict, now int64) *Verdict {
	for _, each := range admitted.tokens {
		if reason := c.revoked(tokenIn(c.current.Load().(*state), each.entry), now); reason != "" {
			return rejectionOf(each.entry, reason)
		}
	}
	return nil
}
