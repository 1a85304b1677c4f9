package source

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/throttle"
)

const (
	// lease is how soon another server takes over from one that has died.
	lease      = 6 * time.Second
	renewEvery = lease / 3
	retryPause = time.Second
)

// lead runs an adapter on one server at a time, until the context ends.
func (s *source) lead(ctx context.Context, follow func(*source, context.Context) error) {
	me := rand.Text()
	defer s.claim(context.WithoutCancel(ctx), me, time.Millisecond)
	for ; ctx.Err() == nil; throttle.Sleep(ctx, retryPause) {
		if !s.claim(ctx, me, lease) {
			continue
		}
		leading, resign := context.WithCancel(ctx)
		resigned := make(chan struct{})
		go func() {
			defer close(resigned)
			defer resign()
			for throttle.Sleep(leading, renewEvery); leading.Err() == nil && s.claim(leading, me, lease); {
				throttle.Sleep(leading, renewEvery)
			}
		}()
		if err := follow(s, leading); leading.Err() == nil {
			s.report(err)
		}
		resign()
		<-resigned
	}
}

// claim takes or renews the lease, unless another server has it.
func (s *source) claim(ctx context.Context, me string, ttl time.Duration) bool {
	held, err := store.Lease(ctx, s.with.Store, "lead:"+s.Name, me, ttl)
	if err != nil {
		if ctx.Err() == nil {
			s.report(err)
		}
		return false
	}
	s.note(func(h *Health) {
		if !held {
			h.State, h.Table = standby, nil
		} else if h.State == standby {
			h.State = waiting
		}
	})
	return held
}
