package fleet

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A gateway whose key is limited to some issuers gets only their part of the policy, and rejects all other tokens. So a write
// for other issuers need not wait for it. It gets the whole list all the same, which has only digests. It then has
// all that was confirmed without it, if its limits widen.

// limitedLevel is the first that rejects the tokens of a withheld issuer.
const limitedLevel = 2

// A view is the policy in force, as the gateways of one scope get it.
type view struct {
	policy   *policy.Policy
	revision feed.Revision
}

// viewLocked keeps each view until the policy changes.
func (h *Hub) viewLocked(scope *config.Scope) view {
	if scope == nil {
		return view{policy: h.policy, revision: h.revision}
	}
	limits := digestOf(scope)
	v, found := h.views[limits]
	if !found {
		v = view{policy: limitedTo(scope, h.policy), revision: h.revision}
		v.revision.Digest, v.revision.Limits = digestOf([]any{v.policy, limits}), limits
		h.views[limits] = v
	}
	return v
}

// limitedTo leaves out the teams that the scope does not serve, and every key of another issuer.
func limitedTo(scope *config.Scope, whole *policy.Policy) *policy.Policy {
	p, servesMain := *whole, scope.Serves(nil, whole)
	p.Issuers, p.Teams = nil, nil
	if !servesMain {
		p.Routes, p.Forward, p.Mode = nil, nil, policy.Enforce
	}
	var shared, others []string
	for i, team := range whole.Teams {
		if scope.Serves(&whole.Teams[i], whole) {
			p.Teams, shared = append(p.Teams, team), append(shared, team.SharedIssuers...)
		} else {
			others = append(others, team.Hosts...)
		}
	}
	for _, issuer := range whole.Issuers {
		switch {
		case scope.Has(issuer.Name):
			p.Issuers = append(p.Issuers, issuer)
		case p.Team(issuer.Team) != nil || (issuer.Team == "" && (servesMain || slices.Contains(shared, issuer.Name))):
			p.Issuers = append(p.Issuers, policy.Issuer{
				Withheld: true, Name: issuer.Name, Team: issuer.Team, ID: issuer.ID, Aliases: issuer.Aliases,
				Selects: issuer.Selects, Excludes: issuer.Excludes, Unverified: issuer.Unverified, EndSessionURL: issuer.EndSessionURL,
			})
		}
	}
	// The other teams' hosts are named only where they would fall to rules that are not theirs. They are refused.
	served := policy.NewHosts(&p)
	others = slices.DeleteFunc(others, func(host string) bool {
		return !servesMain && policy.TeamAt(served, strings.Replace(host, "*", "any-host", 1)) == policy.NoTeam
	})
	if whole.Teams != nil {
		p.Teams = append(p.Teams, policy.Team{Hosts: others})
	}
	return &p
}

// claimsFor leaves out the names of other teams' sources, which bear on none of the scope's tokens.
func claimsFor(scope *config.Scope, claims []string) []string {
	return slices.DeleteFunc(slices.Clone(claims), func(name string) bool {
		source, isSource := strings.CutPrefix(name, revocation.SourcePrefix)
		issuer, _, isTeams := strings.Cut(source, "/")
		return isSource && isTeams && !scope.Has(issuer)
	})
}

// limitPoll keeps a limited key from speaking for any gateway but its own, or of any issuer but its own.
func limitPoll(scope *config.Scope, poll *feed.Poll) error {
	switch {
	case scope == nil:
		return nil
	case poll.Level < limitedLevel:
		return fmt.Errorf("%w: this key is limited to some issuers, which this gateway's release would misread; upgrade the plugin", ErrBadPoll)
	case poll.Type == serverType || poll.Type == Unknown:
		return fmt.Errorf("%w: a gateway cannot have the type %s", ErrBadPoll, poll.Type)
	}
	poll.Gateway = digestOf(scope.Owner())[:12] + "-" + poll.Gateway
	return nil
}

// widened returns a follower's scope with the issuers of another. It never loses one, since it may still hold
// their keys, or their open requests. The two have the same owner, or are both nil.
func widened(scope, by *config.Scope) *config.Scope {
	if scope == nil || by == nil {
		return by
	}
	return &config.Scope{Team: by.Team, Issuers: slices.Compact(slices.Sorted(slices.Values(slices.Concat(scope.Issuers, by.Issuers))))}
}
