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
	// lookEvery is how often a follower finds out whether it is still needed.
	lookEvery = 250 * time.Millisecond
)

// Traefik calls New for every router on every reload, so all that lasts is kept here.
var (
	mu        sync.Mutex
	followers = map[string]*sharedFollower{} // By settings.id.
	instances = map[string]*sharedFollower{} // By the middleware's name.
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
	// heir is the follower that a middleware has left this one for.
	heir *sharedFollower
}

// join returns the follower for a middleware's settings, and keeps it running until ctx ends.
func join(ctx context.Context, name string, s *settings) *feed.Follower {
	mu.Lock()
	previous := instances[name]
	wasReady := previous != nil && previous.follower.Checker().Ready()
	shared := followerForLocked(s, previous)
	instances[name] = shared
	shared.heir = nil
	if previous != nil && previous != shared {
		previous.heir = shared
	}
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
	return shared.follower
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

// run follows the feed for as long as there are routers, or requests that no other follower watches.
func run(shared *sharedFollower) {
	ctx, stop := context.WithCancel(context.Background())
	go follow(ctx, shared)
	for keepOrRetire(shared) {
		throttle.Sleep(ctx, lookEvery)
	}
	stop()
}

func follow(ctx context.Context, shared *sharedFollower) {
	shared.follower.Run(ctx)
	shared.transport.CloseIdleConnections()
}

// keepOrRetire reports whether the follower is still needed, and otherwise forgets it.
func keepOrRetire(shared *sharedFollower) bool {
	mu.Lock()
	defer mu.Unlock()
	if len(liveLocked(shared)) > 0 {
		shared.lastUsed = time.Now()
		return true
	}
	// Its own settings may no longer work, so its open streams pass to its last heir.
	last := shared
	for last.heir != nil {
		last = last.heir
	}
	open := last.follower.Checker().TakeOver(shared.follower.Checker())
	if (open > 0 && last == shared) || time.Since(shared.lastUsed) < linger {
		return true
	}
	delete(followers, shared.id)
	for name, each := range instances {
		if each == shared {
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
