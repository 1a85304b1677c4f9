// Package session keeps track of the sessions that gateways see, and ends those that are
// idle, too old, too many or suspicious.
//
// The store holds a row for each user. Gateways' sightings and new records change rows, and
// may leave findings in them. One server at a time looks at the rows that are due, and turns
// findings into revocations and alerts. No server holds sessions in memory.
package session

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

// Needs are what a Tracker works with.
type Needs struct {
	Config  func() *config.Config
	Ready   func() bool
	Store   store.Store
	Checker *check.Checker
	Service *service.Service
	// InTouch reports whether every gateway's activity is being heard of.
	InTouch func() bool
	Log     *slog.Logger
}

// Tracker is safe for concurrent use.
type Tracker struct {
	with     Needs
	warnings *throttle.Throttle

	// erasing keeps a sighting that is under way from bringing an erased row back.
	erasing sync.RWMutex

	mu sync.Mutex
	// affected holds the keys of the rows that new records bear on: true to erase, and false
	// to review. overflowed is set if there were too many to review.
	affected   map[string]bool
	overflowed bool
}

const maxAffected = 100_000

// New returns one server's tracker.
func New(with Needs) *Tracker {
	return &Tracker{with: with, warnings: throttle.New(time.Hour), affected: map[string]bool{}}
}

// rules returns nil if sessions are not tracked.
func (t *Tracker) rules() *rules {
	now, settings := time.Now(), t.with.Config().Sessions
	if settings == nil {
		return nil
	}
	return &rules{
		Sessions: settings, now: now.UnixMilli(),
		rejects: func(id *check.Identity) check.Reason { return t.with.Checker.Rejects(id, now) },
		leeway:  func(issuer string) time.Duration { return t.with.Service.Retention(issuer).Leeway },
		byLogin: func(issuer string) bool { return t.with.Service.Retention(issuer).Logins },
	}
}

// Observe stores a gateway's sightings. Those of tokens that are not genuine, or outside the scope of its key, are left out.
func (t *Tracker) Observe(ctx context.Context, reported []check.Sighting, scope *config.Scope) error {
	u := t.rules()
	if u == nil {
		return nil
	}
	byKey := map[string][]sighting{}
	var unverified error // It has the gateway send the batch again.
	for _, s := range reported {
		id, reason := t.with.Checker.ForTeam(s.Team).Identify(s.Token)
		if reason == check.KeysUnavailable {
			unverified = service.ErrNotReady
		}
		if id == nil || !scope.Has(id.Issuer) {
			continue
		}
		if issuer := t.with.Config().Policy.Issuer(id.Issuer); issuer == nil || issuer.Unverified {
			continue
		}
		seen := sighting{id: id, at: u.now - min(max(s.Age, 0), u.now), stamp: s.At, userAgent: audit.Shorten(s.UserAgent), rotating: s.Rotating}
		if network, err := netip.ParsePrefix(s.Network); err == nil {
			seen.network = network.String()
		}
		byKey[keyOf(id)] = append(byKey[keyOf(id)], seen)
	}

	users, err := t.with.Store.CountRows(ctx)
	if err != nil {
		return err
	}
	t.erasing.RLock()
	defer t.erasing.RUnlock()
	err = t.with.Store.EditRows(ctx, slices.Sorted(maps.Keys(byKey)), func(key string, old []byte) *store.Row {
		if old == nil && u.rejects(byKey[key][0].id) == check.Banned {
			return nil
		}
		if old == nil {
			if users++; users > u.MaxUsers {
				t.warnings.Do("", func() { t.with.Log.Warn("sessions.max_users is reached, so further users' sessions are not tracked") })
				return nil
			}
		}
		r := decode(old)
		for _, seen := range byKey[key] {
			u.observe(r, seen)
		}
		return u.settle(r, old, false)
	})
	return cmp.Or(err, unverified)
}

// Apply takes new states of records, once the checker has them. It must get every record at the
// start too, so that a crash loses no erasure.
func (t *Tracker) Apply(records []*record.Record) {
	tracking, now := t.with.Config().Sessions != nil, time.Now().UnixMilli()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range records {
		deciding := r.InForce(now)
		if deciding == nil || r.ClaimName() != "" || (r.Kind != revocation.User && r.Kind != revocation.Version && r.Kind != revocation.Ban) {
			continue
		}
		erase := r.Kind == revocation.Ban && slices.ContainsFunc(r.Revocations, func(v record.Revocation) bool { return v.Reason == "account_deletion" })
		if erase || (tracking && len(t.affected) < maxAffected) {
			key := keyOf(&check.Identity{Issuer: r.Issuer, User: r.Value})
			t.affected[key] = t.affected[key] || erase
		} else if tracking {
			t.overflowed = true
		}
	}
}

// followRecords marks the sessions that new records have ended, while those still exist,
// and erases deleted accounts. It reports whether every row must be reviewed.
func (t *Tracker) followRecords(ctx context.Context) (overflowed bool) {
	t.mu.Lock()
	affected, overflowed := t.affected, t.overflowed
	t.affected, t.overflowed = map[string]bool{}, false
	t.mu.Unlock()

	u := t.rules()
	for keys := range slices.Chunk(slices.Collect(maps.Keys(affected)), batchSize) {
		t.erasing.Lock()
		err := t.with.Store.EditRows(ctx, keys, func(key string, old []byte) *store.Row {
			switch {
			case old == nil:
				return nil
			case affected[key] || u == nil:
				return &store.Row{}
			}
			return u.settle(decode(old), old, false)
		})
		t.erasing.Unlock()
		if err != nil {
			t.mu.Lock()
			for key, erase := range affected {
				t.affected[key] = t.affected[key] || erase
			}
			t.mu.Unlock()
			break
		}
	}
	return overflowed
}
