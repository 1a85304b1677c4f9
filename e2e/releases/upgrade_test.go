package releases

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

var allowRevival = regexp.MustCompile(`allow_revival: \w+`)

// These are the steps of docs/upgrade.md.
func TestAFleetIsUpgradedAndGoesBackUnderLoad(t *testing.T) {
	t.Parallel()
	for _, old := range released() {
		t.Run(old.name, func(t *testing.T) {
			t.Parallel()
			day, redis := rig.NewDay(t), "REDIS_URL="+lab.StartRedis(t).URL()
			a, b := old.server(t, "config/examples/rescind-redis.yaml", day.Policy()...), old.server(t, "config/examples/rescind-redis.yaml", day.Policy()...)
			a.Env, b.Env = append(a.Env, redis), append(b.Env, redis)
			rig.StartAll(a, b)
			day.Fill(a)
			envoy, traefik := old.front(a, rig.EnvoyFor(b))[0], old.front(a, rig.PluginFor(a.API.Server, b.API.Server))[0]
			day.Use(envoy, traefik)
			defer day.Begin(1)()

			var admin string
			envoyForOldServers := func() *rig.Gateway {
				port := proc.FreePort()
				admin = "http://" + proc.Address(port)
				listener := fmt.Sprintf("admin: {address: {socket_address: {address: 127.0.0.1, port_value: %d}}}\n", port)
				return today().front(a, rig.EnvoyFor(b, "{service_name: current}", "{}", "static_resources:", listener+"static_resources:"))[0]
			}
			day.Step("give Envoy health checks and retries", func() {
				next := envoyForOldServers()
				day.Use(next, traefik)
				envoy.Stop()
				envoy = next
			})
			restartWith := func(binary string) {
				for _, s := range []*rig.Server{a, b} {
					day.Step("replace a server", func() {
						lab.Check(t, s.Stop())
						lab.Await(t, "Envoy has taken the server out", func() bool {
							return strings.Contains(lab.Send("GET", admin+"/clusters", "", "").Body, s.Address(site.GRPCPort)+"::health_flags::/failed_active_hc")
						})
						s.Binary = binary
						s.Start()
						s.AwaitChecks()
					})
				}
			}
			use := func(next ...*rig.Gateway) {
				day.Use(next...)
				envoy.Stop()
				traefik.Stop()
				envoy, traefik = next[0], next[1]
			}
			restartWith(rig.PlainBinary(today().tree))
			day.Step("replace Traefik, and Envoy's health check", func() {
				a.Checkout = today().tree
				use(a.Front(rig.EnvoyFor(b))[0], a.LaunchGateway(rig.ProbedPlugin(a.API.Server, b.API.Server)).AwaitProbe())
			})
			day.Step("use a new setting", func() {
				for _, s := range []*rig.Server{a, b} {
					s.SetPolicy("config/examples/rescind-redis.yaml", append(day.Policy(), lab.OnIssuer("cut_off: logins")...)...)
					lab.Await(t, "the setting is taken", func() bool { return s.Reloaded(s.HangUp).Problems == nil })
				}
			})

			day.Step("take the setting out", func() {
				for _, s := range []*rig.Server{a, b} {
					refusal := s.Reloaded(func() { s.SetPolicy("config/examples/rescind-redis.yaml", day.Policy()...) }).Problems
					if consent := allowRevival.FindString(fmt.Sprint(refusal)); consent != "" {
						refusal = s.Reloaded(func() { s.Write("rescind.yaml", s.Read("rescind.yaml")+consent+"\n") }).Problems
					}
					if refusal != nil {
						t.Fatal(refusal)
					}
				}
			})
			day.Step("put the old Traefik and Envoy's old health check back", func() {
				use(envoyForOldServers(), old.front(a, rig.PluginFor(a.API.Server, b.API.Server))[0])
			})
			restartWith(old.binary)
		})
	}
}
