package check

import (
	"context"
	"net/http"
	"time"
)

// Guard passes an ordinary request with a good token on to next, with its identity set and under Hold.
// It leaves the rest, untouched, to a handler that calls Check.
//
// It is readmit and Hold in one flat function, because Yaegi allocates every variable, argument and
// subexpression on each call. So measure before adding to it. A test holds it to the whole check.
func Guard(c *Checker, next, otherwise http.Handler) http.HandlerFunc {
	current, admitted := c.current, c.seen.admitted
	admitting := current.Load().(*state).tokens.admitting
	return func(w http.ResponseWriter, r *http.Request) {
		s := current.Load().(*state)
		header, path, now := r.Header, r.URL.EscapedPath(), time.Now().UnixMilli()
		if now > s.freshUntil || now%unguardedEvery == 0 || path == "" || path[0] != '/' || s.unusual.Replace(path) != path || reservedIn(header, s.rules.reserved) != nil {
			otherwise.ServeHTTP(w, r)
			return
		}
		key := cacheKey(s, RequestOf(r))
		admitting.RLock()
		known := s.admissions[key]
		passes := known != nil && now >= known.validFrom && now < known.admitUntil
		admitting.RUnlock()
		if !passes {
			otherwise.ServeHTTP(w, r)
			return
		}

		admitted.Add(1)
		for _, set := range known.admitted.Set {
			header[set.Name] = []string{set.Value}
		}
		ctx, cancel := context.WithCancel(r.Context()) // It ends with its parent, when this returns.
		end := &cancel
		known.watched.Store(end, nil)
		defer known.watched.Delete(end)
		if !known.cached.Load() {
			hold(c, known)
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	}
}

// unguardedEvery leaves the requests of one millisecond in so many to Check, which samples how long it takes.
const unguardedEvery = 4 * timeEvery

// RequestOf translates a request that Go's HTTP server has read. It shares that one's header.
func RequestOf(r *http.Request) *Request {
	return &Request{Method: r.Method, Host: r.Host, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Header: r.Header, Peer: r.RemoteAddr}
}
