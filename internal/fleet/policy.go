package fleet

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
)

// spreadTime is how long a change, such as a key that one server has fetched, takes to reach the others.
const spreadTime = 5 * time.Second

// SetPolicy gives a policy to every gateway of this server. Secrets are any others that servers
// must agree on to judge a logout.
func (h *Hub) SetPolicy(p *policy.Policy, secrets [][]byte) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.checker.SetPolicy(p); err != nil {
		return err
	}
	h.policy, h.views = p, map[string]view{}
	if limit := h.progress.AsOf.Add(p.StaleAfter); limit.Before(h.freshUntil) {
		h.freshUntil = limit
	}
	h.revision.Number++
	if digest := digestOf(p); digest != h.revision.Digest {
		h.revision.Digest, h.revision.At = digest, time.Now().UnixMilli()
	}
	// Anyone who can read the store sees this one, so it is too short to confirm a guess at a secret.
	h.digest, h.teamDigests = digestOf([]any{h.revision.Digest, secrets})[:8], nil
	if p.Teams != nil {
		h.digest, h.teamDigests = digestsByTeam(p, secrets)
	}
	h.news.send()
	h.changeReport()
	return nil
}

// digestsByTeam lets servers differ on one team, and still agree on all others.
func digestsByTeam(p *policy.Policy, secrets [][]byte) (main string, teams map[string]string) {
	teams = map[string]string{}
	for i, team := range p.Teams {
		teams[team.Name] = digestOf([]any{team.Version, team.Hosts, p.For(&p.Teams[i]).Issuers})[:8]
	}
	rest := p.For(nil)
	rest.Version, rest.Demands = "", nil
	return digestOf([]any{rest, secrets})[:8], teams
}

func digestOf(plainData any) string {
	encoded, _ := json.Marshal(plainData)
	return fmt.Sprintf("%.16x", sha256.Sum256(encoded))
}

// PolicyBatch returns the policy in force, for a follower that asked for new keys.
func (h *Hub) PolicyBatch(holds feed.Revision, scope *config.Scope) *feed.Batch {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.policyBatchLocked(holds, scope, false)
}

// policyBatchLocked gives a follower other limits only with the whole list. Writes for its new issuers have not waited for it.
func (h *Hub) policyBatchLocked(holds feed.Revision, scope *config.Scope, withWholeList bool) *feed.Batch {
	v := h.viewLocked(scope)
	batch := &feed.Batch{Format: feed.Format, Revision: v.revision, Fleet: slices.Collect(maps.Keys(h.peers))}
	if v.isLacked(holds) && (withWholeList || holds.Server == "" || holds.Limits == v.revision.Limits) {
		batch.Policy = v.policy
	}
	return batch
}

// isHeld goes by the number only for the first release, which gives no digest.
func (v view) isHeld(holds feed.Revision) bool {
	return holds.Digest == v.revision.Digest || (holds.Digest == "" && holds.Server == v.revision.Server && holds.Number == v.revision.Number)
}

// isLacked is false for a follower that has just had a later policy from another server.
// Behind a balancer, it would otherwise go back and forth.
func (v view) isLacked(holds feed.Revision) bool {
	ahead := holds.Server != v.revision.Server && holds.At > v.revision.At && time.Since(time.UnixMilli(holds.At)).Abs() < spreadTime
	return !ahead && !v.isHeld(holds)
}

// Mixed reports whether another server may have another policy or other keys than this one, and so
// may accept a token that this one cannot. Of the teams, only the given ones count.
func (h *Hub) Mixed(teams ...string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	return slices.ContainsFunc(h.rosterLocked(now), func(s store.Gateway) bool {
		differs := s.Digest != h.digest && (s.Digest != "" || s.PolicyVersion != h.policy.Version)
		if peer, found := h.peers[s.ID]; found {
			differs = differs || slices.ContainsFunc(teams, func(team string) bool { return peer.Teams[team] != h.teamDigests[team] })
		}
		return s.Type == serverType && (differs || now.Sub(s.Heard) > h.silenceLocked())
	})
}
