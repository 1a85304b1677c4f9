package check

import (
	"context"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

// An openRequest is one under way, with a token that it was admitted on. It is kept apart from the
// cache, because it may outlast the token's place there.
type openRequest struct {
	entry *cache.Entry
	// end is a pointer, because a function cannot be part of a key.
	end *context.CancelFunc
}

// Hold has end called as soon as a new request with an admission's tokens would be rejected as revoked or as stale.
// That is before the gateway confirms the revocation, and before a server stops waiting for the gateway. That a token
// expires does not count: a WebSocket may outlast its token.
// End must not block, and may be called more than once. Call Release when the request is over, and do not
// reuse its Request before that.
func Hold(c *Checker, admitted *Verdict, end *context.CancelFunc) {
	if !admitted.Allow {
		return
	}
	for _, each := range admitted.tokens {
		hold(c, admitted.state, openRequest{entry: each.entry, end: end}, admitted.request)
	}
}

// Release undoes Hold.
func Release(admitted *Verdict, end *context.CancelFunc) {
	if !admitted.Allow {
		return
	}
	for _, each := range admitted.tokens {
		admitted.state.open.Delete(openRequest{entry: each.entry, end: end})
	}
}

// hold takes the state that the request was judged in. Every change replaces the state before it looks
// at the open requests. So either the change sees this request, or this request sees the change.
func hold(c *Checker, judged *state, open openRequest, r *Request) {
	judged.open.Store(open, r)
	if c.current.Load().(*state) != judged {
		c.endIfRejected(open, r, nil)
	}
}

// endIfRejected is the one rule for open requests. It goes by the policy in force, and not by the one that admitted them.
func (c *Checker) endIfRejected(open openRequest, r *Request, records map[revocation.Digest]revocation.Entry) {
	s, now := c.current.Load().(*state), c.now().UnixMilli()
	t := tokenIn(s, open.entry)
	revoked := c.match(t, now) >= 0
	if !revoked && now <= s.freshUntil {
		return
	}
	rule := s.ruleFor(r.Method, r.Host, r.Path)
	if rule != nil && (rule.Shadow || (rule.AllowStale && !revoked)) {
		return
	}
	c.countHit(open.entry, t.Probes, records)
	end := *open.end
	end()
}

// endRejectedRequests follows each change of the list, the policy or the freshness.
func (c *Checker) endRejectedRequests(registries []*sync.Map, change *listChange) {
	s := c.current.Load().(*state)
	for _, registry := range registries {
		registry.Range(func(key, r any) bool {
			if open := key.(openRequest); touches(change, tokenIn(s, open.entry).Probes) {
				c.endIfRejected(open, r.(*Request), change.records)
			}
			return true
		})
	}
}

// KeepEndingStale ends the open requests whenever the list turns stale, until the context ends.
func (c *Checker) KeepEndingStale(ctx context.Context) {
	const lookEvery = 250 // Milliseconds. The list's time may be shortened meanwhile.
	for ended := int64(0); ctx.Err() == nil; {
		freshUntil, pause := c.current.Load().(*state).freshUntil, int64(lookEvery)
		if left := freshUntil - c.now().UnixMilli(); left >= 0 {
			pause = earliest(left+1, pause)
		} else if freshUntil != ended && freshUntil != 0 {
			ended = freshUntil
			c.endStaleRequests()
		}
		throttle.Sleep(ctx, time.Duration(pause)*time.Millisecond)
	}
}

func (c *Checker) endStaleRequests() {
	c.change(func(*state) {}) // For a request that was judged in time, and is not held yet.
	c.endRejectedRequests(c.current.Load().(*state).registries(), &listChange{wide: true})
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
	t = t.WithProbesFor(s.policy, s.qualifiers)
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
	c.endRejectedRequests(c.current.Load().(*state).inherited, &listChange{wide: true})
	return len(heldTokens(theirs...))
}

// Revoked reports whether a token that an admission rested on has been revoked since. A shell that
// calls Hold need not ask.
func (c *Checker) Revoked(admitted *Verdict, now time.Time) bool {
	return admitted.Allow && !admitted.Shadow && c.rejectionSince(admitted, now.UnixMilli()) != nil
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
