package check

import (
	"context"
	"net/http"
)

// Guard passes a request that has a cached admission on to next, with its identity set and under Hold.
// It leaves every other request, untouched, to a handler that calls Check.
//
// It does what a shell would do with Check's verdict, without making one. That matters in Yaegi, which
// allocates every variable, argument and subexpression on each call.
func Guard(c *Checker, next, otherwise http.Handler) http.HandlerFunc {
	current, clock := c.current, c.now
	return func(w http.ResponseWriter, r *http.Request) {
		s, request, now := current.Load().(*state), RequestOf(r), clock().UnixMilli()
		entry := lookup(c, s, request, now)
		if entry == nil || now%sampleEvery == 0 {
			otherwise.ServeHTTP(w, r)
			return
		}
		entry.Admitted.Add(1)
		for _, header := range entry.Token.Headers {
			r.Header[header.Name] = []string{header.Value}
		}
		ctx, cancel := context.WithCancel(r.Context()) // It ends with its parent, when this returns.
		open := openRequest{entry: entry, end: &cancel}
		hold(c, s, open, request)
		defer s.open.Delete(open)
		next.ServeHTTP(w, r.WithContext(ctx))
	}
}

// sampleEvery leaves the requests of one millisecond in so many to Check, which samples how long it takes.
const sampleEvery = 4 * timeEvery

// RequestOf translates a request that Go's HTTP server has read. It shares that one's header.
func RequestOf(r *http.Request) *Request {
	return &Request{Method: r.Method, Host: r.Host, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Header: r.Header, Peer: r.RemoteAddr}
}
