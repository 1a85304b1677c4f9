package inproxy

import (
	"time"

	"github.com/rescind/rescind/shared/demands"
)

const (
	// problemLasts is how long a problem is still shown once it has been mended.
	problemLasts = 2 * time.Second
	// slowEdit is how long new settings may take before that is a problem.
	slowEdit = 3 * time.Second
)

// logged has the time when each problem was last seen, so that it is logged once, and not on every reload.
var logged = map[string]time.Time{}

// worthWatching returns nil for a route that can have no problem. Most are such, and there may be thousands.
func worthWatching(route *demands.Route) *demands.Route {
	if route == nil || (route.Unknown == nil && route.Wrong == nil && (route.Demands == nil || route.Demands.Issuers == nil)) {
		return nil
	}
	return route
}

func reportRouteLocked(shared *sharedFollower, name string, route *demands.Route) {
	for _, problem := range route.Problems("the middleware "+name, shared.follower.Checker().Policy()) {
		reportLocked(shared, problem)
	}
}

func reportSlowEditsLocked(from *sharedFollower) {
	for name, e := range edits {
		if e.from == from && time.Since(e.began) > slowEdit && from.users[name].ctx.Err() == nil {
			reportLocked(from, "the middleware "+name+" goes on with its earlier settings, because its new ones have brought no list; see Traefik's log")
		}
	}
}

// reportLocked has a follower show a problem. Call it again for as long as that lasts.
func reportLocked(shared *sharedFollower, problem string) {
	shared.follower.Checker().NoteProblem(problem, problemLasts)
	if logged[problem].IsZero() {
		shared.shell.Log("rescind: " + problem)
	}
	logged[problem] = time.Now()
}

func forgetMendedLocked() {
	for problem, seen := range logged {
		if time.Since(seen) > problemLasts {
			delete(logged, problem)
		}
	}
}
