package fleet

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
)

// recordPoll notes a poll. It reports whether the follower has just come or gone.
//
// A lease goes only to a gateway that can admit tokens, so that one which is loading holds up no write.
func (h *Hub) recordPoll(poll *feed.Poll, scope *config.Scope, now time.Time) (bool, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.followers[poll.Gateway] == nil {
		if err := h.refuseIfFullLocked(scope); err != nil {
			return false, err
		}
	}
	g := h.followerLocked(poll, now)
	before := *g

	g.Name, g.Type, g.Level, g.PolicyVersion, g.Heard, g.Behind = poll.Name, poll.Type, poll.Level, poll.PolicyVersion, now, poll.Behind
	g.Scope, g.Problems = widened(g.Scope, scope), poll.Problems[:min(len(poll.Problems), check.MaxProblems*(check.MaxProblemSize+1))]
	g.Leaving = g.Leaving || poll.Leaving || poll.Gone
	switch {
	case poll.Gone:
		g.Lease = time.Time{}
	case g.Leaving:
		g.Lease = now.Add(feed.LeavingLease)
	case !poll.Fresh && g.Lease.Before(now):
	case h.viewLocked(scope).isHeld(poll.Holds): // It has cut its freshness to this policy's.
		g.Lease = now.Add(h.policy.StaleAfter)
	default:
		g.Lease = later(g.Lease, now.Add(h.policy.StaleAfter))
	}

	if g.Leaving || g.PolicyVersion != before.PolicyVersion {
		h.acks.send()
		h.changeReport()
	}
	return (before.Lease.Before(now) && g.Lease.After(now)) || g.Leaving != before.Leaving, nil
}

func (h *Hub) refuseIfFullLocked(scope *config.Scope) error {
	owned := 0
	for _, g := range h.followers {
		if scope != nil && g.Scope.Owner() == scope.Owner() {
			owned++
		}
	}
	switch {
	case len(h.followers) >= maxFollowers:
		return fmt.Errorf("this server already has %d gateways", maxFollowers)
	case owned >= maxLimitedFollowers:
		return fmt.Errorf("this server already has %d gateways with such a key", maxLimitedFollowers)
	}
	return nil
}

func (h *Hub) followerLocked(poll *feed.Poll, now time.Time) *store.Gateway {
	if h.followers[poll.Gateway] == nil {
		h.followers[poll.Gateway] = &store.Gateway{
			ID: poll.Gateway, Name: poll.Name, Type: poll.Type, Level: poll.Level, PolicyVersion: poll.PolicyVersion, Heard: now, Current: now,
		}
	}
	return h.followers[poll.Gateway]
}

// leaseLocked covers the freshness that a batch is about to give. It reports whether the lease is new.
func (h *Hub) leaseLocked(poll *feed.Poll, now time.Time) bool {
	g := h.followerLocked(poll, now)
	isNew := !g.Leaving && g.Lease.Before(now) && h.freshUntil.After(now)
	if !g.Leaving {
		g.Lease = later(g.Lease, h.freshUntil)
	}
	return isNew
}

// acknowledge notes that a follower has reached a position, unless that is zero.
func (h *Hub) acknowledge(id string, position store.Position) {
	h.mu.Lock()
	defer h.mu.Unlock()
	g := h.followers[id]
	if g == nil {
		return
	}
	if position.Epoch != "" && !g.Position.Covers(position) {
		g.Position = position
		h.acks.send()
		h.changeReport()
	}
	if g.Position.Covers(h.progress.Position) {
		g.Current = h.progress.AsOf
	}
}

// dropLapsedLocked keeps a gateway that has left for a while, to overrule
// older reports of it.
func (h *Hub) dropLapsedLocked(now time.Time) {
	longAgo := now.Add(-2 * h.policy.StaleAfter)
	maps.DeleteFunc(h.followers, func(_ string, g *store.Gateway) bool {
		return g.Lease.Before(now) && (!g.Leaving || g.Heard.Before(longAgo))
	})
	h.forgotten = slices.DeleteFunc(h.forgotten, func(g store.Gateway) bool { return g.Lease.Before(now) })
	maps.DeleteFunc(h.peers, func(_ string, r store.Report) bool { return r.Lapsed(now) && r.At.Before(longAgo) })
}

// rosterLocked returns each gateway of the fleet once, if it might be admitting tokens at
// the given time. A gateway that has changed servers is in more than one report.
func (h *Hub) rosterLocked(at time.Time) []store.Gateway {
	byID := map[string]store.Gateway{}
	add := func(g store.Gateway) {
		if known, found := byID[g.ID]; found {
			g = combine(known, g)
		}
		byID[g.ID] = g
	}
	own := h.reportLocked(time.Now())
	for _, g := range own.Gateways() {
		add(*g)
	}
	for _, report := range h.peers {
		add(report.Server)
		for _, g := range report.Followers {
			// That server may have answered a poll since its report, though for no longer than its own lease.
			if g.Lease.After(report.At) && !g.Leaving && report.At.Sub(g.Heard) < h.silenceLocked() && !isUnknown(g) && !g.Forgotten {
				g.Lease = later(g.Lease, report.Server.Lease)
			}
			add(g)
		}
	}
	roster := slices.DeleteFunc(slices.Collect(maps.Values(byID)), func(g store.Gateway) bool { return g.Lease.Before(at) || g.Forgotten })
	if h.open && !h.progress.Settled && !slices.ContainsFunc(roster, isUnknown) {
		roster = append(roster, h.unknownLocked(h.progress.AsOf))
	}
	return roster
}

func combine(a, b store.Gateway) store.Gateway {
	if a.Heard.Before(b.Heard) {
		a, b = b, a
	}
	if !a.Leaving {
		a.Lease = later(a.Lease, b.Lease)
	}
	a.Level, a.Scope = max(a.Level, b.Level), widened(b.Scope, a.Scope)
	if b.Position.Covers(a.Position) {
		a.Position = b.Position
	}
	return a
}

// silenceLocked is how long a gateway that is in touch can go unheard of.
func (h *Hub) silenceLocked() time.Duration {
	return 2 * (feed.Heartbeat(h.policy.StaleAfter) + store.Heartbeat)
}

// InTouch reports whether every gateway of the fleet is heard from, and reports its activity.
func (h *Hub) InTouch() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	lately := time.Now().Add(-h.silenceLocked())
	return h.progress.Settled && h.progress.AsOf.After(lately) &&
		!slices.ContainsFunc(h.rosterLocked(h.progress.AsOf), func(g store.Gateway) bool { return g.Behind || g.Heard.Before(lately) })
}

// GatewayStatus describes a gateway to an operator.
type GatewayStatus struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Type string `json:"type"`
	// LagMillis is 0 for a gateway that is in touch and has everything. Otherwise it is
	// the time since that was last so.
	LagMillis     int64     `json:"lag_ms"`
	PolicyVersion string    `json:"policy_version"`
	LastHeard     time.Time `json:"last_heard"`
	// Problems are the faults in its own configuration.
	Problems []string `json:"problems,omitempty"`
	// Confirmed is set if a write was asked about.
	Confirmed *bool `json:"confirmed,omitempty"`
}

// Gateways lists the fleet by name. The position is that of a write, or nil. A scope leaves out other
// teams' gateways, and the problems of those that all share.
func (h *Hub) Gateways(position *store.Position, scope *config.Scope) []GatewayStatus {
	now := time.Now()
	h.mu.Lock()
	roster, head := h.rosterLocked(now), h.progress.Position
	silence := h.silenceLocked()
	h.mu.Unlock()

	roster = slices.DeleteFunc(roster, func(g store.Gateway) bool { return !scope.Overlaps(g.Scope) })
	statuses := make([]GatewayStatus, len(roster))
	for i, g := range roster {
		statuses[i] = GatewayStatus{ID: g.ID, Name: g.Name, Type: g.Type, PolicyVersion: g.PolicyVersion, LastHeard: g.Heard.UTC().Truncate(time.Millisecond)}
		if g.Problems != "" && (scope == nil || g.Scope != nil) {
			statuses[i].Problems = strings.Split(g.Problems, "\n")
		}
		if position != nil {
			statuses[i].Confirmed = new(g.Position.Covers(*position))
		}
		if lag := now.Sub(g.Current); !g.Current.IsZero() && (lag > silence || !g.Position.Covers(head)) {
			statuses[i].LagMillis = max(lag.Milliseconds(), 1)
		}
	}
	slices.SortFunc(statuses, func(a, b GatewayStatus) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return statuses
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
