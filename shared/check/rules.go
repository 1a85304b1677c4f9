package check

import (
	"fmt"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
)

// rules are the policy for some hosts, ready to run: for one team's, or for all the others.
type rules struct {
	// team is "" for the others. Tokens and admissions are cached under it.
	team string
	// refusal is set if every request is denied for that reason.
	refusal Reason

	policy   *policy.Policy
	router   *policy.Router
	keySpec  *find.KeySpec
	keys     *verify.Policy
	reserved *reservedHeaders
	shadow   bool
}

func newRules(p *policy.Policy) (*rules, error) {
	keys, err := verify.Compile(p)
	if err != nil {
		return nil, err
	}
	return &rules{policy: p, router: policy.NewRouter(p), keySpec: find.NewKeySpec(p), keys: keys, reserved: newReservedHeaders(p), shadow: p.Mode == policy.Shadow}, nil
}

// refusing returns rules that deny everything, in the form that the policy's clients understand.
func refusing(p *policy.Policy, reason Reason) *rules {
	none, _ := newRules(&policy.Policy{CORS: p.CORS, ErrorBody: p.ErrorBody}) // Only a key can fail.
	none.refusal = reason
	none.keySpec = none.keySpec.ForTeam("/") // No team has this name, so no admission is found.
	return none
}

// teams has the rules of each team of a policy, in the same order.
type teams struct {
	hosts policy.Hosts
	rules []*rules
	// These are for a team without settings, and for a host that could be any team's.
	notReady, badHost *rules
}

// newTeams returns nil if the policy has none. It takes what it can from an earlier state.
func newTeams(p *policy.Policy, earlier *state) (*teams, error) {
	if p.Teams == nil {
		return nil, nil
	}
	parts := &teamParts{byVersion: map[string]*rules{}, byHeaders: map[string]*rules{}}
	if old := earlier.policy; old != nil && old.WhenStale == p.WhenStale {
		for i := range old.Teams {
			parts.byVersion[old.Teams[i].Name+" "+old.Teams[i].Version] = earlier.teams.rules[i]
		}
	}
	all := &teams{hosts: policy.NewHosts(p), notReady: refusing(p, NotReady), badHost: refusing(p, BadHost)}
	for i := range p.Teams {
		if p.Teams[i].Version == "" {
			all.rules = append(all.rules, all.notReady)
			continue
		}
		own, err := parts.rulesFor(&p.Teams[i], p.For(&p.Teams[i]))
		if err != nil {
			return nil, err
		}
		all.rules = append(all.rules, own)
	}
	return all, nil
}

// teamParts are rules whose parts can serve again.
type teamParts struct {
	// byVersion has those of the policy before. Routes take long to prepare in Yaegi.
	byVersion map[string]*rules
	// byHeaders has one team's for each choice of places and identity headers. A copy that many share stays in the processor's cache.
	byHeaders map[string]*rules
}

// rulesFor is newRules for a team.
func (parts *teamParts) rulesFor(team *policy.Team, p *policy.Policy) (*rules, error) {
	keys, err := verify.Compile(p)
	own := &rules{team: team.Name, policy: p, keys: keys, shadow: p.Mode == policy.Shadow}
	if same := parts.byVersion[team.Name+" "+team.Version]; same != nil {
		own.router = same.router
		p.Routes = same.policy.Routes // The router points into these.
	} else {
		own.router = policy.NewRouter(p)
	}
	headers := fmt.Sprintf("%#v %#v", p.Places, p.Forward)
	if parts.byHeaders[headers] == nil {
		parts.byHeaders[headers] = &rules{keySpec: find.NewKeySpec(p), reserved: newReservedHeaders(p)}
	}
	own.keySpec = parts.byHeaders[headers].keySpec.ForTeam(team.Name)
	own.reserved = parts.byHeaders[headers].reserved
	return own, err
}

// rulesAt returns those for a request's host.
func rulesAt(s *state, host string) *rules {
	if s.teams == nil {
		return s.rules
	}
	switch team := policy.TeamAt(s.teams.hosts, host); team {
	case policy.NoTeam:
		return s.rules
	case policy.BadHost:
		return s.teams.badHost
	default:
		return s.teams.rules[team]
	}
}

// rulesOf returns those of a team, by its name.
func rulesOf(s *state, team string) *rules {
	for i := 0; s.teams != nil && i < len(s.teams.rules); i++ {
		if s.teams.rules[i].team == team {
			return s.teams.rules[i]
		}
	}
	return refusing(s.rules.policy, NotReady)
}

// ruleFor returns nil for a bad path, and if the rules refuse everything.
func (r *rules) ruleFor(method, host, path string) *policy.Rule {
	if r.refusal != "" {
		return nil
	}
	return r.router.Match(method, host, path)
}

func (r *rules) find(places []policy.Place, request *Request, allLenient bool) ([]find.Candidate, bool) {
	return find.Tokens(places, searchable(request), r.keys.Issuers, allLenient)
}

// findAll returns the text of each token. It reports false if there are too many.
func (r *rules) findAll(places []policy.Place, request *Request) ([]string, bool) {
	candidates, ok := r.find(places, request, false)
	var tokens []string
	for _, candidate := range candidates {
		tokens = append(tokens, candidate.Raw)
	}
	return tokens, ok
}

func searchable(r *Request) *find.Request {
	return &find.Request{Header: r.Header, Path: r.Path, Query: r.Query, Body: r.Body}
}
