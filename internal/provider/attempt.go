package provider

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
)

// attempt makes one call, unless another server is making it, and stores what came of it.
func (c *Sender) attempt(ctx context.Context, r *record.Record) {
	again := time.Second
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if e := c.open[r.Digest()]; e != nil {
			if e.calling = false; e.Provider.Asked == r.Provider.Asked {
				e.notBefore = time.Now().Add(again)
			}
		}
		c.signalLocked()
	}()
	c.mu.Lock()
	l := c.lineLocked(r.Issuer)
	paused := l != nil && time.Now().Before(l.pausedUntil)
	c.mu.Unlock()
	if (paused && !overdue(r)) || !c.claim(ctx, r, lease) {
		return
	}

	err := errors.New("the policy no longer has a provider that takes this call")
	if l != nil && Ends(l.client.settings, r.Subject) {
		timed, cancel := context.WithTimeout(ctx, lease-time.Second)
		defer cancel()
		if err = l.client.end(timed, r); ctx.Err() == nil {
			c.with.Metrics.ProviderCalls.WithLabelValues(r.Issuer, metrics.Result(err == nil)).Inc()
			c.note(l, r, err)
		}
	}
	// The outcome is worth storing even at a shutdown. If that fails, the call is made again.
	ctx, stopping := context.WithoutCancel(ctx), ctx.Err() != nil
	if (err == nil || (!stopping && (isAboutID(err) || overdue(r)))) && c.settle(ctx, r, err) == nil {
		return // The lease stays, for the servers that have yet to hear of this.
	}
	c.claim(ctx, r, time.Millisecond)
}

// claim takes or renews the lease on one call, unless another server has it.
func (c *Sender) claim(ctx context.Context, r *record.Record, ttl time.Duration) bool {
	held, _ := store.Lease(ctx, c.with.Store, fmt.Sprint("telling:", r.ID(), ":", r.Provider.Asked), c.id, ttl) // The store logs its own outages.
	return held
}

// isAboutID reports whether the provider works, and objects to this one call.
func isAboutID(err error) bool {
	return errors.Is(err, errDots) || slices.Contains([]int{http.StatusBadRequest, http.StatusNotFound, http.StatusGone, http.StatusUnprocessableEntity}, StatusOf(err))
}

// note pauses the line after a fault of the provider's, for longer each time.
func (c *Sender) note(l *line, r *record.Record, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil || isAboutID(err) {
		if l.problem != "" {
			c.with.Log.Info("the provider answers again", "issuer", r.Issuer)
		}
		l.pause, l.problem = 0, ""
		return
	}
	if l.problem != err.Error() {
		c.with.Log.Warn("the provider could not be told; its calls wait, and are tried again", "issuer", r.Issuer, "error", err)
	}
	l.problem = err.Error()
	if e := c.open[r.Digest()]; e != nil {
		e.failures++
	}
	if now := time.Now(); now.After(l.pausedUntil) {
		l.pause = min(max(2*l.pause, 500*time.Millisecond), longestPause)
		l.pausedUntil = now.Add(l.pause)
		if refusal, ok := errors.AsType[*StatusError](err); ok {
			l.pausedUntil = now.Add(max(l.pause, refusal.retryAfter))
		}
	}
}

// settle stores that a call was made, or with an error that it is given up.
func (c *Sender) settle(ctx context.Context, r *record.Record, failure error) error {
	outcome := record.ProviderCall{Settled: r.Provider.Asked, At: time.Now().UnixMilli()}
	var e *audit.Event
	if failure != nil {
		outcome.Failure = audit.Shorten(failure.Error())
		e = audit.New(config.EventProviderFailed, audit.ByProvider)
		e.Add(r.Subject)
		e.Result = audit.Refused
		e.SetMetadata(map[string]string{"problem": outcome.Failure})
	}
	edit := store.Edit{ID: r.Digest(), Apply: func(old *record.Record) *record.Record {
		if old == nil {
			return nil
		}
		return record.Merge(old, &record.Record{Provider: outcome})
	}}
	_, err := c.with.Trail.Write(ctx, []store.Edit{edit}, func(store.Outcome) *audit.Event { return e })
	return err
}
