package check

import (
	"context"
	"net/http"
	"strings"
	"time"
)

// Guard passes a request on to next if readmit would admit it, with its identity set and under Hold.
// It leaves any other request, untouched, to a handler that calls Check.
//
// It is readmit and Hold in one flat function, because Yaegi allocates every variable, argument and
// subexpression on each call. So measure before adding to it. A test holds it to the whole check.
func Guard(c *Checker, next, otherwise http.Handler) http.HandlerFunc {
	current, admitted := c.current, c.admitted
	return func(w http.ResponseWriter, r *http.Request) {
		s := current.Load().(*state)
		header := r.Header
		carriers := s.carriers
		var key carrierKey
		key[0] = strings.Join(header[carriers.header], ",")
		if cookies := strings.Join(header["Cookie"], ";"); carriers.signs.Replace(cookies) != cookies {
			key[1] = narrowed(carriers, cookies)
		}
		if carriers.rest != nil {
			key[2] = restOf(carriers, r)
		}
		all := s.admissions
		mu := all.mu
		mu.RLock()
		known := all.byCarrier[key]
		mu.RUnlock()
		now := time.Now().UnixMilli()
		path := r.URL.EscapedPath()
		// Check takes the samples of how long checks take.
		if known == nil || known.verdict == nil || now < known.from || now >= known.until || now > s.freshUntil || now%timeEvery == 0 ||
			!strings.HasPrefix(path, "/") || s.unusual.Replace(path) != path || header.WriteSubset(nowhere, s.harmless.Load().(map[string]bool)) != nil {
			otherwise.ServeHTTP(w, r)
			return
		}

		admitted.Add(1)
		for _, set := range known.verdict.Set {
			header[set.Name] = []string{set.Value}
		}
		ctx, cancel := context.WithCancel(r.Context()) // It ends with its parent, when this returns.
		end, open := &cancel, known.open
		open.Store(end, nil)
		defer open.Delete(end)
		if !known.token.cached.Load() {
			hold(c, known.token)
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	}
}

func restOf(c *carriers, r *http.Request) string {
	return c.rest(&Request{Query: r.URL.RawQuery, Header: r.Header, Peer: r.RemoteAddr})
}
