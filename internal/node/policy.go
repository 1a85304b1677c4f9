package node

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/shared/policy"
)

// apply puts a configuration in force, less any team's version that is refused. It takes the files that have been read again.
func (n *Node) apply(ctx context.Context, next *config.Config, reread []string) (err error) {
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
	// An edit of one team renews only its own, so that no other's slow issuer holds it up.
	n.keys.Renew(slices.DeleteFunc(endpoints(next, nil), func(e config.KeyEndpoint) bool {
		return !slices.Contains(reread, mainFile) && !slices.Contains(reread, e.Team)
	}))
	n.keys.Add(endpoints(next, nil))
	defer func() { n.keys.Keep(endpoints(n.config(), nil)); n.pruneKeys = true }()

	// A node that is not ready holds its policy against the store when it opens.
	if n.adopted {
		if next, err = n.adoptWithTeams(ctx, next, reread); err != nil {
			return err
		}
	}
	n.with.Config.Store(next)
	n.publish()
	return nil
}

// adopt holds a policy against the fleet and against the stored issuer history.
func (n *Node) adopt(ctx context.Context, next *config.Config, files issuerhistory.Files) error {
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
	if err := n.with.IssuerHistory.AdoptFiles(ctx, next, files); err != nil {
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
func (n *Node) Inherit(ctx context.Context, from *issuerhistory.Snapshot, scope *config.Scope, dryRun, last bool) error {
	n.adopting.Lock()
	defer n.adopting.Unlock()
	before := n.with.IssuerHistory.Snapshot().Issuers
	err := n.with.IssuerHistory.Inherit(ctx, n.config(), from, scope, dryRun, last)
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
	routes := slices.Clip(p.Routes)
	for _, team := range p.Teams {
		routes = append(routes, team.Routes...)
	}
	for _, route := range routes {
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

// RenewKeys fetches the keys of a scope's issuers now. Other servers have them within seconds.
func (n *Node) RenewKeys(scope *config.Scope) {
	n.keys.Renew(endpoints(n.config(), scope))
}

// shareKeysLocked seals them with the API keys that every server of a fleet has. A limited key must not vouch for other issuers' keys.
func (n *Node) shareKeysLocked(ctx context.Context) error {
	var secrets []string
	for _, key := range n.config().APIKeys {
		if key.Scope == nil && (key.Role == config.RoleAdmin || key.Role == config.RoleGateway) {
			secrets = append(secrets, key.Key)
		}
	}
	err := n.keys.Share(ctx, n.with.Store, secrets, n.pruneKeys)
	n.pruneKeys = n.pruneKeys && err != nil
	return err
}

func endpoints(c *config.Config, scope *config.Scope) []config.KeyEndpoint {
	var all []config.KeyEndpoint
	for name, issuer := range c.Issuers {
		if issuer.Endpoint != (config.KeyEndpoint{}) && scope.Has(name) {
			all = append(all, issuer.Endpoint)
		}
	}
	return all
}
