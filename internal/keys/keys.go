// Package keys fetches issuers' published keys and keeps them current.
package keys

import (
	"context"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/throttle"
	"github.com/rescind/rescind/shared/token"
)

const (
	// refetchEvery is all that a flood of unknown key ids can make an issuer bear.
	refetchEvery = 5 * time.Second
	// waitedTimeout applies when a request or a reload waits for the fetch.
	waitedTimeout     = 2 * time.Second
	backgroundTimeout = 15 * time.Second
	longestRetry      = 30 * time.Second
)

// Set holds the keys of several endpoints. It is safe for concurrent use.
type Set struct {
	changed func()
	log     *slog.Logger
	running sync.WaitGroup

	mu      sync.Mutex
	sources map[config.KeyEndpoint]*source
}

// State is what is known of an endpoint. A failed fetch leaves the keys as they were.
type State struct {
	Keys     []token.KeySpec
	Skipped  []string // Why each other key in the set is of no use.
	Metadata Metadata
	Fetched  time.Time // Zero until a fetch succeeds.
	Err      error     // Of the last fetch.
}

type source struct {
	endpoint  config.KeyEndpoint
	client    client
	refetches *throttle.Throttle
	stop      context.CancelFunc

	// These are guarded by Set.mu.
	state             State
	fetches, failures int
	// borrowed is set while all that it has came from the store.
	borrowed bool
}

// NewSet returns an empty set that calls changed whenever an endpoint's keys change.
func NewSet(changed func(), log *slog.Logger) *Set {
	return &Set{changed: changed, log: log, sources: map[config.KeyEndpoint]*source{}}
}

// Add starts to follow the endpoints that are new, and waits briefly for their keys.
func (s *Set) Add(endpoints []config.KeyEndpoint) {
	var first sync.WaitGroup
	defer first.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, endpoint := range endpoints {
		if s.sources[endpoint] != nil {
			continue
		}
		ctx, stop := context.WithCancel(context.Background())
		src := &source{endpoint: endpoint, client: newClient(endpoint), refetches: throttle.New(refetchEvery), stop: stop}
		for other, known := range s.sources {
			if other.JWKSURL == endpoint.JWKSURL && other.IssuerURL == endpoint.IssuerURL && other.Documents == endpoint.Documents && other.Team == endpoint.Team {
				src.state, src.borrowed = known.state, known.borrowed
			}
		}
		s.sources[endpoint] = src
		first.Add(1)
		s.running.Go(func() {
			ok := s.fetch(ctx, src, waitedTimeout, true)
			first.Done()
			s.refresh(ctx, src, ok)
		})
	}
}

// Keep stops following all but these endpoints.
func (s *Set) Keep(endpoints []config.KeyEndpoint) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for endpoint, src := range s.sources {
		if !slices.Contains(endpoints, endpoint) {
			src.stop()
			delete(s.sources, endpoint)
		}
	}
}

// Close stops all fetching.
func (s *Set) Close() {
	s.Keep(nil)
	s.running.Wait()
}

// State returns what is known of an endpoint.
func (s *Set) State(endpoint config.KeyEndpoint) State {
	s.mu.Lock()
	defer s.mu.Unlock()
	if src := s.sources[endpoint]; src != nil {
		return src.state
	}
	return State{}
}

// Fetches counts those of an endpoint.
func (s *Set) Fetches(endpoint config.KeyEndpoint) (good, bad int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if src := s.sources[endpoint]; src != nil {
		return src.fetches - src.failures, src.failures
	}
	return 0, 0
}

// Refetch fetches an endpoint's keys now, unless it did so too recently.
func (s *Set) Refetch(endpoint config.KeyEndpoint) {
	s.mu.Lock()
	src := s.sources[endpoint]
	s.mu.Unlock()
	if src != nil {
		src.refetches.Do("", func() { s.fetch(context.Background(), src, waitedTimeout, false) })
	}
}

// Renew fetches the keys of the endpoints that it follows, now. It is for operators, and has no limit.
func (s *Set) Renew(endpoints []config.KeyEndpoint) {
	var fetches sync.WaitGroup
	defer fetches.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, endpoint := range endpoints {
		if src := s.sources[endpoint]; src != nil {
			fetches.Go(func() { s.fetch(context.Background(), src, waitedTimeout, true) })
		}
	}
}

func (s *Set) refresh(ctx context.Context, src *source, ok bool) {
	for retry := time.Second; ; {
		pause := src.endpoint.Refresh
		if ok {
			retry = time.Second
		} else {
			pause, retry = min(pause, retry), min(2*retry, longestRetry)
		}
		if throttle.Sleep(ctx, pause); ctx.Err() != nil {
			return
		}
		ok = s.fetch(ctx, src, backgroundTimeout, true)
	}
}

func (s *Set) fetch(parent context.Context, src *source, timeout time.Duration, rediscover bool) bool {
	ctx, cancel := context.WithTimeout(parent, timeout)
	defer cancel()
	next := State{Fetched: time.Now(), Metadata: s.State(src.endpoint).Metadata}
	if src.endpoint.JWKSURL != "" {
		next.Metadata.JWKSURL = src.endpoint.JWKSURL
	} else if rediscover || next.Metadata.JWKSURL == "" {
		// If only discovery is down, the keys are still where they were.
		if metadata, err := discover(ctx, src.client, src.endpoint); err == nil || next.Metadata.JWKSURL == "" {
			next.Metadata, next.Err = metadata, err
		}
	}
	if next.Err == nil {
		next.Keys, next.Skipped, next.Err = fetchKeys(ctx, src.client, next.Metadata.JWKSURL)
	}
	if parent.Err() == nil && s.record(src, next) {
		s.log.Info("fetched keys", "from", redact(next.Metadata.JWKSURL), "keys", len(next.Keys), "skipped", next.Skipped)
		s.changed()
	}
	return next.Err == nil
}

// record keeps the result of a fetch, and reports whether it brought news.
func (s *Set) record(src *source, next State) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := src.state
	if src.fetches++; next.Err != nil {
		src.failures++
	}
	switch {
	case next.Fetched.Before(old.Fetched): // A later fetch was quicker.
		return false
	case next.Err != nil:
		if old.Err == nil {
			s.log.Warn("fetching keys failed; those already known keep working", "error", next.Err)
		}
		src.state.Err = next.Err
		return false
	}
	src.state, src.borrowed = next, false
	return old.Fetched.IsZero() || old.Metadata != next.Metadata || !reflect.DeepEqual(old.Keys, next.Keys)
}
