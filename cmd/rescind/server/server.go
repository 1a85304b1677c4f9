// Package server builds the whole server, once and in order. The command adds listeners and
// signals to it, and the tests of its parts run it without them. It is no API for other programs.
package server

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/action"
	"github.com/rescind/rescind/internal/api"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/secret"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/internal/source"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/internal/terms"
	"github.com/rescind/rescind/internal/verifier"
	"github.com/rescind/rescind/internal/webhook"
	"github.com/rescind/rescind/shared/check"
)

// Server is all that runs behind the listeners.
type Server struct {
	Config func() *config.Config
	Node   *node.Node
	// Gateway answers the checks of Envoy and nginx.
	Gateway *check.Checker
	API     *api.API

	// follow feeds the server from the store, and chores run beside it once the server is ready.
	follow  func(context.Context) error
	chores  []func(context.Context)
	writers []func(context.Context)
}

// New builds each part from those above it.
func New(c *config.Config, db store.Store, log *slog.Logger) (*Server, error) {
	var inForce atomic.Pointer[config.Config]
	inForce.Store(c)
	measures, secrets, keeper := metrics.New(), secret.NewKeeper(db), terms.NewKeeper(db)
	trail := audit.NewTrail(audit.Needs{Config: inForce.Load, Store: db, Secret: secrets, Metrics: measures, Log: log})

	// The three checkers have one memory. This one is only filled; the next can fetch keys to judge
	// a token, and the last can also carry out what a request asks for.
	memory := check.New(check.Hooks{})
	hub := fleet.NewHub(c.Name, db, memory)
	n, err := node.New(node.Needs{Config: &inForce, Store: db, Checker: memory, Hub: hub, Terms: keeper, Secret: secrets, Trail: trail, Metrics: measures, Log: log})
	if err != nil {
		return nil, err
	}
	judge := memory.WithHooks(check.Hooks{Verify: verifier.Verify, Refetch: n.Refetch})

	writes := service.New(service.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Hub: hub, Terms: keeper, Trail: trail, Metrics: measures, Inherit: n.Inherit})
	sessions := session.New(session.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Service: writes, InTouch: hub.InTouch, Log: log})
	actions := action.New(action.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Secret: secrets, Trail: trail, Service: writes, Sessions: sessions})
	sources := source.New(source.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Service: writes, Log: log})
	measures.MustRegister(sources)

	gateway := memory.WithHooks(check.Hooks{Verify: verifier.Verify, Refetch: n.Refetch, Act: actions.Act})
	return &Server{
		Config: inForce.Load, Node: n, Gateway: gateway,
		API: api.New(api.Needs{Config: inForce.Load, Node: n, Checker: judge, Hub: hub, Metrics: measures, Service: writes, Actions: actions, Sources: sources, Sessions: sessions}),

		follow:  func(ctx context.Context) error { return db.Run(ctx, followers{hub, sessions}) },
		writers: []func(context.Context){sessions.Run, sources.Run},
		chores: []func(context.Context){
			gateway.KeepSwept, gateway.KeepLearning, gateway.KeepReporting, trail.Tend,
			func(ctx context.Context) { webhook.Run(ctx, db, inForce.Load, measures, log) },
		},
	}, nil
}

// followers gives the store's records to the hub, and then to the tracker of sessions.
type followers struct {
	*fleet.Hub
	sessions *session.Tracker
}

func (f followers) Apply(records []*record.Record) {
	f.Hub.Apply(records)
	f.sessions.Apply(records)
}

// Run keeps the server current until the context ends. It fails if the store is damaged, or if
// the policy would revive tokens.
func (s *Server) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.follow(ctx) })
	group.Go(func() error { return s.Node.Run(ctx) })
	select {
	case <-s.Node.Ready():
		for _, chore := range s.chores {
			group.Go(func() error { chore(ctx); return nil })
		}
	case <-ctx.Done():
	}
	return group.Wait()
}

// RunWriters runs the parts that revoke by themselves, until the context ends. That must be before
// Run's does, so that they can hand their work over to another server.
func (s *Server) RunWriters(ctx context.Context) {
	var running sync.WaitGroup
	for _, writer := range s.writers {
		running.Go(func() { writer(ctx) })
	}
	running.Wait()
}
