// Package local runs a whole server inside a test, on the embedded store. It starts in
// milliseconds, and serves the tests of decisions that no gateway has a part in.
package local

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/server"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/shared/check"
)

// Server is one that is ready. Its Client goes through a gateway that asks it about each request.
type Server struct {
	operator.Operator
	Client *lab.Client
	Dir    string

	example string
	whole   *server.Server
	log     logBuffer
	stop    func()
}

// Start runs the example policy. Edits are pairs of old and new text.
func Start(t testing.TB, edits ...string) *Server {
	t.Helper()
	return StartIn(t, t.TempDir(), edits...)
}

// StartIn runs the example policy in a folder, which may hold the data of an earlier server.
func StartIn(t testing.TB, dir string, edits ...string) *Server {
	t.Helper()
	return start(t, "config/examples/rescind.yaml", dir, edits)
}

// StartTeams runs the main file of the example with teams, in a folder that has their files.
func StartTeams(t testing.TB, dir string, edits ...string) *Server {
	t.Helper()
	return start(t, lab.TeamsExample, dir, edits)
}

func start(t testing.TB, example, dir string, edits []string) *Server {
	t.Helper()
	s := &Server{Operator: operator.Operator{T: t}, Dir: dir, example: example}
	c, err := s.load(edits)
	lab.Check(t, err)
	log := slog.New(slog.NewTextHandler(&s.log, nil))
	db, err := boltstore.Open(c.Store.Path, log)
	lab.Check(t, err)
	s.whole, err = server.New(c, db, log)
	lab.Check(t, err)

	api, gateway := httptest.NewServer(s.whole.API), httptest.NewServer(http.HandlerFunc(s.serveGateway))
	s.Operator = operator.New(t, api.URL)
	s.Client = &lab.Client{T: t, Name: "the gateway", Port: gateway.Listener.Addr().(*net.TCPAddr).Port}

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		defer cancel()
		if err := s.whole.Run(ctx); err != nil {
			t.Error(err)
		}
	})
	s.stop = sync.OnceFunc(func() {
		gateway.Close()
		api.Close()
		cancel()
		running.Wait()
		lab.Check(t, db.Close())
		lab.CheckLog(t, s.Log())
	})
	t.Cleanup(s.stop)
	select {
	case <-s.whole.Node.Ready():
	case <-ctx.Done():
		t.FailNow()
	}
	return s
}

// load fills in the variables itself, because the tests share one environment.
func (s *Server) load(edits []string) (*config.Config, error) {
	text, err := proc.Variant(filepath.Join(proc.Root(), s.example), edits...)
	lab.Check(s.T, err)
	for name, value := range lab.Variables() {
		text = strings.ReplaceAll(text, "${"+name+"}", value)
	}
	file := filepath.Join(s.Dir, "rescind.yaml")
	lab.Check(s.T, errors.Join(os.WriteFile(file, []byte(text), 0o600), os.WriteFile(filepath.Join(s.Dir, "public.pem"), []byte(lab.PublicPEM()), 0o600)))
	return config.Load(file)
}

// Reload offers the server another variant of the example policy, and returns the result.
func (s *Server) Reload(edits ...string) *node.Reload {
	c, err := s.load(edits)
	s.whole.Node.Reload(context.Background(), c, err)
	return s.whole.Node.Status(nil).LastReload
}

// ReloadTeam has the server read a team's file again, and returns the result.
func (s *Server) ReloadTeam(name string) node.TeamStatus {
	s.whole.Node.ReloadTeams(context.Background(), []string{name})
	return s.Team(name)
}

// Check judges a request as a gateway would have it, whatever an HTTP server makes of its host.
func (s *Server) Check(request *check.Request) *check.Verdict {
	verdict := s.whole.Gateway.Check(request, time.Now())
	if verdict.Unfinished {
		return s.whole.Gateway.Finish(request, http.NoBody, time.Now())
	}
	return verdict
}

// Take writes one batch of facts, as a source that polls does.
func (s *Server) Take(facts ...service.Fact) {
	s.T.Helper()
	taken, err := s.whole.Service.Take(context.Background(), service.Origin{Source: "poller", Issuer: "shop"}, facts)
	lab.Check(s.T, errors.Join(err, taken.Fault))
}

// Stop ends the server before the test does.
func (s *Server) Stop() {
	s.stop()
}

// Outcome returns that of an ordinary request with this token; see lab.Answer.
func (s *Server) Outcome(token string) string {
	return s.Client.Get("/orders", token).Outcome()
}

// Expect holds a token to an outcome.
func (s *Server) Expect(token, outcome string) {
	s.T.Helper()
	s.Client.Want(s.Client.Get("/orders", token), outcome)
}

// serveGateway stands for a gateway with an application behind it that answers everything.
func (s *Server) serveGateway(w http.ResponseWriter, r *http.Request) {
	request := &check.Request{Method: r.Method, Host: r.Host, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, Header: r.Header}
	verdict := s.whole.Gateway.Check(request, time.Now())
	if verdict.Unfinished {
		verdict = s.whole.Gateway.Finish(request, r.Body, time.Now())
	}
	if verdict.Allow {
		w.Header().Set(lab.UpstreamMark, "yes")
	} else {
		verdict.Reply().Send(w)
	}
}

// Log returns all that the server has logged.
func (s *Server) Log() string {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	return s.log.text.String()
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}
