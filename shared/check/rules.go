package check

import (
	"reflect"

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

func newRules(team string, p *policy.Policy) (*rules, error) {
	keys, err := verify.Compile(p)
	if err != nil {
		return nil, err
	}
	return &rules{
		team: team, policy: p, router: policy.NewRouter(p), keySpec: find.NewKeySpec(team, p), keys: keys,
		reserved: newReservedHeaders(p), shadow: p.Mode == policy.Shadow,
	}, nil
}

// withIssuers is newRules for a policy that has the same routes. Those take long to prepare in Yaegi.
func (r *rules) withIssuers(p *policy.Policy) (*rules, error) {
	keys, err := verify.Compile(p)
	next := *r
	p.Routes = r.policy.Routes // The router points into these.
	next.policy = p
	next.keys = keys
	return &next, err
}

// refusing returns rules that deny everything, in the form that the policy's clients understand.
func refusing(p *policy.Policy, reason Reason) *rules {
	// No team has this name, so nothing is cached under it. Only a key can fail.
	none, _ := newRules("/", &policy.Policy{CORS: p.CORS, ErrorBody: p.ErrorBody})
	none.refusal = reason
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
	known := map[string]*rules{}
	if old := earlier.policy; old != nil && old.WhenStale == p.WhenStale && reflect.DeepEqual(old.Sessions, p.Sessions) {
		for i := range old.Teams {
			known[old.Teams[i].Name+" "+old.Teams[i].Version] = earlier.teams.rules[i]
		}
	}
	all := &teams{hosts: policy.NewHosts(p), notReady: refusing(p, NotReady), badHost: refusing(p, BadHost)}
	for i := range p.Teams {
		team, own := &p.Teams[i], all.notReady
		var err error
		if same := known[team.Name+" "+team.Version]; same != nil && team.Version != "" {
			own, err = same.withIssuers(p.For(team))
		} else if team.Version != "" {
			own, err = newRules(team.Name, p.For(team))
		}
		if err != nil {
			return nil, err
		}
		all.rules = append(all.rules, own)
	}
	return all, nil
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
