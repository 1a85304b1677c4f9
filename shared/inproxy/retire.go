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
	if live := liveLocked(shared); len(live) > 0 {
		shared.lastUsed = time.Now()
		configureLocked(shared, live[len(live)-1].settings)
		return true
	}
	// Its own settings may no longer work. So its open streams pass to its last successor,
	// and it takes that one's settings for what it has left to say.
	last := shared
	for last.successor != nil {
		last = last.successor
	}
	// Without a successor, this only counts them.
	open := last.follower.Checker().TakeOver(shared.follower.Checker())
	if (open > 0 && last == shared) || time.Since(shared.lastUsed) < linger {
		return true
	}
	if shared.follower.SharesFleet(last.follower) {
		configureLocked(shared, last.settings)
	}
	if shared.follower.Checker().Owed() > 0 {
		return true
	}
	delete(followers, shared)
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
