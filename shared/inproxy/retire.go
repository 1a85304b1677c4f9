package inproxy

import (
	"context"
	"time"

	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/throttle"
)

// retireInTime stops a follower that has no users, owes no write, and has no requests that no other follower watches.
func retireInTime(ctx context.Context, shared *sharedFollower) {
	for ctx.Err() == nil && keepOrRetire(shared) {
		throttle.Sleep(ctx, lookEvery)
	}
	shared.stop()
}

// keepOrRetire reports whether the follower is still needed, and otherwise forgets it.
func keepOrRetire(shared *sharedFollower) bool {
	mu.Lock()
	defer mu.Unlock()
	if !followers[shared] {
		return false
	}
	newest := reviewUsersLocked(shared)
	if newest != nil {
		shared.lastUsed = time.Now()
		shared.successor = nil
		configureLocked(shared, newest.settings)
	}
	finishEditsLocked(shared)
	reportSlowEditsLocked(shared)
	forgetMendedLocked()
	// A user whose context has ended may be about to be made anew, so it still counts.
	if len(shared.users) > 0 {
		return true
	}
	if handOverLocked(shared) > 0 || time.Since(shared.lastUsed) < linger || shared.follower.Checker().Owed() > 0 {
		return true
	}
	delete(followers, shared)
	return false
}

// reviewUsersLocked reports the problems of the live users, and forgets those that are long gone.
// It returns the newest that is live, or nil.
func reviewUsersLocked(shared *sharedFollower) *user {
	var newest *user
	now := time.Now()
	for name, each := range shared.users {
		if each.ctx.Err() != nil {
			if now.Sub(each.lastLive) > linger {
				delete(shared.users, name)
			}
			continue
		}
		each.lastLive = now
		if newest == nil || each.order > newest.order {
			newest = each
		}
		if each.route != nil {
			reportRouteLocked(shared, name, each.route)
		}
	}
	return newest
}

// handOverLocked has the last successor of a follower without users watch its open requests too.
// It returns how many of their tokens still need the follower itself.
func handOverLocked(shared *sharedFollower) int {
	last := shared
	for last.successor != nil {
		last = last.successor
	}
	if !followers[last] {
		last = shared
	}
	// Without a successor, this only counts them.
	open := last.follower.Checker().TakeOver(shared.follower.Checker())
	worksForAnotherFleet := !shared.replaced && !shared.failing.Load() && !shared.follower.SharesFleet(last.follower)
	if last == shared || worksForAnotherFleet {
		return open
	}
	// Its own settings may no longer work, and it has yet to confirm writes, make those that it owes, and say goodbye.
	shared.replaced = true
	configureLocked(shared, last.settings)
	return 0
}

// Leave tells the servers that the proxy is shutting down. Until it has, its followers go on serving.
func Leave() {
	mu.Lock()
	defer mu.Unlock()
	for shared := range followers {
		go leave(shared.follower)
	}
}

func leave(follower *feed.Follower) {
	follower.Leave()
}

// Quit is for a proxy that serves no more requests. It returns once the servers have been told.
func Quit() {
	mu.Lock()
	for shared := range followers {
		shared.stop()
	}
	mu.Unlock()
	running.Wait()
}
