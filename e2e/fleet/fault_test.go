package fleet

import (
	"context"
	"encoding/json"
	"flag"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/shared/throttle"
)

var seed = flag.Uint64("seed", 1, "the seed of the fault tests")

// A trial is a fleet under load, and the faults that can be done to it.
type trial struct {
	t       *testing.T
	random  *rand.Rand
	redis   *rig.Topology
	servers []*rig.Server
	feeds   []*lab.Link
	history history
}

// faults each end with the fault mended. They stay within what the manual says can be
// survived: some server that holds a write outlives each loss of it in Redis.
var faults = map[string]func(*trial){
	"kill a server": func(tr *trial) {
		s := tr.someServer()
		s.Kill()
		tr.awaitWrites()
		s.Launch()
	},
	"pause a server": func(tr *trial) {
		s := tr.someServer()
		s.Signal(syscall.SIGSTOP)
		tr.awaitForgotten(s)
		s.Signal(syscall.SIGCONT)
	},
	"pause a feed": func(tr *trial) {
		for _, feed := range tr.feeds {
			feed.Pause()
			defer feed.Restore()
		}
		tr.servers[0].RevokeSoon(operator.ByToken(lab.Mint(nil)))
	},
	"cut connections": func(tr *trial) {
		master, _ := tr.redis.Roles()
		for range 3 {
			lab.Must(master.Do("CLIENT", "KILL", "TYPE", "normal"))
			feed := tr.feeds[tr.random.IntN(len(tr.feeds))]
			feed.Sever()
			feed.Restore()
			tr.awaitWrites()
		}
	},
	"pause Redis": func(tr *trial) {
		master, _ := tr.redis.Roles()
		if tr.redis.Wire != nil {
			tr.redis.Wire.Pause() // What was sent arrives late, after its sender has given up.
			defer tr.redis.Wire.Restore()
		} else {
			master.Signal(syscall.SIGSTOP)
			defer master.Signal(syscall.SIGCONT)
		}
		lab.Await(tr.t, "a server turns stale", func() bool { return tr.servers[0].Status().Stale })
	},
	"flush Redis": func(tr *trial) {
		master, _ := tr.redis.Roles()
		lab.Must(master.Do("FLUSHALL"))
	},
	"flush Redis while a server is down": func(tr *trial) {
		s := tr.someServer()
		s.Kill()
		tr.awaitForgotten(s)
		master, _ := tr.redis.Roles()
		lab.Must(master.Do("FLUSHALL"))
		s.Launch()
	},
	"lose the latest writes": func(tr *trial) {
		master, replica := tr.redis.Roles()
		if tr.redis.Promote == nil {
			lab.Must(master.Do("SAVE"))
			tr.awaitWrites()
			lab.Check(tr.t, master.Restart())
			return
		}
		// With a wrong password the replica cannot reconnect, and so falls behind.
		lab.Must(replica.Do("CONFIG", "SET", "masteruser", "nobody", "masterauth", "wrong"))
		lab.Must(master.Do("CLIENT", "KILL", "TYPE", "replica"))
		tr.awaitWrites()
		tr.redis.Promote(master, replica)
		lab.Must(replica.Do("CONFIG", "SET", "masteruser", "", "masterauth", ""))
	},
}

func (tr *trial) someServer() *rig.Server {
	return tr.servers[tr.random.IntN(len(tr.servers))]
}

func (tr *trial) awaitWrites() {
	before := tr.history.length()
	lab.Await(tr.t, "more writes", func() bool { return tr.history.length() > before+12 })
}

// awaitForgotten waits for a write that the other server confirms without this one.
func (tr *trial) awaitForgotten(s *rig.Server) {
	tr.servers[1-slices.Index(tr.servers, s)].RevokeSoon(operator.ByToken(lab.Mint(nil)))
}

func (tr *trial) awaitRecovery() {
	tr.redis.Roles()
	for _, s := range tr.servers {
		s.AwaitReady()
		s.RevokeSoon(operator.ByToken(lab.Mint(nil)))
	}
	tr.awaitWrites()
}

// runTrial returns the violations that it finds.
func runTrial(t *testing.T, redis *rig.Topology, binary string, names []string) map[string][]string {
	tr := &trial{t: t, random: rand.New(rand.NewPCG(*seed, 0)), redis: redis}
	var feedURLs []string
	newServer := func(name string) *rig.Server {
		s := rig.NewFleetServer(t, name, redis.URL, "after: 60s", "after: 3s", "routes:", "confirm_timeout: 500ms\nroutes:")
		s.Binary = binary
		return s
	}
	for _, name := range []string{"a", "b"} {
		s := newServer(name)
		tr.servers, tr.feeds = append(tr.servers, s), append(tr.feeds, lab.NewLink(t, s.Ports[site.APIPort]))
		feedURLs = append(feedURLs, "http://"+proc.Address(tr.feeds[len(tr.feeds)-1].Port))
	}
	rig.StartAll(tr.servers...)
	gateways := append(tr.servers[0].Front(rig.EnvoyWith("envoy-a", "envoy.yaml"), rig.PluginFor(feedURLs...), rig.ModuleFor(feedURLs...)), tr.servers[1].Front(rig.EnvoyWith("envoy-b", "envoy.yaml"))...)

	ctx, stopClients := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stopClients()
	for i := range uint64(8) {
		clients.Go(func() {
			for random := rand.New(rand.NewPCG(*seed, i+1)); ctx.Err() == nil; throttle.Sleep(ctx, 30*time.Millisecond) {
				if i%2 == 0 {
					tr.history.write(random, tr.servers)
				} else {
					tr.history.probe(random, gateways)
				}
			}
		})
	}

	tr.awaitWrites()
	tr.random.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	for _, name := range names {
		t.Log(time.Now().Format(time.StampMilli), name)
		faults[name](tr)
		tr.awaitRecovery()
	}
	stopClients()
	clients.Wait()
	for i := 0; i < len(tr.history.bans); i += 1 + len(tr.history.bans)/300 {
		tr.history.try(tr.history.bans[i], gateways)
	}

	// What a new server finds, with the old ones dead, is what Redis holds.
	for _, s := range tr.servers {
		s.Kill()
	}
	last := newServer("c")
	rig.StartAll(last)
	return tr.history.violations(t, last.Records())
}

func TestFaultsLoseNothingAndReviveNothing(t *testing.T) {
	for name, start := range map[string]func(testing.TB) *rig.Topology{"standalone": rig.Standalone, "sentinel": rig.Sentinel, "cluster": rig.Cluster} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for kind, cases := range runTrial(t, start(t), rig.Binary, slices.Sorted(maps.Keys(faults))) {
				t.Errorf("seed %d: %d %s, such as %s", *seed, len(cases), kind, cases[0])
			}
		})
	}
}

func TestTheFaultTestCatchesAStoreThatDoesNotWriteBack(t *testing.T) {
	dir, source := t.TempDir(), filepath.Join(filepath.Clean(proc.Root()), "internal/store/redisstore/mirror.go")
	const line = "if found[standingAt] == same {"
	text := lab.ReadFile(t, source)
	if strings.Count(text, line) != 1 {
		t.Fatal("the line to break has moved")
	}
	overlay := lab.Must(json.Marshal(claims{"Replace": claims{source: dir + "/mirror.go"}}))
	lab.Check(t, os.WriteFile(dir+"/mirror.go", []byte(strings.Replace(text, line, "if found != nil {", 1)), 0o600))
	lab.Check(t, os.WriteFile(dir+"/overlay.json", overlay, 0o600))
	lab.Check(t, rig.Build(proc.Root(), dir+"/rescind", "./cmd/rescind", "-overlay", dir+"/overlay.json"))

	found := runTrial(t, rig.Standalone(t), dir+"/rescind", []string{"flush Redis while a server is down", "flush Redis while a server is down"})
	if t.Logf("%d lost, %d revived", len(found["lost"]), len(found["revived"])); len(found["lost"]) == 0 || len(found["revived"]) == 0 {
		t.Error("the checker missed it")
	}
}
