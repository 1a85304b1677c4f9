package policy

import (
	"slices"
	"strings"
)

// Team has hosts of its own. There its settings replace the policy's, and only its own issuers and the shared ones are known.
type Team struct {
	Name string `json:"name,omitempty"`
	// Hosts are in lower case. "*.example.com" matches subdomains.
	Hosts []string `json:"hosts"`
	// Version names the rest, with the team's issuers. It is empty if the team has no settings, and then its hosts are refused.
	Version       string   `json:"version,omitempty"`
	SharedIssuers []string `json:"shared_issuers,omitempty"`

	Places  []Place   `json:"places,omitempty"`
	Forward []Forward `json:"forward,omitempty"`
	Routes  []Route   `json:"routes,omitempty"`
	Mode    Mode      `json:"mode,omitempty"`
	Cookies []Cookie  `json:"cookies,omitempty"`
}

// Team returns the team of that name, or nil.
func (p *Policy) Team(name string) *Team {
	for i := range p.Teams {
		if p.Teams[i].Name == name && name != "" {
			return &p.Teams[i]
		}
	}
	return nil
}

// TeamOf returns the team of a request's host, or nil. It is slow; gateways use TeamAt.
func (p *Policy) TeamOf(host string) *Team {
	if team := TeamAt(NewHosts(p), host); team >= 0 {
		return &p.Teams[team]
	}
	return nil
}

// For returns the policy that applies on a team's hosts, or for nil on all other hosts. It has no teams.
func (p *Policy) For(team *Team) *Policy {
	if p.Teams == nil {
		return p
	}
	own := *p
	own.Teams = nil
	own.Issuers = nil
	if team == nil {
		team = &Team{}
	} else {
		own.Places = team.Places
		own.Forward = team.Forward
		own.Routes = team.Routes
		own.Mode = team.Mode
		own.Logout.Cookies = team.Cookies
	}
	for i := range p.Issuers {
		if owner := p.Issuers[i].Team; owner == team.Name || (owner == "" && slices.Contains(team.SharedIssuers, p.Issuers[i].Name)) {
			own.Issuers = append(own.Issuers, p.Issuers[i])
		}
	}
	return &own
}

// HasRoute reports whether any route, of the policy or of a team, is such a one.
func (p *Policy) HasRoute(such func(Route) bool) bool {
	for _, route := range p.Routes {
		if such(route) {
			return true
		}
	}
	for _, team := range p.Teams {
		for _, route := range team.Routes {
			if such(route) {
				return true
			}
		}
	}
	return false
}

// Hosts gives the position of a team in a policy, by each of its hosts.
type Hosts map[string]int

// These stand in place of a position.
const (
	NoTeam  = -1
	BadHost = -2 // Gateways may differ on whose it is.
)

// NewHosts returns those of a policy's teams.
func NewHosts(p *Policy) Hosts {
	hosts := Hosts{}
	for i := range p.Teams {
		for _, host := range p.Teams[i].Hosts {
			hosts[host] = i
		}
	}
	return hosts
}

// TeamAt returns the position of the team that a request's host belongs to. The host's own name
// counts before any wildcard, and a longer wildcard before a shorter one.
func TeamAt(hosts Hosts, host string) int {
	if team, found := hosts[host]; found && host[0] != '*' {
		return team
	}
	return searchHosts(hosts, host)
}

func searchHosts(hosts Hosts, host string) int {
	name := normalHost(host)
	if !isPlainHost(host, name) {
		return BadHost
	}
	for pattern, more := name, true; more; pattern = "*." + name {
		if team, found := hosts[pattern]; found {
			return team
		}
		_, name, more = strings.Cut(name, ".")
	}
	return NoTeam
}

const hostBytes = "abcdefghijklmnopqrstuvwxyz0123456789-_."

// isPlainHost reports whether a host is only its normal name in any case, with perhaps a last dot and a port.
// A gateway could route anything else, such as a.example:1.b.example, to another team.
func isPlainHost(host, name string) bool {
	if len(name) > len(host) {
		return false // Some letters outside ASCII are longer in lower case.
	}
	if port := strings.TrimPrefix(host[len(name):], "."); port != "" && strings.TrimRight(port, "0123456789") != ":" {
		return false
	}
	if strings.HasPrefix(name, "[") {
		return strings.TrimLeft(name[1:], "0123456789abcdef:.") == "]" && strings.Contains(name, ":")
	}
	return strings.TrimLeft(name, hostBytes) == "" && (name == "" || !strings.Contains("."+name+".", ".."))
}
