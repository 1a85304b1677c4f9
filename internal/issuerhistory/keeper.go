package issuerhistory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/policy"
)

const valueName = "terms"

// Keeper holds a server's copy of the stored issuer history. Adopt and Sync must not run at the
// same time; the other methods may be called at any time.
//
// While servers' files differ, each accepts only what its own and the stored limits both
// accept, and keeps records as long as either needs.
type Keeper struct {
	store        store.Store
	held         atomic.Pointer[history]
	hasOldServer func() bool
	compared     atomic.Pointer[comparison]
}

// A comparison has the teams whose issuers differ between a history and a policy. The main file is "".
type comparison struct {
	held      *history
	config    *config.Config
	outOfStep map[string]bool
}

// NewKeeper returns a keeper that has not read the store yet.
// It asks whether the fleet has a server of the first release.
func NewKeeper(s store.Store, hasOldServer func() bool) *Keeper {
	k := &Keeper{store: s, hasOldServer: hasOldServer}
	k.held.Store(&history{})
	return k
}

// Adopt adds c's settings to the stored history, or refuses with a *RevivalError or a TeamsError. It needs the
// store only if they differ from those held.
func (k *Keeper) Adopt(ctx context.Context, c *config.Config) error {
	return k.AdoptFiles(ctx, c, allFiles)
}

// AdoptFiles is Adopt for some of c's files. Another server may have stored a later version of any other.
func (k *Keeper) AdoptFiles(ctx context.Context, c *config.Config, files Files) error {
	now := time.Now()
	held := *k.held.Load()
	if next := held.withPolicy(c, files, now); len(held.riskyChanges(c, files)) == 0 && reflect.DeepEqual(withoutKeys(next.Issuers), withoutKeys(held.Issuers)) {
		// A key must be able to go during an outage. Sync stores the change.
		k.held.Store(new(held.succeededBy(next)))
		return nil
	}
	if _, err := k.Sync(ctx); err != nil {
		return err
	}
	old := *k.held.Load()
	if err := refuseTakenNames(old, c, files); err != nil {
		return err
	}
	if err := refuseRevival(ctx, k.store, old, c, files, now.UnixMilli()); err != nil {
		return err
	}
	// Before, so that a crash leaves it to be done again; after, for what was written meanwhile.
	next := old.withPolicy(c, files, now)
	if err := prolong(ctx, k.store, old, next); err != nil {
		return err
	}
	err := k.swap(ctx, func(stored history) history { return stored.succeededBy(stored.withPolicy(c, files, time.Now())) })
	if err != nil {
		return err
	}
	return prolong(ctx, k.store, old, next)
}

// Sync reads what another server has stored, and reports whether that was new.
// If the store has lost the history, it writes that back.
func (k *Keeper) Sync(ctx context.Context) (changed bool, err error) {
	before := k.held.Load().Revision
	err = k.swap(ctx, func(stored history) history { return stored })
	return k.held.Load().Revision != before, err
}

func (k *Keeper) swap(ctx context.Context, change func(history) history) error {
	var next history
	_, err := k.store.Swap(ctx, valueName, 0, func(value []byte) ([]byte, error) {
		var stored history
		if value != nil {
			if err := json.Unmarshal(value, &stored); err != nil {
				return nil, fmt.Errorf("the stored terms of the issuers are damaged: %w", err)
			}
		}
		latest, other := stored, *k.held.Load()
		if other.Revision > latest.Revision {
			latest, other = other, latest
		}
		if k.hasOldServer() {
			next = change(latest.withoutFormer().mergedWith(other.withoutFormer(), time.Now())).withoutFormer()
		} else {
			next = change(latest.mergedWith(other, time.Now()))
		}
		if next.Revision == stored.Revision {
			return nil, nil
		}
		return json.Marshal(next)
	})
	if err == nil {
		k.held.Store(&next)
	}
	return err
}

// ErrOutOfStep refuses a write that other servers would not match to the same tokens.
var ErrOutOfStep = errors.New("another server has stored other issuer names or claims than this one's policy has; give both the same policy, and reload this one")

// InStep returns ErrOutOfStep or nil, for a team's issuers. For "", it is about those of the main file.
func (k *Keeper) InStep(c *config.Config, team string) error {
	held, last := k.held.Load(), k.compared.Load()
	if last == nil || last.held != held || last.config != c {
		last = &comparison{held, c, map[string]bool{}}
		for _, h := range held.riskyChanges(c, allFiles) {
			last.outOfStep[h.cause.Team] = last.outOfStep[h.cause.Team] || !h.mends
		}
		k.compared.Store(last)
	}
	if last.outOfStep[team] {
		return ErrOutOfStep
	}
	return nil
}

func withoutKeys(issuers map[string]issuerState) map[string]issuerState {
	bare := map[string]issuerState{}
	for name, t := range issuers {
		t.Keys, t.FormerKeys = nil, nil
		bare[name] = t
	}
	return bare
}

// Bind narrows an issuer's limits to what its records cover.
func (k *Keeper) Bind(issuer *policy.Issuer) {
	if t, found := k.held.Load().Issuers[issuer.Name]; found {
		issuer.Limits, issuer.Earlier = issuer.Limits.Stricter(t.Retention.Limits), t.Earlier
		issuer.CutsOffLogins = issuer.CutsOffLogins || t.Retention.Logins
	}
}

// Retention returns how long an issuer's new records must be kept. The issuer may have
// left the policy.
func (k *Keeper) Retention(c *config.Config, issuer string) Retention {
	t, found := k.held.Load().Issuers[issuer]
	if c.Policy.Issuer(issuer) == nil {
		return t.kept(time.Now())
	}
	if !found {
		return retentionIn(c, issuer)
	}
	return retentionIn(c, issuer).longer(t.kept(time.Now()))
}
