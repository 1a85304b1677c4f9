// Package source lets revocations arrive by themselves: from identity providers, from
// webhooks, and from data that an application already has. Each type of source is a small
// adapter that turns what it hears into facts for the service.
package source

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/keys"
	"github.com/rescind/rescind/internal/secret"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/throttle"
)

// lookEvery is how often the policy is looked at for sources to follow.
const lookEvery = 200 * time.Millisecond

// Needs are what Sources work with.
type Needs struct {
	Config  func() *config.Config
	Ready   func() bool
	Store   store.Store
	Checker *check.Checker
	Secret  *secret.Keeper
	Service *service.Service
	// Traits returns those that the fleet has lately seen in an issuer's tokens.
	Traits func(issuer string) map[revocation.Kind][]string
	Log    *slog.Logger
}

// Sources runs those of the policy in force. It is safe for concurrent use.
type Sources struct {
	with Needs
	keys *keys.Set

	mu     sync.Mutex
	health map[string]*Health
}

// New returns one server's sources.
func New(with Needs) *Sources {
	return &Sources{with: with, keys: keys.NewSet(func() {}, with.Log), health: map[string]*Health{}}
}

// A source is one that is configured, with all that its adapter needs.
type source struct {
	config.Source
	*Sources
	log *slog.Logger
}

func (ss *Sources) source(c config.Source) *source {
	return &source{Source: c, Sources: ss, log: ss.with.Log.With("source", c.Name)}
}

// followers are the adapters that ask. Each runs until its context ends or it fails.
var followers = map[config.SourceType]func(*source, context.Context) error{
	config.RedisKeys: (*source).followRedis,
	config.Postgres:  (*source).followTable,
	config.MySQL:     (*source).followTable,
	config.SQLite:    (*source).followTable,
	config.Keycloak:  (*source).followKeycloak,
}

// Run follows the sources that have to be asked, until the context ends.
func (ss *Sources) Run(ctx context.Context) {
	var following sync.WaitGroup
	defer ss.keys.Close()
	defer following.Wait()
	following.Go(func() { ss.readStreams(ctx) })
	type running struct {
		config.Source
		stop context.CancelFunc
	}
	byName := map[string]running{}
	for ; ctx.Err() == nil; throttle.Sleep(ctx, lookEvery) {
		wanted := ss.with.Config().Sources
		for name, old := range byName {
			if !slices.ContainsFunc(wanted, old.Equal) {
				old.stop()
				delete(byName, name)
			}
		}
		var endpoints []config.KeyEndpoint
		for _, c := range wanted {
			if c.Transmitter != "" {
				endpoints = append(endpoints, c.Endpoint)
			}
			if _, started := byName[c.Name]; !started && followers[c.Type] != nil && ss.with.Ready() {
				ctx, stop := context.WithCancel(ctx)
				byName[c.Name] = running{c, stop}
				following.Go(func() { ss.source(c).lead(ctx, followers[c.Type]) })
			}
		}
		ss.keys.Add(endpoints)
		ss.keys.Keep(endpoints)
	}
}

// take writes facts. An error is worth another try.
func (s *source) take(ctx context.Context, requestID string, facts []service.Fact) (service.Taken, error) {
	taken, err := s.with.Service.Take(ctx, service.Origin{Source: s.Name, Issuer: s.Issuer, RequestID: requestID}, facts)
	if taken.Changed > 0 || (requestID != "" && err == nil && taken.Fault == nil) {
		s.noteEvent(taken.Changed)
	}
	return taken, err
}

func (s *source) noteEvent(changes int) {
	s.note(func(h *Health) {
		h.Changes, h.LastEvent = h.Changes+changes, time.Now().UTC().Truncate(time.Millisecond)
	})
}

// Health is what one server knows of a source, since it started.
type Health struct {
	Name string            `json:"name"`
	Type config.SourceType `json:"type"`
	// State is one of the four below.
	State string `json:"state"`
	// LastEvent is that of the last good delivery, or of the last change that was found.
	LastEvent   time.Time `json:"last_event,omitzero"`
	Changes     int       `json:"changes"`
	Errors      int       `json:"errors"`
	LastError   string    `json:"last_error,omitempty"`
	LastErrorAt time.Time `json:"last_error_at,omitzero"`
	// Table is set while this server follows an SQL source, from its first reading on.
	Table *TableHealth `json:"table,omitempty"`

	stream streamState
}

// TableHealth says how closely an SQL source follows its table.
type TableHealth struct {
	LastReading time.Time `json:"last_reading"`
	// DelayMillis is how long a change can go unnoticed, at the present pace.
	DelayMillis int64 `json:"delay_ms"`
	// NextFullReading is set if there is a cursor. Only such a reading finds deleted rows.
	NextFullReading time.Time `json:"next_full_reading,omitzero"`
	// Users and WatchedSince are set if it has watch. Changes before that time may have been missed.
	Users        int       `json:"users,omitempty"`
	WatchedSince time.Time `json:"watched_since,omitzero"`
	Notes        []string  `json:"notes,omitempty"`

	idShapes []string
}

// Works reports whether the source's last delivery or round went well.
func (h Health) Works() bool {
	return h.State == working
}

// Fails reports whether the last delivery or round went wrong.
func (h Health) Fails() bool {
	return h.State == failing
}

const (
	waiting = "waiting" // For a first delivery or answer.
	working = "ok"
	failing = "failing"
	standby = "standby" // Another server follows the source.
)

// Health returns that of each source in the policy and in the scope.
func (ss *Sources) Health(scope *config.Scope) []Health {
	all := []Health{}
	for _, c := range ss.with.Config().Sources {
		if scope.Has(c.Issuer) {
			ss.source(c).note(func(h *Health) { all = append(all, h.withStream()) })
		}
	}
	slices.SortFunc(all, func(a, b Health) int { return strings.Compare(a.Name, b.Name) })
	return all
}

func (s *source) note(change func(*Health)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h := s.health[s.Name]; h == nil || h.Type != s.Type {
		s.health[s.Name] = &Health{Name: s.Name, Type: s.Type, State: waiting}
	}
	change(s.health[s.Name])
}

// report takes the result of a delivery or a poll. No error may hold any of a body or a row.
func (s *source) report(err error) {
	s.note(func(h *Health) {
		if err == nil {
			h.State = working
			return
		}
		// Anyone can send a bad delivery, so the log gets few.
		if h.State != failing || time.Since(h.LastErrorAt) > time.Minute {
			s.log.Warn("a source has a problem", "error", err)
		}
		h.State, h.LastError, h.LastErrorAt = failing, err.Error(), time.Now().UTC().Truncate(time.Millisecond)
		h.Errors++
	})
}

// firstVersion is that of a user who has never had theirs raised, and so needs no record.
func (s *source) firstVersion() int64 {
	if issuer := s.with.Config().Policy.Issuer(s.Issuer); issuer != nil {
		return issuer.FirstVersion
	}
	return 0
}
