package traefik_plugin

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"reflect"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// linger is how long a follower outlives its last router. On every reload Traefik cancels
	// the old routers' context before it calls New again, and they serve until it is done.
	linger = 10 * time.Second
	// handOver is how long that is drawn out for a middleware that has to load a list anew.
	handOver = 5 * time.Second
)

// Traefik calls New for every router on every reload, so all that lasts is kept here.
var (
	mu        sync.Mutex
	followers = map[string]*sharedFollower{} // By settings.id.
	instances = map[string]*instance{}       // By the middleware's name.
	watching  bool
)

// A sharedFollower serves the middlewares that have the same settings.
type sharedFollower struct {
	follower  *feed.Follower
	id        string
	transport *http.Transport
	// routers holds the context of each router that uses it, or lately did.
	routers  []context.Context
	lastUsed time.Time
}

// An instance is one middleware, through all edits of its settings.
type instance struct {
	shared *sharedFollower
	// inFlight maps the *context.CancelFunc of each admitted request to its verdict.
	inFlight *sync.Map
}

// join returns the follower for a middleware's settings, and keeps it running until ctx ends.
func join(ctx context.Context, name string, s *settings) (*feed.Follower, *sync.Map) {
	mu.Lock()
	own := instances[name]
	if own == nil {
		own = &instance{inFlight: &sync.Map{}}
		instances[name] = own
	}
	wasReady := own.shared != nil && own.shared.follower.Checker().Ready()
	shared := followerForLocked(s, own.shared)
	own.shared = shared
	shared.routers = append(liveLocked(shared), ctx)
	shared.lastUsed = time.Now()
	if !watching {
		watching = true
		stopping := make(chan os.Signal, 1)
		signal.Notify(stopping, os.Interrupt, sigterm())
		go leaveOn(stopping)
	}
	mu.Unlock()

	for start := time.Now(); wasReady && !shared.follower.Checker().Ready() && time.Since(start) < handOver; {
		time.Sleep(10 * time.Millisecond)
	}
	return shared.follower, own.inFlight
}

// followerForLocked gives new settings to the middleware's previous follower, which keeps its list,
// unless another middleware goes on with the old ones.
func followerForLocked(s *settings, previous *sharedFollower) *sharedFollower {
	if shared := followers[s.id()]; shared != nil {
		return shared
	}
	transport := &http.Transport{TLSClientConfig: s.tlsConfig(), IdleConnTimeout: time.Minute}
	config := feed.Config{Servers: s.servers, Key: s.currentKey, Transport: transport, Name: s.name, Type: "traefik", Report: report}
	shared := previous
	if previous != nil && len(liveLocked(previous)) == 0 {
		delete(followers, previous.id)
		previous.follower.Reconfigure(config)
		previous.transport.CloseIdleConnections()
	} else {
		shared = &sharedFollower{follower: feed.NewFollower(config)}
		go run(shared)
	}
	shared.id = s.id()
	shared.transport = transport
	followers[shared.id] = shared
	return shared
}

func liveLocked(shared *sharedFollower) []context.Context {
	var live []context.Context
	for _, ctx := range shared.routers {
		if ctx.Err() == nil {
			live = append(live, ctx)
		}
	}
	return live
}

// run follows the feed, and ends revoked requests, for as long as there are routers or open requests.
// However many of those there are, looking at them takes at most a tenth of one core.
func run(shared *sharedFollower) {
	ctx, stop := context.WithCancel(context.Background())
	go follow(ctx, shared)
	for open := 0; keepOrRetire(shared, open); {
		start := time.Now()
		open = 0
		for _, inFlight := range inFlightOf(shared) {
			open += endRevoked(shared.follower.Checker(), inFlight)
		}
		throttle.Sleep(ctx, inFlightEvery+10*time.Since(start))
	}
	stop()
}

func follow(ctx context.Context, shared *sharedFollower) {
	shared.follower.Run(ctx)
	shared.transport.CloseIdleConnections()
}

func inFlightOf(shared *sharedFollower) []*sync.Map {
	mu.Lock()
	defer mu.Unlock()
	var all []*sync.Map
	for _, each := range instances {
		if each.shared == shared {
			all = append(all, each.inFlight)
		}
	}
	return all
}

// keepOrRetire reports whether the follower is still needed, and otherwise forgets it.
func keepOrRetire(shared *sharedFollower, open int) bool {
	mu.Lock()
	defer mu.Unlock()
	for _, ctx := range shared.routers {
		if ctx.Err() == nil {
			shared.lastUsed = time.Now()
			return true
		}
	}
	if open > 0 || time.Since(shared.lastUsed) < linger {
		return true
	}
	delete(followers, shared.id)
	for name, each := range instances {
		if each.shared == shared {
			delete(instances, name)
		}
	}
	return false
}

// leaveOn says goodbye for every follower. Traefik tells a plugin nothing of its shutdown,
// so the plugin listens for the same signals as Traefik does.
func leaveOn(stopping chan os.Signal) {
	<-stopping
	signal.Stop(stopping)
	mu.Lock()
	defer mu.Unlock()
	for _, shared := range followers {
		go leave(shared.follower)
	}
}

func leave(follower *feed.Follower) {
	follower.Leave()
}

// sigterm returns syscall.SIGTERM, which a plugin cannot name without useUnsafe.
func sigterm() os.Signal {
	number := reflect.New(reflect.TypeOf(os.Interrupt)).Elem()
	number.SetInt(15)
	return number.Interface().(os.Signal)
}

// report writes to standard error, which Traefik logs. It shows standard output only at
// debug level.
func report(problem error) {
	if problem == nil {
		fmt.Fprintln(os.Stderr, "rescind: following the feed again")
		return
	}
	fmt.Fprintln(os.Stderr, "rescind:", problem)
}
