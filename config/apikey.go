package config

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// APIKey lets its holder use the API.
type APIKey struct {
	Name string
	Role Role
	Key  string
	// Scope is nil unless the key is limited to some issuers.
	Scope *Scope
}

// IsTeams reports whether the key is from a team's file.
func (k APIKey) IsTeams() bool {
	return k.Scope != nil && k.Scope.Team != ""
}

// Scope is all that a key can see and change. A nil Scope has everything.
type Scope struct {
	Issuers []string
	// Team is set if the key is from that team's file.
	Team string
}

// Has reports whether the scope has the issuer of that name.
func (s *Scope) Has(issuer string) bool {
	return s == nil || slices.Contains(s.Issuers, issuer)
}

// HasTeam reports whether the key is the team's, or has one of the team's own issuers.
func (s *Scope) HasTeam(team string, p *policy.Policy) bool {
	return s == nil || (team != "" && (s.Team == team || slices.ContainsFunc(p.Issuers, func(i policy.Issuer) bool { return i.Team == team && s.Has(i.Name) })))
}

// Serves reports whether the scope has a part in a team's hosts: it has the team, or an issuer that the team shares.
// For nil, it is about the hosts of no team.
func (s *Scope) Serves(team *policy.Team, p *policy.Policy) bool {
	if team == nil {
		return s == nil || slices.ContainsFunc(p.Issuers, func(i policy.Issuer) bool { return i.Team == "" && s.Has(i.Name) })
	}
	return s.HasTeam(team.Name, p) || slices.ContainsFunc(team.SharedIssuers, s.Has)
}

// Overlaps reports whether two scopes have a team or an issuer in common.
func (s *Scope) Overlaps(other *Scope) bool {
	return s == nil || other == nil || (s.Team != "" && s.Team == other.Team) || slices.ContainsFunc(other.Issuers, s.Has)
}

// Owner is the same for the keys of one team, and for those of the main file that have the same issuers. It is "" for nil.
func (s *Scope) Owner() string {
	switch {
	case s == nil:
		return ""
	case s.Team != "":
		return "team " + s.Team
	}
	return "issuers " + strings.Join(slices.Sorted(slices.Values(s.Issuers)), " ")
}

// Role says what an API key may do.
type Role string

// The roles.
const (
	RoleAdmin   Role = "admin"   // Everything.
	RoleWriter  Role = "writer"  // Revoke and read.
	RoleReader  Role = "reader"  // Read.
	RoleGateway Role = "gateway" // Follow the feed.
)

var keyPattern = regexp.MustCompile(`^[!-~]+$`)

// readAPIKeys needs the file's own issuers, and the main file's teams.
func readAPIKeys(v value, c *Config) []APIKey {
	var keys []APIKey
	for _, item := range v.Items() {
		f := item.Fields()
		name, role, secret := f.Get("name"), f.Get("role"), secretOf(f, "key")
		key := APIKey{Name: readName(name), Role: yamlfile.OneOf(role, "", RoleAdmin, RoleWriter, RoleReader, RoleGateway), Key: strings.TrimSpace(secret.text)}
		key.Scope = readScope(f.Get("issuers"), c)
		if !role.Present() {
			role.Fail("is missing")
		}
		switch {
		case !secret.Present():
			secret.Fail("is missing; give key or key_file")
		case !keyPattern.MatchString(key.Key):
			secret.Fail("must be printable ASCII without spaces")
		case slices.ContainsFunc(keys, func(k APIKey) bool { return k.Key == key.Key }):
			secret.Fail("is the same as an earlier key")
		case len(key.Key) < 16:
			secret.Warn("is short enough to guess; make one with: openssl rand -hex 32")
		}
		if slices.ContainsFunc(keys, func(k APIKey) bool { return k.Name == key.Name }) {
			name.Fail("%q names an earlier key too", key.Name)
		}
		f.Done()
		keys = append(keys, key)
	}
	return keys
}

func readScope(v value, c *Config) *Scope {
	scope := &Scope{Issuers: yamlfile.Each(v, func(name value) string {
		if c.Teams != nil {
			return readName(name) // It may be a team's, and no team's edit must break the main file.
		}
		return readOwnIssuerName(name, c)
	})}
	switch {
	case c.team == nil && !v.Present():
		return nil
	case c.team == nil:
		return scope
	case !v.Present():
		scope.Issuers = slices.Sorted(maps.Keys(c.Issuers))
	}
	scope.Team = c.team.Name
	return scope
}

// warnOfUnknownIssuers takes the whole policy, with its teams' issuers.
func warnOfUnknownIssuers(keys value, c *Config) {
	for i, item := range keys.List() {
		for j := 0; c.APIKeys[i].Scope != nil && j < len(c.APIKeys[i].Scope.Issuers); j++ {
			if name := c.APIKeys[i].Scope.Issuers[j]; c.Policy.Issuer(name) == nil {
				item.Warn(fmt.Sprintf("has the issuer %q, which no file has now", name))
			}
		}
	}
}
