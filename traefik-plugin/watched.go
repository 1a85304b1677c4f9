package traefik_plugin

import (
	"context"
	"net/http"
	"time"

	"github.com/rescind/rescind/shared/check"
)

// replyTimeout bounds how long the upstream's reply is awaited for a client that has gone.
const replyTimeout = time.Minute

// serveWatched passes a request on, and holds its reply until the checker has concluded. A client
// that hangs up does not end the request: the upstream may carry it out all the same.
func serveWatched(checker *check.Checker, next http.Handler, w http.ResponseWriter, r *http.Request, verdict *check.Verdict) {
	for _, set := range verdict.Set {
		r.Header[set.Name] = []string{set.Value}
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
	defer cancel()
	context.AfterFunc(r.Context(), func() { time.AfterFunc(replyTimeout, cancel) })
	held := &heldReply{client: w, checker: checker, watch: verdict.Watch, origin: r.Header.Get("Origin")}
	next.ServeHTTP(held, r.WithContext(ctx))
}

type heldReply struct {
	client  http.ResponseWriter
	checker *check.Checker
	watch   *check.Call
	origin  string

	concluded, replaced bool
}

func (h *heldReply) Header() http.Header {
	return h.client.Header()
}

func (h *heldReply) WriteHeader(status int) {
	if h.concluded {
		return
	}
	if status < http.StatusOK {
		h.client.WriteHeader(status)
		return
	}
	h.concluded = true
	headers, instead := h.checker.Conclude(h.watch, status, h.origin)
	if instead != nil {
		h.replaced = true
		for name := range h.client.Header() {
			h.client.Header().Del(name)
		}
		instead.Send(h.client)
		return
	}
	for _, header := range headers {
		h.client.Header().Add(header.Name, header.Value)
	}
	h.client.WriteHeader(status)
}

func (h *heldReply) Write(data []byte) (int, error) {
	h.WriteHeader(http.StatusOK)
	if h.replaced {
		return len(data), nil
	}
	return h.client.Write(data)
}
