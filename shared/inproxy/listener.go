package inproxy

import (
	"context"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/check"
)

// handOver is how long a reload is drawn out for a listener that has to load a list anew.
const handOver = 5 * time.Second

// JoinFleet keeps a checker fed until ctx ends. It is for Envoy, whose filters have no names, and which keeps an edited
// one running beside its replacement. All filters whose servers are of one fleet share a follower,
// which has the newest one's settings.
//
// It gives use a checker at once. It may give it another later, when a server has answered.
func JoinFleet(ctx context.Context, shell *Shell, settings *Settings, use func(*check.Checker)) error {
	s, err := settings.checked(shell.Type)
	if err != nil {
		return err
	}
	chosen := &atomic.Value{}
	choose := func(shared *sharedFollower) {
		use(shared.follower.Checker())
		chosen.Store(shared.follower.Checker())
	}
	mu.Lock()
	shared, wasReady := followerOfListenerLocked(s), false
	for each := range followers {
		wasReady = wasReady || each.follower.Checker().Ready()
	}
	isKnown := shared != nil
	if !isKnown {
		shared = newSharedFollower(shell, s)
	}
	if choose(shared); isKnown || len(followers) == 0 {
		addListenerLocked(ctx, shared, s)
	} else {
		go joinOnceMet(ctx, shared, choose)
	}
	mu.Unlock()

	if wasReady {
		awaitHandOver(func() bool { return chosen.Load().(*check.Checker).Ready() })
	}
	return nil
}

// followerOfListenerLocked returns the one that a listener with these settings has, or nil.
func followerOfListenerLocked(s *checked) *sharedFollower {
	for shared := range followers {
		for _, each := range shared.users {
			if each.settings.id == s.id {
				return shared
			}
		}
	}
	return followerWithLocked(s)
}

func addListenerLocked(ctx context.Context, shared *sharedFollower, s *checked) {
	addUserLocked(shared, strconv.Itoa(joins), &user{ctx: ctx, settings: s})
	startLocked(shared, follow)
}

// joinOnceMet starts a new follower only if none that is running has its fleet.
func joinOnceMet(ctx context.Context, candidate *sharedFollower, choose func(*sharedFollower)) {
	met := candidate.follower.Meet(ctx)
	if candidate.transport.CloseIdleConnections(); !met {
		return
	}
	shared := withSameFleet(ctx, candidate)
	mu.Lock()
	defer mu.Unlock()
	if !followers[shared] {
		shared = candidate
	}
	addListenerLocked(ctx, shared, candidate.settings)
	choose(shared)
}

// withSameFleet returns a running follower, or nil. It has each ask again, in case the servers have only just started.
func withSameFleet(parent context.Context, candidate *sharedFollower) *sharedFollower {
	var others []*sharedFollower
	mu.Lock()
	for each := range followers {
		others = append(others, each)
	}
	mu.Unlock()
	ctx, cancel := context.WithTimeout(parent, handOver/2)
	defer cancel()
	for _, each := range others {
		if each.follower.SharesFleet(candidate.follower) || (each.follower.Meet(ctx) && each.follower.SharesFleet(candidate.follower)) {
			return each
		}
	}
	return nil
}

func awaitHandOver(isReady func() bool) {
	for start := time.Now(); !isReady() && time.Since(start) < handOver; {
		time.Sleep(10 * time.Millisecond)
	}
}
