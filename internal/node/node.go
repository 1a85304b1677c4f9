// Package node keeps one server's policy in force. It opens the server once the list is loaded,
// applies reloads, gives gateways the policy with its keys, and reports on all of that.
package node

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/keys"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/secret"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/throttle"
)

// Needs are what a Node works with.
type Needs struct {
	// Config holds the configuration in force. Only the node replaces it.
	Config        *atomic.Pointer[config.Config]
	Store         store.Store
	Checker       *check.Checker
	Hub           *fleet.Hub
	IssuerHistory *issuerhistory.Keeper
	Secret        *secret.Keeper
	Trail         *audit.Trail
	Provider      *provider.Sender
	Metrics       *metrics.Metrics
	Log           *slog.Logger
}

// Node is safe for concurrent use.
type Node struct {
	with    Needs
	keys    *keys.Set
	started *config.Config
	ready   chan struct{}
	leaving atomic.Bool

	// adopting orders changes of the issuer history.
	adopting sync.Mutex
	// It guards these too. pruneKeys is set until the stored keys have been held to a new policy.
	adopted, pruneKeys bool

	// publishing orders changes of the gateways' policy. It guards endless, the issuers that are
	// known to lack an end_session_endpoint.
	publishing sync.Mutex
	endless    []string

	// remedies limits the log lines about a gateway that is set up wrongly.
	remedies *throttle.Throttle

	// reloading guards postponed, a policy that could not be applied without the store, and the teams of which that is so.
	reloading      sync.Mutex
	postponed      *config.Config
	postponedTeams []string
	lastReload     atomic.Pointer[Reload]
}

// New returns a node that is not ready until Run has seen the list loaded.
func New(with Needs) (*Node, error) {
	n := &Node{with: with, started: with.Config.Load(), ready: make(chan struct{}), pruneKeys: true, remedies: throttle.New(time.Minute)}
	n.keys = keys.NewSet(n.publish, with.Log)
	if err := n.provideAPIKeys(n.started); err != nil {
		return nil, err
	}
	n.publish()
	n.addGauges()
	n.addTeamGauges()
	return n, nil
}

func (n *Node) config() *config.Config {
	return n.with.Config.Load()
}

// Ready is closed once the node can judge tokens. A store that fails later does not undo
// that: the policy's stale setting decides what happens then.
func (n *Node) Ready() <-chan struct{} {
	return n.ready
}

// IsReady reports whether Ready is closed.
func (n *Node) IsReady() bool {
	select {
	case <-n.ready:
		return true
	default:
		return false
	}
}

// Unfit says why a balancer should send the node no traffic, or is "". A store that is down is no
// such reason: every server would have it, and their memory is the best that there is.
func (n *Node) Unfit() string {
	switch {
	case n.leaving.Load():
		return "it is shutting down"
	case !n.IsReady():
		return "it has not loaded its list"
	case !n.with.Checker.Ready():
		return "it has no issuer's keys"
	}
	return ""
}

// IsCurrent reports whether the node is fit, and in touch with its store.
func (n *Node) IsCurrent() bool {
	return n.Unfit() == "" && !n.with.Hub.OutOfTouch()
}

// StartLeaving makes the node unfit. It goes on serving.
func (n *Node) StartLeaving() {
	n.leaving.Store(true)
}

// Run opens the node, and keeps it in step with other servers until the context ends. The store
// must be running. It fails if the policy would revive tokens.
func (n *Node) Run(ctx context.Context) error {
	defer n.keys.Close()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { n.keepCounting(ctx); return nil })
	group.Go(func() error {
		n.keys.Add(endpoints(n.config(), nil))
		if err := n.open(ctx); err != nil || ctx.Err() != nil {
			return err
		}
		n.auditStart(ctx)
		n.keepInStep(ctx)
		return nil
	})
	return group.Wait()
}

// Leave ends the feed, and tells other servers not to wait for this one. Call it once the
// node answers no more checks, and before Run's context ends.
func (n *Node) Leave(ctx context.Context) {
	n.with.Hub.Close()
	if n.IsReady() {
		_, _ = n.with.Store.Update(ctx) // Failing that, they forget it after stale.after.
	}
}

func (n *Node) open(ctx context.Context) error {
	select {
	case <-n.with.Hub.Loaded():
	case <-ctx.Done():
		return nil
	}
	for {
		err := n.adoptFirst(ctx)
		if err == nil {
			err = n.with.Hub.Open(ctx)
		}
		if err == nil {
			for _, t := range n.config().Teams {
				n.logTeam(&t)
			}
			close(n.ready)
			n.with.Log.Info("ready", "records", n.with.Checker.Len(), "policy", n.config().Policy.Version)
		}
		if ctx.Err() != nil {
			return nil //nolint:nilerr // Shutting down is no failure.
		}
		if !errors.Is(err, store.ErrUnavailable) {
			return err
		}
		n.with.Log.Warn("not ready; trying again", "error", err)
		throttle.Sleep(ctx, time.Second)
	}
}

func (n *Node) adoptFirst(ctx context.Context) error {
	n.adopting.Lock()
	defer n.adopting.Unlock()
	if err := n.with.Secret.Sync(ctx); err != nil {
		return err
	}
	c, err := n.adoptWithTeams(ctx, n.config(), nil)
	if err != nil {
		return err
	}
	n.with.Config.Store(c)
	if err := n.shareKeysLocked(ctx); err != nil {
		return err
	}
	n.adopted = true
	n.publish()
	return nil
}

// keepInStep follows what servers share beside records, and restores it if the store loses it.
func (n *Node) keepInStep(ctx context.Context) {
	for throttle.Sleep(ctx, issuerhistory.SyncEvery); ctx.Err() == nil; throttle.Sleep(ctx, issuerhistory.SyncEvery) {
		_ = n.with.Secret.Sync(ctx) // The store logs its own outages.
		n.adopting.Lock()
		_ = n.shareKeysLocked(ctx)
		changed, err := n.with.IssuerHistory.Sync(ctx)
		if changed {
			n.publish()
		}
		n.adopting.Unlock()
		if err == nil {
			n.reloadPostponed(ctx)
		}
	}
}
