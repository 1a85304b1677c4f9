package inproxy

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/token"
)

const (
	// linger is how long a follower outlives its last user. On every reload Traefik cancels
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
	instances = map[string]*sharedFollower{} // By the middleware's name.
	running   = &sync.WaitGroup{}
)

// A sharedFollower serves several routers or listeners.
type sharedFollower struct {
	shell    *Shell
	follower *feed.Follower
	// settings are those in use, with their transport.
	settings  *checked
	transport *http.Transport
	stop      context.CancelFunc
	// users are the routers or listeners that use it, or lately did. The newest is last.
	users    []user
	lastUsed time.Time
	// successor is the follower that a middleware has left this one for.
	successor *sharedFollower
}

type user struct {
	// name is the middleware's, if it has one.
	name     string
	ctx      context.Context
	settings *checked
}

func newSharedFollower(shell *Shell, s *checked) *sharedFollower {
	shared := &sharedFollower{shell: shell}
	shared.follower = feed.NewFollower(shared.configFor(s))
	return shared
}

func (shared *sharedFollower) configFor(s *checked) feed.Config {
	shared.settings = s
	shared.transport = &http.Transport{TLSClientConfig: s.tlsConfig(), IdleConnTimeout: time.Minute}
	shell := shared.shell
	return feed.Config{Servers: s.servers, Key: s.currentKey, Transport: shared.transport, Name: s.name, Type: shell.Type, Verify: shell.Verify, Report: shell.report}
}

// configureLocked keeps the follower's list, its open requests, and its place among the gateways.
func configureLocked(shared *sharedFollower, s *checked) {
	if old := shared.transport; s.id() != shared.settings.id() {
		shared.follower.Reconfigure(shared.configFor(s))
		old.CloseIdleConnections()
	}
}

// followerWithLocked returns the one that a user with these settings has, or nil.
func followerWithLocked(s *checked) *sharedFollower {
	for shared := range followers {
		for _, each := range shared.users {
			if each.settings.id() == s.id() {
				return shared
			}
		}
	}
	return nil
}

// addUserLocked gives the follower that user's settings, and starts it if it is new.
func addUserLocked(shared *sharedFollower, newest user) {
	shared.users = append(liveLocked(shared), newest)
	shared.lastUsed = time.Now()
	shared.successor = nil
	if configureLocked(shared, newest.settings); followers[shared] {
		return
	}
	following, stop := context.WithCancel(context.Background())
	shared.stop = stop
	followers[shared] = true
	running.Add(1)
	go follow(following, shared)
	go retireInTime(following, shared)
}

// removeUserLocked is for a middleware that is made anew. An old Traefik never ends the context of the one before.
func removeUserLocked(shared *sharedFollower, name string) {
	var others []user
	for _, each := range shared.users {
		if each.name != name {
			others = append(others, each)
		}
	}
	shared.users = others
}

func (s *Shell) report(problem error) {
	if problem == nil {
		s.Log("rescind: following the feed again")
		return
	}
	s.Log("rescind: " + problem.Error())
}

func liveLocked(shared *sharedFollower) []user {
	var live []user
	for _, each := range shared.users {
		if each.ctx.Err() == nil {
			live = append(live, each)
		}
	}
	return live
}

func follow(ctx context.Context, shared *sharedFollower) {
	shared.follower.Run(ctx)
	mu.Lock()
	shared.transport.CloseIdleConnections()
	mu.Unlock()
	running.Done()
}
