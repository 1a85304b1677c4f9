package issuerhistory

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/policy"
)

// Snapshot is the history under which an export's records were written. The importing
// server's policy is held against them as if it were a reload.
type Snapshot struct {
	At      time.Time              `json:"at"`
	Issuers map[string]issuerState `json:"issuers"`
}

// Snapshot returns the history as it is now, less the fingerprints of keys.
func (k *Keeper) Snapshot() *Snapshot {
	return &Snapshot{At: time.Now().UTC().Truncate(time.Millisecond), Issuers: withoutKeys(k.held.Load().Issuers)}
}

// Within returns the part of the snapshot that is in a scope.
func (s *Snapshot) Within(scope *config.Scope) *Snapshot {
	part := &Snapshot{At: s.At, Issuers: maps.Clone(s.Issuers)}
	maps.DeleteFunc(part.Issuers, func(name string, _ issuerState) bool { return !scope.Has(name) })
	return part
}

// Knows reports whether an issuer is, or ever was, in the policy.
func (k *Keeper) Knows(issuer string) bool {
	_, found := k.held.Load().Issuers[issuer]
	return found
}

// TeamOf returns the team that an issuer's name belongs to, or "".
func (k *Keeper) TeamOf(issuer string) string {
	return k.held.Load().Issuers[issuer].Team
}

// Knows reports whether the snapshot, which may be nil, has an issuer.
func (s *Snapshot) Knows(issuer string) bool {
	if s == nil {
		return false
	}
	_, found := s.Issuers[issuer]
	return found
}

// Inherit takes on the history in a snapshot, or refuses with a *RevivalError. It must not run at
// the same time as Adopt or Sync. Repeating it is harmless. Once the records are in, it
// must be called with last, to prolong them. It changes nothing outside the scope.
func (k *Keeper) Inherit(ctx context.Context, c *config.Config, from *Snapshot, scope *config.Scope, dryRun, last bool) error {
	if from.At.IsZero() {
		return errors.New("the export's terms have no time")
	}
	source, whole := history{Issuers: from.Within(scope).Issuers}, c
	c, p := new(*whole), *whole.Policy
	c.Policy, p.Issuers = &p, slices.DeleteFunc(slices.Clone(p.Issuers), func(issuer policy.Issuer) bool { return !scope.Has(issuer.Name) })
	riskyChanges := source.riskyChanges(c, allFiles)
	for _, h := range riskyChanges {
		h.imported = true
	}
	if err := refusal(riskyChanges, c); err != nil || dryRun {
		return err
	}

	inherited := source.withPolicy(c, allFiles, from.At)
	err := k.swap(ctx, func(stored history) history {
		next := history{Issuers: maps.Clone(stored.Issuers)}
		for name, theirs := range inherited.Issuers {
			if ours, found := next.Issuers[name]; found {
				ours.addEras(theirs.Earlier...)
				theirs = ours
			}
			next.Issuers[name] = theirs
		}
		return stored.succeededBy(next)
	})
	if err != nil || !last {
		return err
	}
	return prolong(ctx, k.store, source, inherited)
}
