package config

import (
	"fmt"
	"maps"
	"slices"

	"github.com/rescind/rescind/shared/policy"
)

// withTeams returns a copy in which edit has changed each team, and which has the best version of each in force.
func (c *Config) withTeams(edit func(*Team)) *Config {
	if c.Teams == nil {
		return c
	}
	next := c.mainPart()
	next.Teams = slices.Clone(c.Teams)
	for i := range next.Teams {
		edit(&next.Teams[i])
	}
	next.chooseVersions()
	for i := range next.Teams {
		next.add(&next.Teams[i])
	}
	next.dropSharedKeys()
	next.Policy.Demands = demands(next)
	next.Policy.Version = version(*next.Policy)
	return next
}

// mainPart returns a copy with only what the main file gives.
func (c *Config) mainPart() *Config {
	main, p := *c, *c.Policy.For(nil)
	main.Policy, main.Teams, main.Issuers = &p, nil, map[string]Issuer{}
	p.Version, p.Issuers = "", slices.Clone(p.Issuers)
	for _, issuer := range p.Issuers {
		main.Issuers[issuer.Name] = c.Issuers[issuer.Name]
	}
	main.Sources = slices.DeleteFunc(slices.Clone(c.Sources), func(s Source) bool { return s.Team != "" })
	main.APIKeys = slices.DeleteFunc(slices.Clone(c.APIKeys), APIKey.IsTeams)
	return &main
}

// owners say whose file has an issuer's name, and whose a key. The main file's are under "".
type owners struct {
	issuers map[string]string
	keys    map[string][]string
}

// chooseVersions lets no two files have one issuer's name. A version that was in force comes before all new ones,
// so a team cannot take a name or a key that another has.
func (c *Config) chooseVersions() {
	taken := c.reserved()
	for i := range c.Teams {
		t := &c.Teams[i]
		if t.inForce = nil; t.lastGood != nil && taken.conflicts(t, t.lastGood, false) == nil {
			t.inForce = t.lastGood
			taken.addIssuers(t.Name, t.inForce.own)
			taken.addKeys(t.Name, t.inForce.own)
		}
	}
	for i := range c.Teams {
		t := &c.Teams[i]
		if t.Problems = t.offered.problems; t.Problems == nil {
			t.Problems = taken.conflicts(t, t.offered, true)
		}
		if t.Problems == nil {
			t.inForce = t.offered
			taken.addIssuers(t.Name, t.inForce.own)
		}
	}
}

// reserved returns what the main file has, or has given to a team.
func (c *Config) reserved() owners {
	taken := owners{issuers: map[string]string{}, keys: map[string][]string{}}
	// The API takes an iss in place of a name, so no team may have one of the main file's for a name.
	for _, issuer := range c.Policy.Issuers {
		for _, id := range issuer.IDs() {
			taken.issuers[id] = ""
		}
	}
	for _, t := range c.Teams {
		for _, name := range append([]string{t.Name}, t.OwnIssuers...) {
			taken.issuers[name] = t.Name
		}
	}
	taken.addIssuers("", c)
	taken.addKeys("", c)
	return taken
}

func (o owners) addIssuers(team string, part *Config) {
	for name := range part.Issuers {
		o.issuers[name] = team
	}
}

func (o owners) addKeys(team string, part *Config) {
	for _, key := range part.APIKeys {
		o.keys[key.Key] = append(o.keys[key.Key], team)
	}
}

const keyTaken = "this key cannot be used, because another file has it too; make a new one with: openssl rand -hex 32"

// conflicts holds only a new version to other teams' keys. If two teams have come to one key together, as at a
// start, neither is refused for that; see dropSharedKeys.
func (o owners) conflicts(t *Team, file *teamFile, isNew bool) (problems Problems) {
	for _, issuer := range file.own.Policy.Issuers {
		if owner, found := o.issuers[issuer.Name]; found && owner != t.Name {
			problems = append(problems, t.problem(file.issuerLines[issuer.Name], NameTaken(issuer.Name, t.Name).Error()))
		}
	}
	for i, key := range file.own.APIKeys {
		if holders := o.keys[key.Key]; slices.Contains(holders, "") || (isNew && holders != nil && !slices.Contains(holders, t.Name)) {
			problems = append(problems, t.problem(file.keyLines[i], keyTaken))
		}
	}
	return problems
}

// dropSharedKeys leaves a key that several teams have to none of them.
func (c *Config) dropSharedKeys() {
	holders := map[string]int{}
	for _, key := range c.APIKeys {
		holders[key.Key]++
	}
	c.APIKeys = slices.DeleteFunc(c.APIKeys, func(key APIKey) bool { return key.IsTeams() && holders[key.Key] > 1 })
	for i := range c.Teams {
		t := &c.Teams[i]
		t.droppedKeys = nil
		for j := 0; t.inForce != nil && j < len(t.inForce.own.APIKeys); j++ {
			if holders[t.inForce.own.APIKeys[j].Key] > 1 {
				t.droppedKeys = append(t.droppedKeys, t.problem(t.inForce.keyLines[j], keyTaken))
			}
		}
	}
}

// NameTaken is the error for a team's issuer whose name, and so whose records, are another's.
func NameTaken(issuer, team string) error {
	return fmt.Errorf("the issuer's name %q belongs to the platform or to another team; choose another, such as %q. To hand an issuer over, the main file must name it in the team's own_issuers", issuer, team+"-"+issuer)
}

// add puts a team's version in force.
func (c *Config) add(t *Team) {
	part := policy.Team{}
	if t.inForce != nil {
		own := t.inForce.own
		part = t.inForce.part
		c.Policy.Issuers = append(c.Policy.Issuers, own.Policy.Issuers...)
		c.Sources, c.APIKeys = append(c.Sources, own.Sources...), append(c.APIKeys, own.APIKeys...)
		maps.Copy(c.Issuers, own.Issuers)
	}
	part.Name, part.Hosts, part.SharedIssuers = t.Name, t.Hosts, t.SharedIssuers
	c.Policy.Teams = append(c.Policy.Teams, part)
}
