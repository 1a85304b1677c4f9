package source

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/throttle"
)

// A route with read can reach any server, and only one follows the source. So requests for a reading wait in
// one value of the store. There they also outlast the death of that server.

const (
	// The leader looks for requests so often, and a request for its answer.
	requestsEvery = 50 * time.Millisecond
	// maxRequests bounds those that wait. An answered one that nobody takes is dropped after answersLast.
	maxRequests = 256
	answersLast = 10 * time.Second
	// writesLast is how long a reading's write is part of the answers, in case a poll found the change first.
	writesLast = time.Minute
)

type request struct {
	// ID is "" if nobody waits for the answer.
	ID string `json:"id,omitempty"`
	// User is "" for all.
	User     string    `json:"user,omitempty"`
	Answer   *Outcome  `json:"answer,omitempty"`
	Answered time.Time `json:"answered,omitzero"`
}

// Outcome is that of a reading.
type Outcome struct {
	// Complete is set if every change before the reading has been found, and stored. A watch knows only those after Since.
	Complete bool      `json:"complete"`
	Since    time.Time `json:"since,omitzero"`
	// Position is that of the source's last write, and CutOff the time of its latest one. They are zero unless that is recent.
	Position store.Position `json:"position,omitzero"`
	CutOff   int64          `json:"cut_off,omitempty"`
}

// editRequests stores what edit returns, unless that is the same. It returns the requests that stand.
func (ss *Sources) editRequests(ctx context.Context, source string, edit func([]request) []request) (requests []request, err error) {
	_, err = ss.with.Store.Swap(ctx, "read:"+source, time.Hour, func(stored []byte) ([]byte, error) {
		var old []request
		_ = json.Unmarshal(stored, &old) // There may be none.
		if requests = edit(slices.Clone(old)); slices.Equal(requests, old) {
			return nil, nil
		}
		return json.Marshal(requests)
	})
	return requests, err
}

// Read waits for a reading of an SQL source that begins after the call. With a user, their rows will do. If the
// context ends first, the outcome is not complete, and the reading is still made. An error says that it could not be asked for.
func (ss *Sources) Read(ctx context.Context, source, user string) (Outcome, error) {
	mine := request{ID: rand.Text(), User: user}
	isMine := func(r request) bool { return r.ID == mine.ID }
	requests, err := ss.editRequests(context.WithoutCancel(ctx), source, func(all []request) []request {
		all = slices.DeleteFunc(all, func(r request) bool { return r.Answer != nil && time.Since(r.Answered) > answersLast })
		if len(all) >= maxRequests {
			return all // The next poll has to do.
		}
		return append(all, mine)
	})
	for err == nil && slices.ContainsFunc(requests, isMine) {
		if throttle.Sleep(ctx, requestsEvery); ctx.Err() != nil {
			break
		}
		// A failure here leaves the request as it is.
		requests, _ = ss.editRequests(ctx, source, func(all []request) []request {
			if i := slices.IndexFunc(all, isMine); i >= 0 && all[i].Answer != nil {
				mine = all[i]
				return slices.Delete(all, i, i+1)
			}
			return all
		})
	}
	if mine.Answer == nil {
		return Outcome{}, err
	}
	return *mine.Answer, nil
}

// Ask has a reading made soon, and does not wait for it. Anyone can cause such calls, so they get only part of the room.
func (ss *Sources) Ask(ctx context.Context, source, user string) error {
	_, err := ss.editRequests(ctx, source, func(all []request) []request {
		if len(all) >= maxRequests/2 || slices.Contains(all, request{User: user}) {
			return all
		}
		return append(all, request{User: user})
	})
	return err
}

// openRequests returns those without an answer. The store logs its own outages.
func (t *table) openRequests(ctx context.Context) []request {
	if !t.with.Config().Policy.HasRoute(func(r policy.Route) bool { return r.OnSuccess != nil && slices.Contains(r.OnSuccess.Read, t.Name) }) {
		return nil
	}
	requests, _ := t.editRequests(ctx, t.Name, func(all []request) []request { return all })
	return slices.DeleteFunc(requests, func(r request) bool { return r.Answer != nil })
}

// usersOf returns nil if any request is for all users.
func usersOf(requests []request) (users []string) {
	for _, r := range requests {
		if r.User == "" {
			return nil
		}
		users = append(users, r.User)
	}
	return users
}

// answer leaves the requests open if the store fails, and they get another reading.
func (t *table) answer(ctx context.Context, requests []request, complete bool) {
	if len(requests) == 0 {
		return
	}
	outcome := &Outcome{Complete: complete}
	if t.digests != nil {
		outcome.Since = t.digests.Since()
	}
	if time.Since(t.latestAt) < writesLast {
		outcome.Position, outcome.CutOff = t.latest.Position, t.latest.CutOff
	}
	_, _ = t.editRequests(ctx, t.Name, func(all []request) []request {
		for i := range all {
			if slices.Contains(requests, all[i]) {
				all[i].Answer, all[i].Answered = outcome, time.Now()
			}
		}
		return slices.DeleteFunc(all, func(r request) bool { return r.ID == "" && r.Answer != nil })
	})
}
