package audit

import (
	"cmp"
	"hash/maphash"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
)

// An allowance bounds the events of one sort that one user can cause on this server in an hour,
// so that nobody can push other events out of the trail, or hold a webhook up.
type allowance struct {
	seed maphash.Seed

	mu    sync.Mutex
	since time.Time
	used  map[uint64]int
}

// keyOf is 0 for an event that no user has caused, or whose user is not known. Logouts of all
// devices have a limit of their own.
func (a *allowance) keyOf(e *Event) uint64 {
	user := cmp.Or(e.User, e.Session)
	if user == "" || e.Event == config.EventLogoutAll || (e.Actor != ByUser && e.Actor != BySessions && e.Actor != ByLearning) {
		return 0
	}
	return maphash.Comparable(a.seed, [...]string{e.Issuer, user, string(e.Event), e.Reason, e.Result})
}

// add counts more events like this one. It returns how many there have been, and when the count starts anew.
func (a *allowance) add(e *Event, more int) (used int, until time.Time) {
	key := a.keyOf(e)
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.since) >= time.Hour {
		a.since, a.used = time.Now(), map[uint64]int{}
	}
	if key != 0 && more > 0 {
		a.used[key] += more
	}
	return a.used[key], a.since.Add(time.Hour)
}
