package node

import (
	"runtime/debug"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/internal/store"
)

// Status is a server's account of itself.
type Status struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Ready   bool   `json:"ready"`
	Stale   bool   `json:"stale"`
	// StoreFault is set while the store cannot be reached or written.
	StoreFault *store.Fault `json:"store_fault,omitempty"`
	// Records counts the list in memory, lifted records too.
	Records       int            `json:"records"`
	PolicyVersion string         `json:"policy_version"`
	LastReload    *Reload        `json:"last_reload,omitempty"`
	Issuers       []IssuerStatus `json:"issuers"`
	Teams         []TeamStatus   `json:"teams,omitempty"`
	// Warnings say where the policy would lock users out, or revoke the wrong ones.
	Warnings []string `json:"warnings,omitempty"`
}

// IssuerStatus says whether an issuer's tokens can be verified, and how far its logins can be ended.
type IssuerStatus struct {
	Name        string           `json:"name"`
	Team        string           `json:"team,omitempty"`
	Keys        int              `json:"keys"`
	KeysFetched time.Time        `json:"keys_fetched,omitzero"`
	KeysError   string           `json:"keys_error,omitempty"`
	KeysSkipped []string         `json:"keys_skipped,omitempty"`
	Refresh     config.Refresh   `json:"refresh"`
	Provider    *provider.Status `json:"provider,omitempty"`
}

// IsStale reports whether the node has lost its store for longer than stale.after.
func (n *Node) IsStale() bool {
	freshUntil, loaded := n.with.Checker.FreshUntil()
	return loaded && time.Now().After(freshUntil)
}

// Status describes the node. For a scope it has only those issuers and their teams, nothing of the main file's problems,
// and no count of records.
func (n *Node) Status(scope *config.Scope) Status {
	c, p := n.config(), n.with.Checker.Policy()
	status := Status{
		Name: n.started.Name, Version: Version(), Ready: n.IsReady(), Stale: n.IsStale(), StoreFault: n.with.Store.Fault(), PolicyVersion: p.Version, Issuers: []IssuerStatus{},
	}
	var cautions config.Problems
	if scope == nil {
		status.Records, status.LastReload, cautions = n.with.Checker.Len(), n.lastReload.Load(), slices.Clip(c.Cautions)
	}
	for _, t := range c.Teams {
		if scope.HasTeam(t.Name, c.Policy) {
			_, own := t.Warnings()
			status.Teams, cautions = append(status.Teams, teamStatus(&t)), append(cautions, own...)
		}
	}
	for _, caution := range cautions {
		status.Warnings = append(status.Warnings, caution.String())
	}
	if n.with.Hub.HasUnknown() {
		status.Warnings = append(status.Warnings, "Revocations are enforced, but not confirmed. "+fleet.UnknownNote)
	}
	for _, issuer := range p.Issuers {
		if !scope.Has(issuer.Name) {
			continue
		}
		status.Warnings = append(status.Warnings, n.with.Hub.LockOutWarning(&issuer), n.with.Hub.ClockWarning(&issuer))
		state := n.keys.State(c.Issuers[issuer.Name].Endpoint)
		s := IssuerStatus{Name: issuer.Name, Team: issuer.Team, Keys: len(issuer.Keys), KeysFetched: state.Fetched.UTC().Truncate(time.Second)}
		if c.Policy.Issuer(issuer.Name) != nil { // A reload may be under way.
			s.Refresh, s.Provider = c.Refresh(issuer.Name), n.with.Provider.Status(issuer.Name)
			s.KeysSkipped = slices.Concat(c.Issuers[issuer.Name].SkippedKeys(), state.Skipped)
		}
		if state.Err != nil {
			s.KeysError = state.Err.Error()
		}
		status.Issuers = append(status.Issuers, s)
	}
	status.Warnings = slices.DeleteFunc(status.Warnings, func(warning string) bool { return warning == "" })
	return status
}

// SkippedKeys returns the KeysSkipped of every issuer in the scope.
func (n *Node) SkippedKeys(scope *config.Scope) (causes []string) {
	for _, issuer := range n.Status(scope).Issuers {
		causes = append(causes, issuer.KeysSkipped...)
	}
	return causes
}

// Version returns the version that the Go toolchain stamped on this binary.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
