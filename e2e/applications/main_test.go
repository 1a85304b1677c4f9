// Package applications tests that Rescind follows an application which issues its own tokens, and knows nothing of Rescind.
package applications

import (
	"fmt"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

type claims = lab.Claims

func TestMain(m *testing.M) { rig.Main(m) }

// shop is the issuer of the tokens that lab makes.
const shop = `issuers: [{name: shop, issuer: "https://id.example.com", secret: "${SHOP_SECRET}", max_token_lifetime: 7d}]
forward_claims: {X-User-Id: sub}
`

// newServer prepares one with a policy that has these settings, beside its listeners and keys.
func newServer(t *testing.T, settings string) *rig.Server {
	s := rig.NewServer(t, "config/examples/rescind.yaml")
	setPolicy(s, settings)
	return s
}

func setPolicy(s *rig.Server, settings string) {
	s.Write("rescind.yaml", s.Localise(`listen: {grpc: "127.0.0.1:9001", http: "127.0.0.1:9002", api: "127.0.0.1:9003"}
api_keys: [{name: ops, role: admin, key: "${RESCIND_KEY}"}, {name: edge, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}]
`)+settings)
}

func startServer(t *testing.T, settings string) *rig.Server {
	s := newServer(t, settings)
	s.Start()
	return s
}

// startPair runs two servers on one Redis.
func startPair(t *testing.T, redisURL, settings string) (a, b *rig.Server) {
	onRedis := func(name string) *rig.Server {
		return newServer(t, fmt.Sprintf("name: %s\nstore: {url: %q}\n%s", name, redisURL, settings))
	}
	a, b = onRedis("a"), onRedis("b")
	rig.StartAll(a, b)
	return a, b
}

// throughEach runs a test for each gateway, all at once.
func throughEach(t *testing.T, gateways []*rig.Gateway, test func(t *testing.T, g *rig.Gateway)) {
	lab.InParallel(len(gateways), len(gateways), func(i int) {
		t.Run(gateways[i].Name, func(t *testing.T) {
			g := *gateways[i]
			g.T = t
			test(t, &g)
		})
	})
}

func onEach(t *testing.T, kinds []rig.DatabaseKind, test func(t *testing.T, kind rig.DatabaseKind)) {
	t.Parallel()
	for _, kind := range kinds {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			test(t, kind)
		})
	}
}
