package check

import (
	"sync"
	"sync/atomic"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// state is replaced whole, so that a request sees one consistent view without a lock.
type state struct {
	// policy is nil until there is one. Rules are for the hosts of no team, and teams is nil if there is no team.
	policy *policy.Policy
	rules  *rules
	teams  *teams
	// wide has the digests of the records that the cache has no index for.
	wide map[revocation.Digest]bool
	// qualifiers are the names that records use beside their values.
	qualifiers []string
	// generation changes when no cached token may be served any longer.
	generation int64

	loaded bool
	// freshUntil is in Unix milliseconds, and 0 until the list is loaded.
	freshUntil int64

	// Open has a *Request for each openRequest of this checker. Inherited has those that it has taken over.
	open      *sync.Map
	inherited []*sync.Map
}

// generations are counted for the whole process, because requests can pass from one checker to another.
var generations = &atomic.Int64{}

// ruleFor returns nil for a bad path, and if the host has no policy.
func (s *state) ruleFor(method, host, path string) *policy.Rule {
	return rulesAt(s, host).ruleFor(method, host, path)
}
