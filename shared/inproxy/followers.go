package inproxy

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/throttle"
	"github.com/rescind/rescind/shared/token"
)

const (
	// linger is how long a follower outlives its last user. On every reload Traefik cancels
	// the old routers' context before it makes the new ones, and they serve until it is done.
	linger = 10 * time.Second
	// handOver is how long that is drawn out for a middleware that has to load a list anew.
	handOver = 5 * time.Second
	// lookEvery is how often a follower finds out whether it is still needed.
	lookEvery = 250 * time.Millisecond
)

// A Shell is what differs between the proxies.
type Shell struct {
	// Type is shown by "rescind gateways".
	Type   string
	Verify token.Verifier
	// Log takes a line for the proxy's log.
	Log func(line string)
}

// A proxy makes its middlewares anew on every reload, so all that lasts is kept here.
var (
	mu        sync.Mutex
	followers = map[string]*sharedFollower{} // By checked.id.
	instances = map[string]*sharedFollower{} // By the middleware's name.
	running   = &sync.WaitGroup{}
)

// A sharedFollower serves the middlewares that have the same settings.
type sharedFollower struct {
	follower  *feed.Follower
	id        string
	transport *http.Transport
	stop      context.CancelFunc
	// routers holds the context of each router or listener that uses it, or lately did.
	routers  []context.Context
	lastUsed time.Time
	// successor is the follower that a middleware has left this one for.
	successor *sharedFollower
}

// Join returns the checker for a middleware's settings, and keeps it fed until ctx ends. At first it does
// not wait for a server: until the list has arrived, requests get 503.
func Join(ctx context.Context, shell *Shell, name string, settings *Settings) (*check.Checker, error) {
	s, err := settings.checked(shell.Type)
	if err != nil {
		return nil, err
	}
	mu.Lock()
	previous := instances[name]
	wasReady := previous != nil && previous.follower.Checker().Ready()
	shared := followerForLocked(shell, s, previous)
	instances[name] = shared
	shared.successor = nil
	if previous != nil && previous != shared {
		previous.successor = shared
	}
	shared.routers = append(liveLocked(shared), ctx)
	shared.lastUsed = time.Now()
	mu.Unlock()

	for start := time.Now(); wasReady && !shared.follower.Checker().Ready() && time.Since(start) < handOver; {
		time.Sleep(10 * time.Millisecond)
	}
	return shared.follower.Checker(), nil
}

// followerForLocked gives new settings to the middleware's previous follower, which keeps its list,
// unless another middleware goes on with the old ones.
func followerForLocked(shell *Shell, s *checked, previous *sharedFollower) *sharedFollower {
	if shared := followers[s.id()]; shared != nil {
		return shared
	}
	transport := &http.Transport{TLSClientConfig: s.tlsConfig(), IdleConnTimeout: time.Minute}
	config := feed.Config{Servers: s.servers, Key: s.currentKey, Transport: transport, Name: s.name, Type: shell.Type, Verify: shell.Verify, Report: shell.report}
	shared := previous
	if previous != nil && len(liveLocked(previous)) == 0 {
		delete(followers, previous.id)
		previous.follower.Reconfigure(config)
		previous.transport.CloseIdleConnections()
	} else {
		ctx, stop := context.WithCancel(context.Background())
		shared = &sharedFollower{follower: feed.NewFollower(config), stop: stop}
		running.Add(1)
		go follow(ctx, shared)
		go retireInTime(ctx, shared)
	}
	shared.id = s.id()
	shared.transport = transport
	followers[shared.id] = shared
	return shared
}

func (s *Shell) report(problem error) {
	if problem == nil {
		s.Log("rescind: following the feed again")
		return
	}
	s.Log("rescind: " + problem.Error())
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

// retireInTime stops a follower that has no routers, and no requests that no other follower watches.
func retireInTime(ctx context.Context, shared *sharedFollower) {
	for ctx.Err() == nil && keepOrRetire(shared) {
		throttle.Sleep(ctx, lookEvery)
	}
	shared.stop()
}

func follow(ctx context.Context, shared *sharedFollower) {
	shared.follower.Run(ctx)
	mu.Lock()
	shared.transport.CloseIdleConnections()
	mu.Unlock()
	running.Done()
}

// keepOrRetire reports whether the follower is still needed, and otherwise forgets it.
func keepOrRetire(shared *sharedFollower) bool {
	mu.Lock()
	defer mu.Unlock()
	if len(liveLocked(shared)) > 0 {
		shared.lastUsed = time.Now()
		return true
	}
	// Its own settings may no longer work, so its open streams pass to its last successor.
	last := shared
	for last.successor != nil {
		last = last.successor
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

// Leave tells the servers that the proxy is shutting down. Until it has, its followers go on serving.
func Leave() {
	mu.Lock()
	defer mu.Unlock()
	for _, shared := range followers {
		go leave(shared.follower)
	}
}

func leave(follower *feed.Follower) {
	follower.Leave()
}

// Quit is for a proxy that serves no more requests. It returns once the servers have been told.
func Quit() {
	mu.Lock()
	for _, shared := range followers {
		shared.stop()
	}
	mu.Unlock()
	running.Wait()
}
