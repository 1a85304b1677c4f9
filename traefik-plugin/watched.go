package traefik_plugin

import (
	"context"
	"net/http"
	"strings"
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
	held := &heldReply{client: w, awaited: checker.Await(verdict.Watch, r.Header.Get("Origin"))}
	defer held.awaited.Close()
	next.ServeHTTP(held, r.WithContext(ctx))
	held.finish()
}

type heldReply struct {
	client  http.ResponseWriter
	awaited *check.Awaited
	// response is nil until the upstream has answered.
	response *check.Response

	concluded, replaced bool
}

func (h *heldReply) Header() http.Header {
	return h.client.Header()
}

func (h *heldReply) WriteHeader(status int) {
	if h.response != nil {
		return
	}
	if status < http.StatusOK {
		h.client.WriteHeader(status)
		return
	}
	h.response = &check.Response{Status: status, Header: h.Header().Clone(), Trailer: http.Header{}}
	if !h.awaited.NeedsBody(h.response) {
		h.conclude()
	}
}

func (h *heldReply) Write(data []byte) (int, error) {
	h.WriteHeader(http.StatusOK)
	if h.replaced {
		return len(data), nil
	} else if h.concluded {
		return h.client.Write(data)
	}
	if h.response.Body = append(h.response.Body, data...); len(h.response.Body) > check.MaxBody {
		h.conclude()
	}
	return len(data), nil
}

// finish deals with a reply that has ended while it was held. Go keeps trailers among the headers, so those
// that have been added since are taken out until the body has been sent.
func (h *heldReply) finish() {
	if h.WriteHeader(http.StatusOK); h.concluded {
		return
	}
	added := http.Header{}
	for name, values := range h.Header() {
		if h.response.Header[name] == nil {
			added[name] = values
			h.response.Trailer[http.CanonicalHeaderKey(strings.TrimPrefix(name, http.TrailerPrefix))] = values
			delete(h.Header(), name)
		}
	}
	if h.conclude(); h.replaced || len(added) == 0 {
		return
	}
	_ = http.NewResponseController(h.client).Flush() // Otherwise a short reply gets a length, and then can have no trailers.
	for name, values := range added {
		h.Header()[name] = values
	}
}

// conclude sends what has been held, or else the checker's reply.
func (h *heldReply) conclude() {
	h.concluded = true
	headers, instead := h.awaited.Conclude(h.response)
	if instead != nil {
		h.replaced = true
		for name := range h.Header() {
			delete(h.Header(), name)
		}
		instead.Send(h.client)
		return
	}
	for _, header := range headers {
		h.Header().Add(header.Name, header.Value)
	}
	h.client.WriteHeader(h.response.Status)
	if len(h.response.Body) > 0 {
		_, _ = h.client.Write(h.response.Body) // A client that has gone needs no answer.
	}
}
