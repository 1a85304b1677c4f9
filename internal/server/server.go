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
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/node"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/secret"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/session"
	"github.com/rescind/rescind/internal/source"
	"github.com/rescind/rescind/internal/store"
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

	// follow feeds the server from the store. Loops run beside it, and readyLoops once the server is ready.
	follow            func(context.Context) error
	loops, readyLoops []func(context.Context)
}

// New builds each part from those above it.
func New(c *config.Config, db store.Store, log *slog.Logger) (*Server, error) {
	var inForce atomic.Pointer[config.Config]
	inForce.Store(c)
	measures, secrets := metrics.New(metrics.Needs{Config: inForce.Load, Kinds: service.Kinds}), secret.NewKeeper(db)
	trail := audit.NewTrail(audit.Needs{Config: inForce.Load, Store: db, Secret: secrets, Metrics: measures, Log: log})
	sender := provider.NewSender(provider.Needs{Config: inForce.Load, Store: db, Trail: trail, Metrics: measures, Log: log})

	// The three checkers have one memory. This one is only filled; the next can fetch keys to judge
	// a token, and the last can also carry out what a request asks for.
	base := check.New(check.Hooks{})
	hub := fleet.NewHub(c.Name, db, base)
	keeper := issuerhistory.NewKeeper(db, hub.HasOldServer)
	n, err := node.New(node.Needs{Config: &inForce, Store: db, Checker: base, Hub: hub, IssuerHistory: keeper, Secret: secrets, Trail: trail, Provider: sender, Metrics: measures, Log: log})
	if err != nil {
		return nil, err
	}
	verifying := base.WithHooks(check.Hooks{Verify: verifier.Verify, Refetch: n.Refetch})

	writes := service.New(service.Needs{
		Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: verifying, Hub: hub, IssuerHistory: keeper, Trail: trail, Metrics: measures,
		Provider: sender, Undated: session.Undated(db), SkippedKeys: n.SkippedKeys, Inherit: n.Inherit,
	})
	sessions := session.New(session.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: verifying, Service: writes, InTouch: hub.InTouch, Log: log})
	sources := source.New(source.Needs{Config: inForce.Load, Ready: n.IsReady, Store: db, Checker: verifying, Secret: secrets, Service: writes, Traits: hub.Traits, Log: log})
	actions := action.New(action.Needs{
		Config: inForce.Load, Ready: n.IsReady, Mixed: hub.Mixed, Store: db, Checker: verifying, Secret: secrets, Trail: trail, Service: writes,
		Sessions: sessions, Sources: sources, Metrics: measures,
	})
	repairer := service.NewRepairer(writes)
	measures.MustRegister(sources, sender)

	gateway := base.WithHooks(check.Hooks{Verify: verifier.Verify, Refetch: n.Refetch, Act: actions.Act, Await: actions.Await})
	return &Server{
		Config: inForce.Load, Node: n, Gateway: gateway, Service: writes,
		API: api.New(api.Needs{Config: inForce.Load, Node: n, Hub: hub, Metrics: measures, Sources: sources, Sessions: sessions}, writes, actions),

		follow: func(ctx context.Context) error {
			return db.Run(ctx, followers{hub, writes, sessions, sender, repairer})
		},
		loops: []func(context.Context){gateway.KeepSwept, sessions.Run, sources.Run},
		readyLoops: []func(context.Context){
			func(ctx context.Context) {
				if gateway.KeepRetrying(ctx); gateway.Owed() > 0 {
					log.Error("stopping with logouts or other revocations that could not be stored", "count", gateway.Owed())
				}
			},
			gateway.KeepLearning, gateway.KeepReporting, trail.Maintain, sender.Run, repairer.Run, actions.TendIntents,
			func(ctx context.Context) { hub.KeepRaising(ctx, writes.Raise) },
			func(ctx context.Context) { webhook.Run(ctx, db, inForce.Load, measures, log) },
		},
	}, nil
}

// followers gives the store's records to the hub, and then to the others that follow them.
type followers struct {
	*fleet.Hub
	writes   *service.Service
	sessions *session.Tracker
	sender   *provider.Sender
	repairer *service.Repairer
}

func (f followers) Apply(records []*record.Record) {
	f.Hub.Apply(records)
	f.writes.Apply(records)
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
	begin := func(loops []func(context.Context)) {
		for _, loop := range loops {
			group.Go(func() error { loop(ctx); return nil })
		}
	}
	group.Go(func() error { return s.Node.Run(ctx) })
	begin(s.loops)
	select {
	case <-s.Node.Ready():
		begin(s.readyLoops)
	case <-ctx.Done():
	}
	err := group.Wait()
	stopFollowing()
	return errors.Join(err, followed.Wait())
}
