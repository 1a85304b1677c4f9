package action

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"sync"
	"time"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/throttle"
)

// Behind Envoy's ext_proc, a request is known only to the server that waits for its reply. So that server
// stores its intent first, and renews it while it waits. Any server takes one that has lapsed for an unknown outcome.

const (
	intentLease = 5 * time.Second
	tendEvery   = time.Second
	// maxIntents bounds the stored value. Requests without a caller get half of the room.
	maxIntents = 256
)

type intent struct {
	Lapses  time.Time `json:"lapses"`
	Request *watched  `json:"request"`
}

// intents are this server's. Its lock also keeps its own writes from competing.
type intents struct {
	mu sync.Mutex
	// open is true while the request is under way, and false until its intent is gone from the store.
	open map[string]bool
}

// editIntents renews this server's intents, drops those that it has concluded, and applies an edit.
func (a *Actions) editIntents(ctx context.Context, edit func(all map[string]intent)) error {
	ctx, cancel := context.WithTimeout(ctx, tendEvery)
	defer cancel()
	a.intents.mu.Lock()
	defer a.intents.mu.Unlock()
	_, err := a.with.Store.Swap(ctx, "intents", 0, func(stored []byte) ([]byte, error) {
		old := map[string]intent{}
		_ = json.Unmarshal(stored, &old) // There may be none.
		all := maps.Clone(old)
		for id, each := range all {
			if open, isOurs := a.intents.open[id]; each.Request == nil || (isOurs && !open) {
				delete(all, id)
			} else if isOurs && time.Until(each.Lapses) < intentLease-2*tendEvery {
				all[id] = intent{time.Now().Add(intentLease), each.Request}
			}
		}
		if edit(all); maps.Equal(all, old) {
			return nil, nil
		}
		return json.Marshal(all)
	})
	if err == nil {
		maps.DeleteFunc(a.intents.open, func(_ string, open bool) bool { return !open })
	}
	return err
}

func (i *intents) set(id string, open bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.open[id] = open
}

// Await is the hook of the server's own gateway; see check.Hooks. While the store is down, a request goes on without an intent.
func (a *Actions) Await(call *check.Call) (concluded func()) {
	w, err := a.vetWatched(call) // If that fails, so will the conclusion, which tells the client.
	if err != nil || a.with.Store.Fault() != nil {
		return nil
	}
	id := rand.Text()
	a.intents.set(id, true)
	_ = a.editIntents(context.Background(), func(all map[string]intent) { // The store logs its own outages.
		if len(all) < maxIntents/2 || (len(all) < maxIntents && w.Callers != nil) {
			all[id] = intent{time.Now().Add(intentLease), w.withoutBody()}
		}
	})
	return func() { a.dropIntent(id) }
}

// dropIntent is tried again by TendIntents.
func (a *Actions) dropIntent(id string) {
	a.intents.set(id, false)
	if a.with.Store.Fault() == nil {
		_ = a.editIntents(context.Background(), func(map[string]intent) {})
	}
}

// TendIntents renews this server's intents and concludes those that have lapsed, until the context ends.
func (a *Actions) TendIntents(ctx context.Context) {
	for ; ctx.Err() == nil; throttle.Sleep(ctx, tendEvery) {
		if !a.with.Config().Policy.HasRoute(func(r policy.Route) bool { return r.OnSuccess != nil }) {
			continue
		}
		var lapsed map[string]intent
		err := a.editIntents(ctx, func(all map[string]intent) {
			lapsed = map[string]intent{}
			for id, each := range all {
				if time.Now().After(each.Lapses) {
					lapsed[id], all[id] = each, intent{time.Now().Add(intentLease), each.Request} // If this server fails too, it lapses again.
				}
			}
		})
		for id, each := range lapsed {
			if err == nil && a.unknown(ctx, each.Request, check.ServerDied) == nil {
				a.dropIntent(id)
			}
		}
	}
}
