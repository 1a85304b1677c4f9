package inproxy

import (
	"context"
	"net/http"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/demands"
)

// A Middleware is one of Traefik's. Those with the same Settings share a follower.
type Middleware struct {
	// Name stays the same when the middleware is edited.
	Name     string
	Settings *Settings
	// Route's problems are logged, and shown by "rescind gateways".
	Route *demands.Route
	// HandlerFor makes the handler that judges by one follower's checker. It must not wait.
	HandlerFor func(*check.Checker) http.HandlerFunc
}

// Serve returns a middleware's handler, and keeps it fed until ctx ends. It never waits. A new middleware
// answers 503 until its list has arrived, and an edited one goes on with its earlier list until then.
func Serve(ctx context.Context, shell *Shell, m *Middleware) (http.Handler, error) {
	s, err := m.Settings.checked(shell.Type)
	if err != nil {
		return nil, err
	}
	mu.Lock()
	defer mu.Unlock()
	handler := serveLocked(ctx, m, s, followerForLocked(shell, s))
	return handler, nil
}

func serveLocked(ctx context.Context, m *Middleware, s *checked, to *sharedFollower) http.HandlerFunc {
	from, route := servingLocked(m.Name), worthWatching(m.Route)
	leaveEditLocked(m.Name, to)
	addUserLocked(to, m.Name, &user{ctx: ctx, settings: s, route: route})
	if from == nil || from == to || !hasList(from) || hasList(to) {
		moveLocked(m.Name, from, to)
		startLocked(to, follow)
		return m.HandlerFor(to.follower.Checker())
	}
	addUserLocked(from, m.Name, &user{ctx: ctx, settings: from.settings, route: route})
	startLocked(to, tryThenFollow)
	return handlerDuring(beginEditLocked(m.Name, from, to), m.HandlerFor)
}

// Join returns the checker for a middleware's settings, and keeps it fed until ctx ends.
//
// Deprecated: Use Serve. After an edit, this checker has to load its list before it admits a token.
func Join(ctx context.Context, shell *Shell, name string, settings *Settings) (*check.Checker, error) {
	s, err := settings.checked(shell.Type)
	if err != nil {
		return nil, err
	}
	mu.Lock()
	defer mu.Unlock()
	from, to := servingLocked(name), followerForLocked(shell, s)
	addUserLocked(to, name, &user{ctx: ctx, settings: s})
	moveLocked(name, from, to)
	startLocked(to, follow)
	return to.follower.Checker(), nil
}

func followerForLocked(shell *Shell, s *checked) *sharedFollower {
	if shared := followerWithLocked(s); shared != nil {
		return shared
	}
	return newSharedFollower(shell, s)
}

// servingLocked returns the follower that has judged a middleware's requests so far, or nil.
func servingLocked(name string) *sharedFollower {
	if e := edits[name]; e != nil && !finishEditLocked(name, e) {
		return e.from
	}
	for shared := range followers {
		if shared.users[name] != nil {
			return shared
		}
	}
	return nil
}

// moveLocked takes a middleware off its earlier follower, which may be nil.
func moveLocked(name string, from, to *sharedFollower) {
	delete(edits, name)
	if from != nil && from != to {
		delete(from.users, name)
		from.successor = to
		to.successor = nil
	}
}
