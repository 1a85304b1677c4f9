//go:build cgo && linux

package main

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/envoy-module/internal/abi"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/inproxy"
)

// namespace is that of the gRPC shell's dynamic metadata, so that one access log serves both.
const namespace = "envoy.filters.http.ext_authz"

// A filter translates one request for the core, and its verdict for Envoy.
type filter struct {
	*checkers
	isProbe bool

	stream  *abi.Stream
	request *check.Request

	awaitsBody bool
	// admitted is set once the request has gone on, and end is how the core ends it from then on.
	admitted *check.Verdict
	end      context.CancelFunc

	// awaited is set while the core is to be shown the reply, and response while that waits for its body.
	awaited  *check.Awaited
	response *check.Response
}

func (f *filter) OnRequest(settings abi.Route, hasBody bool) {
	f.request = requestOf(f.stream)
	if f.isProbe {
		f.apply(inproxy.Probe(f.checker, f.request.Path))
		return
	}
	if settings != nil {
		f.checkers = settings.(*route).checkersFor(f.checkers)
	}
	switch verdict := f.neverWaiting.Check(f.request, time.Now()); {
	case !verdict.Unfinished:
		f.apply(verdict)
	case verdict.NeedsBody && hasBody && f.request.Header["Upgrade"] == nil:
		f.awaitsBody = true
		f.stream.MakeRoom(2 * check.MaxBody)
	case hasBody:
		f.finish(nil)
	default:
		f.finish(http.NoBody)
	}
}

func requestOf(stream *abi.Stream) *check.Request {
	headers := stream.Headers(abi.Request)
	r := &check.Request{Header: make(http.Header, len(headers)), Peer: stream.Peer(), SeesReply: true, SeesBodies: true}
	values := make([]string, len(headers))
	for i, header := range headers {
		switch header.Name {
		case ":method":
			r.Method = header.Value
		case ":authority":
			r.Host = header.Value
		case ":path":
			r.Path, r.Query, _ = strings.Cut(header.Value, "?")
		case ":scheme", ":protocol":
		default:
			name := header.Name
			if values[i] = header.Value; r.Header[name] == nil {
				r.Header[name] = values[i : i+1 : i+1]
			} else {
				r.Header[name] = append(r.Header[name], header.Value)
			}
		}
	}
	return r
}

func (f *filter) OnBody(last bool) {
	if !f.awaitsBody {
		return
	}
	if body := f.stream.Body(abi.Request, check.MaxBody+1, last); body != nil {
		f.awaitsBody = false
		f.finish(bytes.NewReader(body))
	}
}

func (f *filter) finish(body io.Reader) {
	f.stream.Go(func() func() {
		verdict := f.checker.Finish(f.request, body, time.Now())
		return func() { f.apply(verdict) }
	})
}

func (f *filter) apply(verdict *check.Verdict) {
	f.stream.SetMetadata(namespace, verdict.Facts())
	if verdict.Stale {
		f.stream.SetFlag(namespace, "stale")
	}
	if !verdict.Allow {
		f.stream.Answer(verdict.Reply())
		return
	}
	for _, name := range verdict.Remove {
		f.stream.Set(abi.Request, name, "")
	}
	for _, header := range verdict.Set {
		f.stream.Set(abi.Request, header.Name, header.Value)
	}
	if verdict.Watch != nil || verdict.Respond != nil {
		f.stream.AwaitReply()
	}
	if verdict.Watch != nil {
		f.awaited = f.checker.Await(verdict.Watch, f.request.Header.Get("Origin"))
	}
	f.admitted = verdict
	f.end = func() { f.stream.Post(func() { f.stream.Reset("rescind_revoked") }) }
	check.Hold(f.checker, verdict, &f.end)
	f.stream.Resume()
}

func (f *filter) OnReply(hasBody bool) bool {
	f.addToReply(f.admitted.Respond)
	if f.awaited == nil {
		return true
	}
	f.response = &check.Response{Header: f.header(abi.Reply)}
	f.response.Status, _ = strconv.Atoi(f.response.Header.Get(":status"))
	if hasBody && f.awaited.NeedsBody(f.response) {
		f.stream.MakeRoom(2 * check.MaxBody)
	} else {
		f.conclude()
	}
	return false
}

func (f *filter) OnReplyBody(last bool) {
	if f.response == nil {
		return
	}
	if f.response.Body = f.stream.Body(abi.Reply, check.MaxBody+1, last); f.response.Body != nil {
		f.response.Trailer = f.header(abi.ReplyTrailers)
		f.conclude()
	}
}

func (f *filter) header(side abi.Side) http.Header {
	header := http.Header{}
	for _, field := range f.stream.Headers(side) {
		header[field.Name] = append(header[field.Name], field.Value)
	}
	return header
}

func (f *filter) conclude() {
	awaited, response := f.awaited, f.response
	f.awaited, f.response = nil, nil
	f.stream.Go(func() func() {
		defer awaited.Close()
		more, instead := awaited.Conclude(response)
		return func() {
			if instead != nil {
				f.stream.Answer(*instead)
				return
			}
			f.addToReply(more)
			f.stream.ResumeReply()
		}
	})
}

func (f *filter) addToReply(headers []check.Header) {
	for _, header := range headers {
		f.stream.Add(abi.Reply, header.Name, header.Value)
	}
}

// OnPanic denies. If the reply has already begun, Envoy resets the stream.
func (f *filter) OnPanic() {
	reply := *check.JSONReply(http.StatusInternalServerError, map[string]string{"error": "internal_error"}, nil)
	// Without this, Envoy would tell a gRPC client that its call had succeeded.
	reply.Headers = append(reply.Headers, check.Header{Name: "Grpc-Status", Value: "13"})
	f.stream.Answer(reply)
}

func (f *filter) OnEnd() {
	if f.admitted != nil {
		check.Release(f.admitted, &f.end)
	}
	if awaited := f.awaited; awaited != nil {
		f.stream.Go(func() func() {
			awaited.Close()
			return func() {}
		})
	}
}
