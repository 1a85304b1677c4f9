package rig

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
)

// NewFleetServer prepares a server on the example policy for Redis.
func NewFleetServer(t testing.TB, name, redisURL string, edits ...string) *Server {
	t.Helper()
	s := NewServer(t, "config/examples/rescind-redis.yaml", append([]string{"\nlisten:", "\nname: " + name + "\nlisten:"}, edits...)...)
	s.Env = append(s.Env, "REDIS_URL="+redisURL)
	return s
}

func StartAll(servers ...*Server) {
	for _, s := range servers {
		s.Launch()
	}
	for _, s := range servers {
		s.AwaitReady()
	}
}

// StartPair runs two servers, "a" and "b".
func StartPair(t testing.TB, redisURL string, edits ...string) (a, b *Server) {
	a, b = NewFleetServer(t, "a", redisURL, edits...), NewFleetServer(t, "b", redisURL, edits...)
	StartAll(a, b)
	return a, b
}

// EnvoyFor is the example with a second server in its cluster.
func EnvoyFor(second *Server, edits ...string) GatewayKind {
	const first = "port_value: 9001}}}\n"
	return EnvoyWith("envoy", "envoy.yaml", append(edits, first, fmt.Sprintf("%s              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: %d}}}\n", first, second.Ports[site.GRPCPort]))...)
}

var admittedACheck = regexp.MustCompile(`gateway_type="extauthz",reason="",verdict="allow"} [1-9]`)

// AwaitChecks waits, under load, until Envoy has taken a restarted server back. That is up to a health
// check later than the server is ready.
func (s *Server) AwaitChecks() {
	s.T.Helper()
	lab.Await(s.T, "Envoy sends the server checks", func() bool {
		return s.T.Failed() || admittedACheck.MatchString(lab.Send("GET", s.API.Server+"/metrics", "", "").Body)
	})
}
