package inproxy

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/demands"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/token"
)

const (
	// linger is how long a user counts after its context has ended. On every reload Traefik cancels
	// the old routers' context before it makes the new ones, and they serve until it is done.
	linger = 10 * time.Second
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
	followers = map[*sharedFollower]bool{}
	joins     int // Counts the users that have been added.
	running   = &sync.WaitGroup{}
)

// A sharedFollower serves several middlewares or listeners.
type sharedFollower struct {
	shell    *Shell
	follower *feed.Follower
	// settings are those in use, with their transport.
	settings  *checked
	transport *http.Transport
	// failing is set while its polls fail.
	failing *atomic.Bool
	stop    context.CancelFunc
	// users are the middlewares or listeners that use it, or lately did, by name.
	users    map[string]*user
	lastUsed time.Time
	// successor is the follower that a middleware has left this one for.
	successor *sharedFollower
	// replaced is set once it runs only to finish its work, with its successor's settings. It takes no more users.
	replaced bool
}

type user struct {
	ctx context.Context
	// settings are those that it wants this follower to have.
	settings *checked
	// route is nil unless it may have problems to report.
	route *demands.Route
	// order is highest for the newest user, and lastLive is when its context was last seen to go on.
	order    int
	lastLive time.Time
}

func newSharedFollower(shell *Shell, s *checked) *sharedFollower {
	shared := &sharedFollower{shell: shell, failing: &atomic.Bool{}, users: map[string]*user{}}
	shared.follower = feed.NewFollower(shared.configFor(s))
	return shared
}

func (shared *sharedFollower) configFor(s *checked) feed.Config {
	shared.settings = s
	shared.transport = &http.Transport{TLSClientConfig: s.tlsConfig(), IdleConnTimeout: time.Minute}
	shell := shared.shell
	return feed.Config{Servers: s.servers, Key: s.currentKey, Transport: shared.transport, Name: s.name, Type: shell.Type, Verify: shell.Verify, Report: shared.report}
}

func (shared *sharedFollower) report(problem error) {
	shared.failing.Store(problem != nil)
	if problem == nil {
		shared.shell.Log("rescind: following the feed again")
		return
	}
	shared.shell.Log("rescind: " + problem.Error())
}

// configureLocked keeps the follower's list, its open requests, and its place among the gateways.
func configureLocked(shared *sharedFollower, s *checked) {
	if old := shared.transport; s.id != shared.settings.id {
		shared.follower.Reconfigure(shared.configFor(s))
		old.CloseIdleConnections()
	}
}

// followerWithLocked returns the one that has these settings, or nil.
func followerWithLocked(s *checked) *sharedFollower {
	for shared := range followers {
		if shared.settings.id == s.id && !shared.replaced {
			return shared
		}
	}
	return nil
}

func hasList(shared *sharedFollower) bool {
	_, loaded := shared.follower.Checker().FreshUntil()
	return loaded
}

// addUserLocked gives the follower that user's settings. It replaces a user of the same name,
// whose context an old Traefik never ends.
func addUserLocked(shared *sharedFollower, name string, newest *user) {
	joins++
	newest.order = joins
	newest.lastLive = time.Now()
	shared.users[name] = newest
	shared.lastUsed = newest.lastLive
	configureLocked(shared, newest.settings)
}

// startLocked runs a new follower until it is no longer needed. Run is follow, or something that may lead to it.
func startLocked(shared *sharedFollower, run func(context.Context, *sharedFollower)) {
	if followers[shared] {
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	shared.stop = stop
	followers[shared] = true
	running.Add(1)
	go runAndClose(ctx, shared, run)
	go retireInTime(ctx, shared)
}

func runAndClose(ctx context.Context, shared *sharedFollower, run func(context.Context, *sharedFollower)) {
	run(ctx, shared)
	mu.Lock()
	shared.transport.CloseIdleConnections()
	mu.Unlock()
	running.Done()
}

func follow(ctx context.Context, shared *sharedFollower) {
	shared.follower.Run(ctx)
}
