package fleet

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestAnOrdinaryDay(t *testing.T) {
	redis, day := lab.StartRedis(t, "user rescind on >monday ~rescind:* "+documentedACL(t)), rig.NewDay(t)
	edits := append(day.Policy(), "\nstore:\n", "\nstore:\n  username: rescind\n  password: monday\n")
	a, b := rig.NewFleetServer(t, "a", redis.URL(), edits...), rig.NewFleetServer(t, "b", redis.URL(), edits...)
	a.Binary = rig.PlainBinary(proc.Root())
	b.Binary = a.Binary
	rig.StartAll(a, b)
	day.Fill(a)

	balancer := lab.NewBalancer(t, a.Ports[site.APIPort], b.Ports[site.APIPort])
	plugin := rig.ProbedPlugin(balancer)
	gateways := append(a.Front(rig.EnvoyFor(b), rig.ReloadableModule(rig.ModuleFolder, "http://127.0.0.1:9003", balancer)), a.LaunchGateway(plugin).AwaitProbe())
	module := gateways[1]
	day.Use(gateways...)
	end := day.Begin(*seed)

	restart := func(s *rig.Server) {
		lab.Check(t, s.Stop())
		s.Start()
	}
	editPolicy := func(old, text string) {
		for _, s := range []*rig.Server{a, b} {
			if reload := s.Reloaded(func() { s.Write("rescind.yaml", strings.Replace(s.Read("rescind.yaml"), old, text, 1)) }); reload.Problems != nil || reload.NeedsRestart != nil {
				t.Fatalf("got %+v", reload)
			}
		}
	}
	// The gateways' new names show that Traefik has taken an edit.
	editMiddlewares := func(key string) {
		for _, g := range gateways[2:] {
			name := lab.Unique()
			g.ReplaceDynamic(rig.WithPluginSettings(g.Dynamic(), name, key))
			lab.Await(t, "the edit", func() bool {
				return slices.ContainsFunc(a.Gateways(), func(each fleet.GatewayStatus) bool { return each.Name == name })
			})
		}
	}
	key, issuer := lab.GatewayKey, lab.ProviderNamed(day.Issuer)

	steps := map[string]func(){
		"restart each server": func() { restart(a); day.Step("the first is back", func() {}); restart(b) },
		"start a second Traefik": func() {
			gateways = append(slices.Clip(gateways), a.LaunchGateway(plugin).AwaitProbe())
			day.Use(gateways...)
		},
		"edit the middleware":   func() { editMiddlewares(key) },
		"edit Envoy's listener": func() { module.ReloadListener("keyFile:", "name: edited\n                          keyFile:") },
		"rotate the gateway key": func() {
			key = "the-next-gateway-key-0123456789"
			editPolicy("api_keys:\n", "api_keys:\n  - {name: next, role: gateway, key: "+key+"}\n")
			editMiddlewares(key)
			module.ReplaceKey(key)
			editPolicy("- {name: edge,", "# {name: edge,")
			a.Env = append(a.Env, "RESCIND_GATEWAY_KEY="+key)
		},
		"rotate the Redis password": func() {
			lab.Must(redis.Do("ACL", "SETUSER", "rescind", ">tuesday"))
			editPolicy("password: monday", "password: tuesday")
			lab.Must(redis.Do("ACL", "SETUSER", "rescind", "<monday"))
			lab.Must(redis.Do("CLIENT", "KILL", "USER", "rescind"))
		},
		"rotate the issuer's keys": func() {
			issuer.Publish("first", "second")
			day.SignWith("second")
		},
		"take the issuer away, and restart a server": func() {
			published := issuer.Keys.Swap(nil)
			day.Step("the issuer is away", func() { restart(b) })
			issuer.Keys.Store(published)
		},
		"flush Redis": func() { lab.Must(redis.Do("FLUSHALL")) },
	}
	names := slices.Sorted(maps.Keys(steps))
	rand.New(rand.NewPCG(*seed, 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	day.Step("begin", func() {})
	for _, name := range names {
		day.Step(name, steps[name])
	}
	end()
	if held := lab.Must(strconv.Atoi(lab.Must(redis.Do("HLEN", "rescind:{list}:records")))); held < rig.DayRecords {
		t.Errorf("Redis holds %d records", held)
	}
}
