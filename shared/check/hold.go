package check

import (
	"context"
	"runtime"
	"time"
)

// Hold has end called as soon as a token that an admission rests on is revoked, and before the
// gateway confirms that. That the token expires does not count: a WebSocket may outlast its token.
// End must not block, and may be called more than once. Call Release when the request is over.
func Hold(c *Checker, admitted *Verdict, end *context.CancelFunc) {
	if admitted.Shadow {
		return
	}
	for _, t := range admitted.tokens {
		// Whoever drops a token clears the flag first, and then looks for requests. So one of the two sees the other.
		t.open.Store(end, nil)
		if !t.cached.Load() {
			hold(c, t)
		}
	}
}

// Release undoes Hold.
func Release(admitted *Verdict, end *context.CancelFunc) {
	for _, t := range admitted.tokens {
		t.open.Delete(end)
	}
}

// hold indexes a token that is not in the cache, for as long as it has requests.
func hold(c *Checker, t *verified) {
	s := c.current.Load().(*state)
	own := reprobed(s, t)
	s.tokens.mu.Lock()
	outdated := s.tokens.era != s.era
	if !outdated && s.tokens.held[t.open] == nil {
		s.tokens.held[t.open] = own
		indexLocked(s.tokens, own)
	}
	s.tokens.mu.Unlock()
	if outdated {
		runtime.Gosched()
		hold(c, t)
	} else if s.list.Match(own.probes, time.Now().UnixMilli()) >= 0 {
		endRequests(t)
	}
}

// TakeOver has c watch the requests that another checker does. It returns how many tokens they have.
func (c *Checker) TakeOver(other *Checker) int {
	count := 0
	for _, t := range other.current.Load().(*state).tokens.tokens() {
		if hasRequests(t) {
			hold(c, t)
			count++
		}
	}
	return count
}

func hasRequests(t *verified) bool {
	found := false
	t.open.Range(func(_, _ any) bool {
		found = true
		return false
	})
	return found
}

func endRequests(t *verified) {
	t.open.Range(func(request, _ any) bool {
		end := *request.(*context.CancelFunc)
		end()
		return true
	})
}

// Revoked reports whether a token that an admission rested on has been revoked since. Hold spares
// a shell from asking.
func (c *Checker) Revoked(admitted *Verdict, now time.Time) bool {
	s := c.current.Load().(*state)
	for _, t := range admitted.tokens {
		if !admitted.Shadow && s.list.Match(reprobed(s, t).probes, now.UnixMilli()) >= 0 {
			return true
		}
	}
	return false
}
