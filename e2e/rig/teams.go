package rig

import (
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/node"
)

// secondUpstreamPort is that of the second team's application, in the examples.
const secondUpstreamPort = 8081

// These route by host, as the examples for teams do.
var (
	TeamsEnvoy   = EnvoyWith("envoy", "teams/envoy.yaml")
	TeamsTraefik = TraefikWith("traefik", true, "teams/traefik-dynamic.yaml")
)

// NewTeams prepares a server on the example with teams. The edits are for its main file.
func NewTeams(t testing.TB, edits ...string) *Server {
	t.Helper()
	s := NewServer(t, lab.TeamsExample, edits...)
	s.Ports[secondUpstreamPort] = Upstream()
	lab.PlaceTeam(t, s.Dir, "billing")
	lab.PlaceTeam(t, s.Dir, "support")
	return s
}

// FrontTeams is Front for gateways that may know only the teams' hosts. It waits until they judge tokens on that one.
func (s *Server) FrontTeams(host string, kinds ...GatewayKind) []*Gateway {
	s.T.Helper()
	gateways := make([]*Gateway, len(kinds))
	for i, kind := range kinds {
		gateways[i] = s.LaunchGateway(kind)
	}
	for _, g := range gateways {
		lab.Await(s.T, g.Name+" is ready", func() bool { return g.GetAt(host, "/orders", "").Outcome() == "missing" })
	}
	return gateways
}

// EditTeam writes a variant of a team's file, and waits until the server has tried it.
func (s *Server) EditTeam(name string, edits ...string) node.TeamStatus {
	s.T.Helper()
	before := len(s.Audit("event=policy_changed"))
	lab.PlaceTeam(s.T, s.Dir, name, edits...)
	lab.Await(s.T, "the team's file is read", func() bool { return len(s.Audit("event=policy_changed")) > before })
	return s.Team(name)
}

// AwaitPolicy waits until every gateway has the server's.
func (s *Server) AwaitPolicy() {
	s.T.Helper()
	version := s.Status().PolicyVersion
	lab.Await(s.T, "every gateway has the policy", func() bool {
		for _, g := range s.Gateways() {
			if g.PolicyVersion != version {
				return false
			}
		}
		return true
	})
}
