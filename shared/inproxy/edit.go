package inproxy

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/throttle"
)

// An edit is a middleware on its way to new settings. Meanwhile it is a user of two followers: from, which
// has its earlier settings and judges its requests, and to, which has the new ones and no list yet.
//
// It ends in one of two ways. If no other middleware needs the earlier settings, from takes the new ones,
// and to never runs. Otherwise the middleware moves as soon as to has its list.
type edit struct {
	from, to *sharedFollower
	began    time.Time
	// stayed is set if it has ended in the first way.
	stayed *atomic.Bool
}

// edits are by the middleware's name.
var edits = map[string]*edit{}

// beginEditLocked returns the same edit for each router of a middleware, and for each reload until it ends.
func beginEditLocked(name string, from, to *sharedFollower) *edit {
	if edits[name] == nil {
		edits[name] = &edit{from: from, to: to, began: time.Now(), stayed: &atomic.Bool{}}
	}
	return edits[name]
}

// leaveEditLocked gives up a middleware's edit, unless that leads to the follower which it wants now.
func leaveEditLocked(name string, wanted *sharedFollower) {
	if e := edits[name]; e != nil && e.to != wanted {
		delete(e.to.users, name)
		delete(edits, name)
	}
}

// finishEditLocked moves a middleware whose new list has arrived, and reports whether it has.
func finishEditLocked(name string, e *edit) bool {
	if !hasList(e.to) {
		return false
	}
	moveLocked(name, e.from, e.to)
	return true
}

// finishEditsLocked ends the edits that lead away from a follower, if they are done or their middleware is gone.
func finishEditsLocked(from *sharedFollower) {
	for name, e := range edits {
		if e.from == from && !finishEditLocked(name, e) && from.users[name] == nil {
			leaveEditLocked(name, nil)
		}
	}
}

// handlerDuring looks for the new list on each request. So the earlier list judges none that comes
// after the new follower has confirmed a revocation. Once the edit has ended, it no longer looks.
func handlerDuring(e *edit, handlerFor func(*check.Checker) http.HandlerFunc) http.HandlerFunc {
	before, after := handlerFor(e.from.follower.Checker()), handlerFor(e.to.follower.Checker())
	current := &atomic.Value{}
	current.Store(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hasList(e.to) {
			current.Store(after)
			after(w, r)
			return
		}
		if e.stayed.Load() {
			current.Store(before)
		}
		before(w, r)
	}))
	return func(w http.ResponseWriter, r *http.Request) {
		current.Load().(http.HandlerFunc)(w, r)
	}
}

// tryThenFollow runs the follower that an edit has made. No server comes to wait for it until it is sure to be needed.
func tryThenFollow(ctx context.Context, to *sharedFollower) {
	if !to.follower.Meet(ctx) {
		return
	}
	to.failing.Store(false)
	// Other middlewares may have the same edit. If the reload takes longer than this, all of them move.
	throttle.Sleep(ctx, lookEvery)
	if ctx.Err() == nil && !passSettingsBack(to) {
		follow(ctx, to)
	}
}

// passSettingsBack gives a new follower's settings and users to the one that they have come from, which so keeps
// its list and its place among the gateways. It reports false if that has other users, or may have another fleet.
func passSettingsBack(to *sharedFollower) bool {
	mu.Lock()
	defer mu.Unlock()
	from := commonOriginLocked(to)
	if from == nil || len(from.users) != len(to.users) || !from.follower.SharesFleet(to.follower) {
		return false
	}
	for name, each := range to.users {
		from.users[name] = each
		edits[name].stayed.Store(true)
		delete(edits, name)
	}
	configureLocked(from, to.settings)
	delete(followers, to)
	to.stop()
	return true
}

// commonOriginLocked returns the follower that all of this one's users are on their way from, or nil.
func commonOriginLocked(to *sharedFollower) *sharedFollower {
	var from *sharedFollower
	for name := range to.users {
		e := edits[name]
		if e == nil || (from != nil && e.from != from) {
			return nil
		}
		from = e.from
	}
	return from
}
