// Package traefik_plugin is the Traefik shell: a middleware that follows a Rescind server
// and checks each request in Traefik's own process. Traefik derives the package's name from
// the folder's.
package traefik_plugin

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/demands"
	"github.com/rescind/rescind/shared/inproxy"
)

var shell = &inproxy.Shell{Type: "traefik", Log: log}

// log writes to standard error, which Traefik logs. It shows standard output only at debug level.
func log(line string) {
	fmt.Fprintln(os.Stderr, line)
}

// New returns the middleware for one router. It does not wait for a server: until the
// first snapshot arrives, requests get 503.
func New(ctx context.Context, next http.Handler, config *Config, name string) (http.Handler, error) {
	settings := &inproxy.Settings{Servers: config.Servers, Key: config.Key, KeyFile: config.KeyFile, CAFile: config.CAFile, Name: config.Name}
	route := demands.Read(config.Others)
	handlerFor := func(checker *check.Checker) http.HandlerFunc {
		if route.Wrong != nil {
			return refusal(checker)
		}
		if config.Readiness {
			return readiness(checker, next)
		}
		onRoute := checker.OnRoute(route.Demands)
		return check.Guard(onRoute, next, middleware(onRoute, next))
	}
	handler, err := inproxy.Serve(ctx, shell, &inproxy.Middleware{Name: name, Settings: settings, Route: route, HandlerFor: handlerFor})
	if err != nil {
		return nil, fmt.Errorf("rescind middleware %s: %w", name, err)
	}
	watchingSignals.Do(leaveOnShutdown)
	return handler, nil
}

// refusal stands in for a middleware with a wrong demand. After an error from New, a laxer router could get its requests.
func refusal(checker *check.Checker) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		checker.Refuse(check.RequestOf(r), check.BadCheck).Reply().Send(w)
	}
}

func readiness(checker *check.Checker, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if verdict := inproxy.Probe(checker, r.URL.Path); !verdict.Allow {
			verdict.Reply().Send(w)
			return
		}
		next.ServeHTTP(w, r)
	}
}

// middleware passes w on untouched, unless the reply is watched. A wrapper made in the interpreter
// loses Flush and Hijack, which event streams and WebSockets need.
func middleware(checker *check.Checker, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		request := check.RequestOf(r)
		verdict := check.Judge(checker, request, time.Now().UnixMilli())
		if !verdict.Allow || verdict.Remove != nil {
			if verdict = settle(checker, next, w, r, request, verdict); verdict == nil {
				return
			}
		}
		for _, set := range verdict.Set {
			r.Header[set.Name] = []string{set.Value}
		}
		ctx, cancel := context.WithCancel(r.Context()) // It ends with its parent, when this returns.
		check.Hold(checker, verdict, &cancel)
		defer check.Release(verdict, &cancel)
		next.ServeHTTP(w, r.WithContext(ctx))
	}
}

// settle deals with all but a plain admission. It returns nil if it has answered the client.
func settle(checker *check.Checker, next http.Handler, w http.ResponseWriter, r *http.Request, request *check.Request, verdict *check.Verdict) *check.Verdict {
	if verdict.Unfinished {
		request.SeesReply = true
		request.SeesBodies = true
		verdict = checker.Finish(request, r.Body, time.Now())
	}
	if !verdict.Allow {
		verdict.Reply().Send(w)
		return nil
	}
	if request.Body != nil {
		putBack(r, request.Body)
	}
	for _, name := range verdict.Remove {
		delete(r.Header, name)
	}
	for _, header := range verdict.Respond {
		w.Header().Add(header.Name, header.Value)
	}
	if verdict.Watch != nil {
		serveWatched(checker, next, w, r, verdict)
		return nil
	}
	return verdict
}

// putBack leaves the client's body out if all of it has been read. Go's server closes that when the reply begins, and
// a proxy that reads it once more then cuts the reply off.
func putBack(r *http.Request, read []byte) {
	var rest io.Reader = r.Body
	if int64(len(read)) == r.ContentLength {
		rest = strings.NewReader("")
	}
	r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(read), rest))
}
