package benchmarks

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	core "github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
)

// residentMB leaves out mapped files, such as the embedded store's, which the system can drop.
func residentMB(p *proc.Process) float64 {
	status := string(lab.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid()))))
	_, line, _ := strings.Cut(status, "RssAnon:")
	return lab.Must(strconv.ParseFloat(strings.Fields(line)[0], 64)) / 1000
}

// growth measures two sizes. Ten times the records should cost about ten times as much.
func growth(b *testing.B, records int, measure func(*testing.B, int) map[string]float64) {
	small, large := measure(b, records), measure(b, 10*records)
	for _, name := range slices.Sorted(maps.Keys(large)) {
		say(b, "%s: %.1f at %d records, and %.1f at ten times that: %.1f times", name, small[name], records, large[name], large[name]/small[name])
	}
}

// BenchmarkRedisScale imports a list into Redis, and has a cold server and a cold Traefik load it.
// Then Traefik moves to another server, and Redis is flushed.
func BenchmarkRedisScale(b *testing.B) {
	growth(b, listLength/10, func(b *testing.B, records int) map[string]float64 {
		redis := lab.StartRedis(b)
		defer redis.Kill()
		first := rig.NewFleetServer(b, "first", redis.URL())
		rig.StartAll(first)
		var list strings.Builder
		for i := range records {
			fmt.Fprintln(&list, listedID(i))
		}
		first.Write("list.txt", list.String())
		seconds := secondsFor(func() { first.MustRun("import", "list.txt", "--kind", "token") })
		lab.Check(b, first.Stop())
		figures := coldStart(b, rig.NewFleetServer(b, "cold", redis.URL()), records)
		figures["import, s"], figures["Redis, MB"] = seconds, residentMB(redis.Process)

		left, joined := rig.NewFleetServer(b, "left", redis.URL()), rig.NewFleetServer(b, "joined", redis.URL())
		startSlowly(b, left, joined)
		defer joined.Kill()
		figures["the whole list, kB"], figures["a move, kB"] = move(b, left, joined)
		figures["healing a flush, s"] = secondsFor(func() {
			lab.Must(redis.Do("FLUSHALL"))
			lab.Check(b, proc.Await(10*time.Minute, func() bool {
				time.Sleep(100 * time.Millisecond)
				return lab.Must(strconv.Atoi(lab.Must(redis.Do("HLEN", "rescind:{list}:records")))) >= records
			}))
		})
		return figures
	})
}

// BenchmarkImport imports one list into Redis, and then starts a server on it. The first release does the same.
func BenchmarkImport(b *testing.B) {
	var list strings.Builder
	for i := range listLength {
		fmt.Fprintln(&list, listedID(i))
	}
	names := []string{rig.Releases()[0], "today"}
	binaries := []string{rig.PlainBinary(rig.ReleaseTree(names[0])), rig.Binary}
	imports, starts := make([]*side, len(names)), make([]*side, len(names))
	for i, name := range names {
		var redis *proc.Redis
		server := func() *rig.Server {
			s := rig.NewFleetServer(b, lab.Unique(), redis.URL())
			s.Binary = binaries[i]
			return s
		}
		imports[i] = &side{name: "import, " + name, measure: func() float64 {
			redis = lab.StartRedis(b)
			s := server()
			s.Start()
			defer func() { lab.Check(b, s.Stop()) }()
			s.Write("list.txt", list.String())
			return 1000 * secondsFor(func() { s.MustRun("import", "list.txt", "--kind", "token") })
		}}
		starts[i] = &side{name: "start, " + name, measure: func() float64 {
			s := server()
			defer func() { lab.Check(b, s.Stop()) }()
			taken := 1000 * secondsFor(func() { startSlowly(b, s) })
			time.Sleep(time.Second) // The collector settles.
			say(b, "the server of %s takes %.0f MB", name, residentMB(s.Process))
			return taken
		}}
	}
	interleave(b, "ms", 1, imports...)
	compare(b, imports[1], imports[0])
	interleave(b, "ms", 3, starts...)
	compare(b, starts[1], starts[0])
}

// move stops the server that a Traefik follows. It returns what Traefik took to load its list, and
// what it took to get ten revocations that it missed on its way to the other.
func move(b *testing.B, from, to *rig.Server) (wholeKB, missedKB float64) {
	before, after := lab.NewLink(b, from.Ports[site.APIPort]), lab.NewLink(b, to.Ports[site.APIPort])
	g := from.Front(rig.PluginFor("http://"+proc.Address(before.Port), "http://"+proc.Address(after.Port)))[0]
	defer g.Stop()
	after.Sever()
	lab.Check(b, from.Stop())
	var missed string
	for range 10 {
		missed = lab.Mint(nil)
		lab.Check(b, to.Call("POST", "/v1/revocations?wait=false", operator.ByToken(missed), new(any)))
	}
	after.Restore()
	rig.ExpectSoon(b, []*rig.Gateway{g}, "/orders", missed, "token_revoked")
	return float64(before.Carried.Load()) / 1000, float64(after.Carried.Load()) / 1000
}

// startSlowly allows for a long list.
func startSlowly(b *testing.B, servers ...*rig.Server) {
	for _, s := range servers {
		s.Launch()
	}
	for _, s := range servers {
		lab.Check(b, proc.Await(10*time.Minute, func() bool { return s.Call("GET", "/readyz", nil, new(any)) == nil }))
	}
}

// startTraefik times one from its start to the first request that it admits.
func startTraefik(b *testing.B, s *rig.Server) (g *rig.Gateway, seconds float64) {
	token := lab.Mint(nil)
	seconds = secondsFor(func() {
		g = s.LaunchGateway(rig.Traefik)
		lab.Check(b, proc.Await(20*time.Minute, func() bool { time.Sleep(20 * time.Millisecond); return g.Get("/orders", token).Outcome() == "allow" }))
	})
	return g, seconds
}

func BenchmarkEmbeddedScale(b *testing.B) {
	growth(b, listLength, func(b *testing.B, records int) map[string]float64 {
		s := rig.NewServer(b, "config/examples/rescind.yaml")
		fill(s, records)
		figures := coldStart(b, s, records)
		figures["the file, MB"] = float64(lab.Must(os.Stat(s.Path("data/rescind.db"))).Size()) / 1e6
		return figures
	})
}

// coldStart gives memory as the growth over a server and a Traefik with an empty list.
func coldStart(b *testing.B, s *rig.Server, records int) map[string]float64 {
	empty := rig.StartExample(b)
	emptyTraefik, emptySeconds := startTraefik(b, empty)
	serverMB, traefikMB := residentMB(empty.Process), residentMB(emptyTraefik.Process)
	emptyTraefik.Stop()
	empty.Kill()

	figures := map[string]float64{"Traefik's start with no list, s": emptySeconds}
	figures["server's start, s"] = secondsFor(func() { startSlowly(b, s) })
	defer func() { lab.Check(b, s.Stop()) }()
	figures["server, MB"] = residentMB(s.Process) - serverMB
	g, seconds := startTraefik(b, s)
	defer g.Stop()
	figures["Traefik's start, s"] = seconds
	figures["Traefik, MB"] = residentMB(g.Process) - traefikMB

	for i := 0; i < records; i += records / 100 {
		rig.Expect(b, []*rig.Gateway{g}, lab.Mint(claims{"jti": listedID(i)}), "token_revoked")
	}
	if held := s.Status().Records; held != records {
		b.Fatalf("the server holds %d of %d records", held, records)
	}
	return figures
}

// BenchmarkMillionSessions reports sessions as a gateway does, two for each user.
func BenchmarkMillionSessions(b *testing.B) {
	measure := func(b *testing.B, s *rig.Server, stored func() float64) {
		const batch = 1000
		start := time.Now()
		for done := 0; done < 1_000_000; {
			lab.InParallel(100, 2, func(n int) {
				call := &core.Call{}
				for i := range batch {
					token := lab.Mint(claims{"sub": (done + n*batch + i) / 2})
					call.Sightings = append(call.Sightings, core.Sighting{Token: token, Network: "192.0.2.0/24", UserAgent: strings.Repeat("x", 110)})
				}
				lab.Check(b, s.Call("POST", feed.ActionPath, call, new(any)))
			})
			if done += 100 * batch; done%500_000 == 0 || done == 200_000 {
				say(b, "%d sessions after %.0f s: the server takes %.0f MB, and the store %.0f MB", done, time.Since(start).Seconds(), residentMB(s.Process), stored())
			}
		}
		if len(s.Devices("0")) != 2 || len(s.Devices("499999")) != 2 {
			b.Fatal("sessions are missing")
		}
	}
	edits := lab.WithSessions("idle_timeout: 4h")
	b.Run("embedded", func(b *testing.B) {
		s := rig.StartExample(b, edits...)
		measure(b, s, func() float64 { return float64(lab.Must(os.Stat(s.Path("data/rescind.db"))).Size()) / 1e6 })
	})
	b.Run("redis", func(b *testing.B) {
		redis := lab.StartRedis(b)
		s := rig.NewFleetServer(b, "a", redis.URL(), edits...)
		s.Start()
		measure(b, s, func() float64 { return residentMB(redis.Process) })
	})
}
