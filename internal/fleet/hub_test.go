package fleet

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
)

// These play the store's part, on synctest's clock.

var head = store.Position{Epoch: "e", Seq: 2, Mark: "m"}

func openHub(t *testing.T) *Hub {
	h := NewHub("a", nil, check.New(check.Hooks{}))
	lab.Check(t, h.SetPolicy(&policy.Policy{StaleAfter: time.Minute}, nil))
	h.opening = time.Now().Add(-time.Second)
	h.Advance(store.Progress{Position: head, AsOf: time.Now(), Settled: true})
	return h
}

func TestAServerThatIsMendingStaysFreshUnlessItHasLapsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHub(t)
		for _, silence := range []time.Duration{50 * time.Second, 50 * time.Second, 61 * time.Second} {
			time.Sleep(silence)
			h.Advance(store.Progress{Position: head, AsOf: time.Now(), Recovering: true})
			if until, _ := h.checker.FreshUntil(); until.After(time.Now()) != (silence < time.Minute) {
				t.Errorf("after %v, it is fresh for %v", silence, time.Until(until))
			}
		}
	})
}

func TestAWriteDoesNotWaitForAGatewayThatHasMissedItsHeartbeats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHub(t)
		peers := []store.Report{{At: time.Now(), Server: store.Gateway{ID: "b", Name: "dead", Heard: time.Now(), Lease: time.Now().Add(time.Minute)}}}
		for _, want := range []time.Duration{time.Second, time.Second, time.Second, 0, 0} {
			h.Advance(store.Progress{Position: head, AsOf: time.Now(), Peers: peers, Settled: true})
			start := time.Now()
			if c, confirmed := h.Confirm(t.Context(), head, nil, time.Second); confirmed || len(c.Pending) != 1 || time.Since(start) != want {
				t.Errorf("got %+v after %v, want %v", c, time.Since(start), want)
			}
		}
	})
}
