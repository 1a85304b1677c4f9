package store

import (
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/check"
)

// Report is one server's account of its gateways.
type Report struct {
	At time.Time `json:"at"`
	// Server is the gateway inside the server itself. Its ID is new with each run.
	Server    Gateway   `json:"server"`
	Followers []Gateway `json:"followers,omitempty"`
	// Verdicts adds up those of these gateways, since the server started; see check.Counts.
	Verdicts map[string]int64 `json:"verdicts,omitempty"`
	// Teams has a digest for each team. The server's own then covers the rest of the policy.
	Teams map[string]string `json:"teams,omitempty"`
	// Findings are those that these gateways have lately made.
	check.Findings
}

// Gateway is what a server knows of one gateway.
type Gateway struct {
	ID            string `json:"id"`
	Name          string `json:"name"`
	Type          string `json:"type"`
	PolicyVersion string `json:"policy_version,omitempty"`

	// Digest is set for a server. It differs between servers whose policies or keys do.
	Digest string `json:"digest,omitempty"`
	// Level is its policy.Level.
	Level int `json:"level,omitempty"`

	// Scope is set if its key is limited to some issuers. It has all that the key has had.
	Scope *config.Scope `json:"scope,omitempty"`

	// Position is what it has acknowledged.
	Position Position  `json:"position"`
	Heard    time.Time `json:"heard"`
	// Current is when it was last known to have everything.
	Current time.Time `json:"current"`
	// Lease is when it turns stale unless it is heard again. Writes wait for it until then.
	Lease time.Time `json:"lease"`
	// Behind is set while it has sessions' activity that it cannot report.
	Behind bool `json:"behind,omitempty"`
	// Problems are the faults in its own configuration, one on each line.
	Problems string `json:"problems,omitempty"`
	// Leaving is set once it has said that it is shutting down.
	Leaving bool `json:"leaving,omitempty"`
	// Forgotten is set if an operator has said, at the time in Heard, that it is dead.
	Forgotten bool `json:"forgotten,omitempty"`
}

// Gateways returns the server's own gateway and its followers.
func (r *Report) Gateways() []*Gateway {
	all := []*Gateway{&r.Server}
	for i := range r.Followers {
		all = append(all, &r.Followers[i])
	}
	return all
}

// Lapsed reports whether every lease in the report has ended.
func (r *Report) Lapsed(now time.Time) bool {
	for _, g := range r.Gateways() {
		if g.Lease.After(now) {
			return false
		}
	}
	return true
}
