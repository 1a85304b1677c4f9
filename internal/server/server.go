// Package server builds the whole server, once and in order. The command adds listeners and
// signals to it, and the tests of its parts run it without them.
package server

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/action"
	"github.com/rescind/rescind/internal/api"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/provider"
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
	Service *service.Service

	// follow feeds the server from the store. Chores run beside it, and readyChores once the server is ready.
	follow              func(context.Context) error
	chores, readyChores []func(context.Context)
}

// New builds each part from those above it.
func New(c *config.Config, db store.Store, log *slog.Logger) (*Server, error) {
	var inForce atomic.Pointer[config.Config]
	inForce.Store(c)
	measures, secrets := metrics.New(), secret.NewKeeper(db)
	trail := audit.NewTrail(audit.Needs{Config: inForce.Load, Store: db, Secret: secrets, Metrics: measures, Log: log})
	sender := provider.NewSender(provider.Needs{Config: inForce.Load, Store: db, Trail: trail, Metrics: measures, Log: log})

	// The three checkers have one memory. This one is only filled; the next can fetch keys to judge
	// a token, and the last can also carry out what a request asks for.
	memory := check.New(check.Hooks{})
	hub := fleet.NewHub(c.Name, db, memory)
	keeper := terms.NewKeeper(db, hub.HasOldServer)
	n, err := node.New(node.Needs{Config: &inForce, Store: db, Checker: memory, Hub: hub, Terms: keeper, Secret: secrets, Trail: trail, Provider: sender, Metrics: measures, Log: log})
	if err != nil {
		return nil, err
	}
	judge := memory.WithHooks(check.Hooks{Verify: verifier.Verify, Refetch: n.Refetch})

	writes := service.New(service.Needs{
		Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Hub: hub, Terms: keeper, Trail: trail, Metrics: measures,
		Provider: sender, Undated: session.Undated(db), SkippedKeys: n.SkippedKeys, Inherit: n.Inherit,
	})
	sessions := session.New(session.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Service: writes, InTouch: hub.InTouch, Log: log})
	actions := action.New(action.Needs{Config: inForce.Load, Ready: n.IsReady, Mixed: hub.Mixed, Store: db, Checker: judge, Secret: secrets, Trail: trail, Service: writes, Sessions: sessions})
	sources := source.New(source.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: judge, Service: writes, Log: log})
	repairer := service.NewRepairer(writes)
	measures.MustRegister(sources, sender)

	gateway := memory.WithHooks(check.Hooks{Verify: verifier.Verify, Refetch: n.Refetch, Act: actions.Act})
	return &Server{
		Config: inForce.Load, Node: n, Gateway: gateway, Service: writes,
		API: api.New(api.Needs{Config: inForce.Load, Node: n, Checker: judge, Hub: hub, Metrics: measures, Service: writes, Actions: actions, Sources: sources, Sessions: sessions}),

		follow: func(ctx context.Context) error { return db.Run(ctx, followers{hub, sessions, sender, repairer}) },
		chores: []func(context.Context){gateway.KeepSwept, sessions.Run, sources.Run},
		readyChores: []func(context.Context){
			gateway.KeepLearning, gateway.KeepReporting, gateway.KeepRetrying, trail.Maintain, sender.Run, repairer.Run,
			func(ctx context.Context) { webhook.Run(ctx, db, inForce.Load, measures, log) },
		},
	}, nil
}

// followers gives the store's records to the hub, and then to the others that follow them.
type followers struct {
	*fleet.Hub
	sessions *session.Tracker
	sender   *provider.Sender
	repairer *service.Repairer
}

func (f followers) Apply(records []*record.Record) {
	f.Hub.Apply(records)
	f.sessions.Apply(records)
	f.sender.Apply(records)
	f.repairer.Apply(records)
}

// Run keeps the server current until the context ends. It fails if the store is damaged, or if
// the policy would revive tokens.
func (s *Server) Run(ctx context.Context) error {
	// The store stops last, so that the others can finish a write, or hand their work over.
	following, stopFollowing := context.WithCancel(context.WithoutCancel(ctx))
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var followed errgroup.Group
	followed.Go(func() error { defer stop(); return s.follow(following) })

	group, ctx := errgroup.WithContext(ctx)
	begin := func(chores []func(context.Context)) {
		for _, chore := range chores {
			group.Go(func() error { chore(ctx); return nil })
		}
	}
	group.Go(func() error { return s.Node.Run(ctx) })
	begin(s.chores)
	select {
	case <-s.Node.Ready():
		begin(s.readyChores)
	case <-ctx.Done():
	}
	err := group.Wait()
	stopFollowing()
	return errors.Join(err, followed.Wait())
}
