// Package redisstore is the store that several servers share.
//
// Each server keeps a mirror of all records, and holds one conversation with Redis: a
// series of exchanges (exchange.lua) that carry its writes and bring everyone else's.
// Reads come from the mirror. When Redis proves to have lost something, the server reads
// it afresh, and writes back whatever the mirror has and Redis lacks.
package redisstore

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/redisclient"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

const callTimeout = redisclient.Timeout

var errNotConnected = errors.New("there is no connection to Redis")

// Store implements store.Store.
type Store struct {
	store.Queue
	config config.Redis
	log    *slog.Logger
	mirror *mirror
	client atomic.Pointer[rueidis.Client] // Nil between connections.
	// wanted is config with the latest credentials.
	wanted atomic.Pointer[config.Redis]
	fault  atomic.Pointer[store.Fault]
}

// New returns a store that connects when it is run, and goes on trying.
func New(c config.Redis, log *slog.Logger) *Store {
	s := &Store{Queue: make(store.Queue), config: c, log: log, mirror: newMirror()}
	s.wanted.Store(&c)
	return s
}

// key shares one hash tag among all keys, so that a script can use them together in a cluster.
func (s *Store) key(name string) string {
	return s.config.Prefix + "{list}:" + name
}

// Get implements store.Store.
func (s *Store) Get(_ context.Context, id revocation.Digest) (*record.Record, error) {
	return s.mirror.get(id)
}

// Scan implements store.Store.
func (s *Store) Scan(_ context.Context, after *revocation.Digest, limit int) ([]*record.Record, error) {
	return s.mirror.scan(after, limit)
}

// Changes implements store.Store. It reads the log that servers follow.
func (s *Store) Changes(ctx context.Context, from, to store.Position, limit int) ([]*record.Record, store.Position, error) {
	if _, err := strconv.ParseUint(from.Mark, 10, 64); err != nil {
		return nil, from, store.ErrNoHistory
	}
	var entries []rueidis.XRangeEntry
	err := s.use(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		entries, err = c.Do(ctx, c.B().Xrange().Key(s.key("log")).Start(logID(from)).End(logID(to)).Count(int64(limit)+1).Build()).AsXRange()
		return err
	})
	if err != nil {
		return nil, from, err
	}
	if len(entries) == 0 || entries[0].ID != logID(from) {
		return nil, from, store.ErrNoHistory
	}
	records := make([]*record.Record, len(entries)-1)
	for i, entry := range entries[1:] {
		if records[i], err = record.Decode([]byte(entry.FieldValues["record"])); err != nil {
			return nil, from, store.ErrNoHistory
		}
	}
	return records, place{from.Epoch, entries[len(entries)-1].ID}.position(), nil
}

// Fault implements store.Store.
func (s *Store) Fault() *store.Fault {
	return s.fault.Load()
}

// Close implements store.Store. Run has closed the connections.
func (s *Store) Close() error {
	return nil
}

// swapScript returns the value that it found.
var swapScript = rueidis.NewLuaScript(`
local actual = redis.call('GET', KEYS[1]) or ''
if actual == ARGV[1] then
  redis.call('SET', KEYS[1], ARGV[2])
  if ARGV[3] ~= '0' then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end
end
return actual`)

// Swap implements store.Store.
func (s *Store) Swap(ctx context.Context, name string, ttl time.Duration, change func([]byte) ([]byte, error)) ([]byte, error) {
	key := s.key("value:" + name)
	old, err := s.call(ctx, func(ctx context.Context, c rueidis.Client) rueidis.RedisResult {
		return c.Do(ctx, c.B().Get().Key(key).Build())
	})
	for err == nil {
		next, refusal := change(append([]byte(nil), old...))
		if refusal != nil || next == nil {
			return []byte(old), refusal
		}
		expected := old
		old, err = s.call(ctx, func(ctx context.Context, c rueidis.Client) rueidis.RedisResult {
			return swapScript.Exec(ctx, c, []string{key}, []string{expected, string(next), fmt.Sprint(ttl.Milliseconds())})
		})
		if err == nil && old == expected {
			return next, nil
		}
	}
	return nil, err
}

// call makes a call from outside Run that answers with text, or with nothing.
func (s *Store) call(ctx context.Context, do func(context.Context, rueidis.Client) rueidis.RedisResult) (string, error) {
	var text string
	err := s.use(ctx, func(ctx context.Context, c rueidis.Client) (err error) {
		if text, err = do(ctx, c).ToString(); rueidis.IsRedisNil(err) {
			return nil
		}
		return err
	})
	return text, err
}

func (s *Store) use(ctx context.Context, do func(context.Context, rueidis.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := errNotConnected
	if client := s.client.Load(); client != nil {
		err = do(ctx, *client)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	return nil
}
