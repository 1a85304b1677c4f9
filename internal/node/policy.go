package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/policy"
)

// Reload is the result of the last attempt to load the policy again.
type Reload struct {
	At time.Time `json:"at"`
	// Problems is empty if the policy was applied.
	Problems []string `json:"problems,omitempty"`
	// NeedsRestart names the settings that were not applied with it.
	NeedsRestart []string `json:"needs_restart,omitempty"`
}

// Reload takes the result of loading the policy file. After any error the old policy stays.
// If the cause is that the store is down, the new one is applied when that is back.
func (n *Node) Reload(ctx context.Context, next *config.Config, err error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	n.reloadLocked(ctx, next, err)
}

func (n *Node) reloadPostponed(ctx context.Context) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.postponed != nil {
		n.reloadLocked(ctx, n.postponed, nil)
	}
}

func (n *Node) reloadLocked(ctx context.Context, next *config.Config, err error) {
	previous := n.config()
	if err == nil {
		err = n.apply(ctx, next)
	}
	if n.postponed = nil; errors.Is(err, store.ErrUnavailable) {
		n.postponed = next
	}
	result := &Reload{At: time.Now().UTC().Truncate(time.Millisecond)}
	defer n.lastReload.Store(result)
	n.with.Metrics.Reloads.WithLabelValues(metrics.Result(err == nil)).Inc()
	n.auditPolicy(ctx, previous.Policy.Version, "reload", err)
	if err != nil {
		result.Problems = strings.Split(err.Error(), "\n")
		for _, problem := range result.Problems {
			n.with.Log.Error("the policy was not reloaded; the last good one stays", "problem", problem)
		}
		return
	}
	n.with.Log.Info("reloaded the policy", "policy", next.Policy.Version)
	for _, warning := range next.Warnings {
		n.with.Log.Warn(warning.String())
	}
	result.NeedsRestart = n.started.NeedsRestart(next)
	for _, name := range result.NeedsRestart {
		n.with.Log.Warn("a setting needs a restart to take effect", "setting", name)
	}
}

func (n *Node) auditPolicy(ctx context.Context, previous, cause string, err error) {
	e := audit.New(config.EventPolicyChanged, audit.ByPolicy)
	details := map[string]string{"cause": cause, "previous_version": previous, "version": n.config().Policy.Version}
	if err != nil {
		e.Result, details["problem"] = audit.Refused, err.Error()
	}
	e.SetMetadata(details)
	n.with.Trail.Record(ctx, e)
}

// auditStart notices a policy that was changed while the server was stopped.
func (n *Node) auditStart(ctx context.Context) {
	var previous string
	version := n.config().Policy.Version
	_, _ = n.with.Store.Swap(ctx, "started-policy", 0, func(stored []byte) ([]byte, error) { // In doubt, it is audited.
		previous = string(stored)
		return []byte(version), nil
	})
	if previous != version {
		n.auditPolicy(ctx, previous, "start", nil)
	}
}

func (n *Node) apply(ctx context.Context, next *config.Config) error {
	n.adopting.Lock()
	defer n.adopting.Unlock()
	if err := n.provideAPIKeys(next); err != nil {
		return err
	}
	// This comes first, because the rest may need the store.
	if db, ok := n.with.Store.(interface{ SetCredentials(config.Redis) }); ok && next.Store.Redis != nil {
		db.SetCredentials(*next.Store.Redis)
	}
	// Keys are fetched first, so that no request meets an issuer without any. The reload may be for a key that has leaked.
	n.keys.Renew(endpoints(next))
	n.keys.Add(endpoints(next))
	defer func() { n.keys.Keep(endpoints(n.config())); n.pruneKeys = true }()

	// A node that is not ready holds its policy against the store when it opens.
	if n.adopted {
		if err := n.adopt(ctx, next); err != nil {
			return err
		}
	}
	n.with.Config.Store(next)
	n.publish()
	return nil
}

// adopt holds a policy against the fleet and against the stored issuer history.
func (n *Node) adopt(ctx context.Context, next *config.Config) error {
	// Settings that are in use already are not refused for a member that has come since.
	inUse := n.config().Policy.Demands
	if !n.adopted {
		stored, err := n.with.Store.Swap(ctx, demandsName, 0, func([]byte) ([]byte, error) { return nil, nil })
		if err != nil {
			return err
		}
		inUse = nil
		_ = json.Unmarshal(stored, &inUse) // There may be none.
	}
	added := slices.DeleteFunc(slices.Clone(next.Policy.Demands), func(d policy.Demand) bool { return slices.Contains(inUse, d) })
	if err := n.with.Hub.Admits(&policy.Policy{Demands: added}); err != nil {
		return fmt.Errorf("%w, and then reload", err)
	}
	if err := n.with.IssuerHistory.Adopt(ctx, next); err != nil {
		return err
	}
	if !slices.Equal(inUse, next.Policy.Demands) {
		// If this is lost, the next start is only more careful.
		_, _ = n.with.Store.Swap(ctx, demandsName, 0, func([]byte) ([]byte, error) { return json.Marshal(next.Policy.Demands) })
	}
	return nil
}

const demandsName = "demands"

// Inherit takes on the issuer history of an export that is being imported; see issuerhistory.Keeper.Inherit.
func (n *Node) Inherit(ctx context.Context, from *issuerhistory.Snapshot, dryRun, last bool) error {
	n.adopting.Lock()
	defer n.adopting.Unlock()
	before := n.with.IssuerHistory.Snapshot().Issuers
	err := n.with.IssuerHistory.Inherit(ctx, n.config(), from, dryRun, last)
	if !reflect.DeepEqual(before, n.with.IssuerHistory.Snapshot().Issuers) {
		n.publish()
	}
	return err
}

// publish gives gateways the policy in force, with the fetched keys and the stored issuer history.
func (n *Node) publish() {
	n.publishing.Lock()
	defer n.publishing.Unlock()
	c := n.config()
	p := *c.Policy
	p.Issuers = slices.Clone(p.Issuers)
	for i := range p.Issuers {
		issuer := &p.Issuers[i]
		n.with.IssuerHistory.Bind(issuer)
		if issuer.KeySource != "" {
			state := n.keys.State(c.Issuers[issuer.Name].Endpoint)
			issuer.OwnKeys = len(issuer.Keys)
			issuer.Keys, issuer.KeysPending = slices.Concat(issuer.Keys, state.Keys), state.Fetched.IsZero()
			issuer.EndSessionURL = state.Metadata.EndSessionURL
		}
	}
	n.warnOfEndlessLocked(&p)
	if err := n.with.Hub.SetPolicy(&p, c.Logout.TokenSecrets); err != nil {
		n.with.Log.Error("publishing the policy", "error", err) // Each key was tried when it was read.
	}
}

// warnOfEndlessLocked names an issuer when a route first needs the endpoint that it lacks.
func (n *Node) warnOfEndlessLocked(p *policy.Policy) {
	var endless []string
	for _, route := range p.Routes {
		end := route.EndSession
		if end == nil || end.URL != "" || slices.Contains(endless, end.Issuer) {
			continue
		}
		if issuer := p.Issuer(end.Issuer); issuer.KeysPending || issuer.EndSessionURL != "" {
			continue
		}
		if endless = append(endless, end.Issuer); !slices.Contains(n.endless, end.Issuer) {
			n.with.Log.Warn("the issuer publishes no end_session_endpoint, so its logouts answer 503; give one in the route's redirect", "issuer", end.Issuer)
		}
	}
	n.endless = endless
}

// Refetch fetches an issuer's keys now, at a limited rate. New ones are in force when it returns.
func (n *Node) Refetch(issuer string) {
	n.keys.Refetch(n.config().Issuers[issuer].Endpoint)
}

// RenewKeys fetches all issuers' keys now. Other servers have them within seconds.
func (n *Node) RenewKeys() {
	n.keys.Renew(endpoints(n.config()))
}

// shareKeysLocked seals them with the API keys that every server of a fleet has.
func (n *Node) shareKeysLocked(ctx context.Context) error {
	var secrets []string
	for _, key := range n.config().APIKeys {
		if key.Role == config.RoleAdmin || key.Role == config.RoleGateway {
			secrets = append(secrets, key.Key)
		}
	}
	err := n.keys.Share(ctx, n.with.Store, secrets, n.pruneKeys)
	n.pruneKeys = n.pruneKeys && err != nil
	return err
}

func endpoints(c *config.Config) []config.KeyEndpoint {
	var all []config.KeyEndpoint
	for _, issuer := range c.Issuers {
		if issuer.Endpoint != (config.KeyEndpoint{}) {
			all = append(all, issuer.Endpoint)
		}
	}
	return all
}
