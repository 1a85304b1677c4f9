package redisstore

import (
	"bytes"
	"sync"
	"time"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/revocation"
)

// Shards go by a digest's first bits, so they are in order too.
const shardCount = 1 << 14

// mirror is all that this server has ever seen of the records, and what it believes Redis
// to hold. Only Run changes it, and so may read it without the lock.
type mirror struct {
	mu     sync.RWMutex
	shards [shardCount]shard
	codec  codec
	// others has what Redis holds, where that is neither the copy nor nothing. Only Run reads it.
	others map[revocation.Digest]string
}

// A change is a compare-and-set of one record. An empty encoding means no record.
type change struct {
	id            revocation.Digest
	expected, new string
}

func newMirror() *mirror {
	m := &mirror{codec: codec{numbers: map[shape]uint64{}}, others: map[revocation.Digest]string{}}
	for i := range m.shards {
		m.shards[i].nextExpiry = revocation.Forever
	}
	return m
}

func shardIndex(id revocation.Digest) int {
	return int(id[0])<<6 | int(id[1])>>2
}

func (m *mirror) slotOf(id revocation.Digest) slot {
	_, found := m.shards[shardIndex(id)].find(id)
	return found
}

// writeBack returns the change that would give Redis this server's copy of a record.
func (m *mirror) writeBack(id revocation.Digest) change {
	if found := m.slotOf(id); found != nil {
		return m.writeBackOf(found)
	}
	return change{id: id}
}

func (m *mirror) writeBackOf(s slot) change {
	c := change{id: s.id(), expected: m.others[s.id()], new: m.codec.encoding(s.content())}
	if s[standingAt] == same {
		c.expected = c.new
	}
	return c
}

func (m *mirror) get(id revocation.Digest) (*record.Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if found := m.slotOf(id); found != nil {
		return m.codec.record(found.content())
	}
	return nil, nil
}

func (m *mirror) scan(after *revocation.Digest, limit int) ([]*record.Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	first := 0
	if after != nil {
		first = shardIndex(*after)
	}
	var page []*record.Record
	for i := first; i < shardCount && len(page) < limit; i++ {
		for _, s := range m.shards[i].all() {
			if len(page) == limit || (after != nil && bytes.Compare(s[:standingAt], after[:]) <= 0) {
				continue
			}
			r, err := m.codec.record(s.content())
			if err != nil {
				return nil, err
			}
			page = append(page, r)
		}
	}
	return page, nil
}

// learn takes note that Redis holds a record, whose encoding is given. It returns the
// merged record if that is news.
func (m *mirror) learn(id revocation.Digest, r *record.Record, stored string) (*record.Record, error) {
	old, next := m.writeBack(id).new, stored
	if old != "" && old != stored {
		known, err := m.get(id)
		if err != nil {
			return nil, err
		}
		r = record.Merge(known, r)
		next = string(r.Encode())
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if next == old {
		r = nil
	} else {
		s := &m.shards[shardIndex(id)]
		s.put(id, newSlot(id, same, r.Expires, m.codec.compact(r, next)))
		s.nextExpiry = min(s.nextExpiry, r.Expires)
	}
	m.setRedisStateLocked(id, stored, stored == next)
	return r, nil
}

// learnMissing takes note that Redis holds nothing for a record, or something unreadable.
// It reports whether the mirror has a copy to put there.
func (m *mirror) learnMissing(id revocation.Digest, stored string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.slotOf(id) == nil {
		return false
	}
	m.setRedisStateLocked(id, stored, false)
	return true
}

func (m *mirror) setRedisStateLocked(id revocation.Digest, stored string, agrees bool) {
	standing := same
	if delete(m.others, id); !agrees {
		if standing, m.shards[shardIndex(id)].owes = nothing, true; stored != "" {
			standing, m.others[id] = other, stored
		}
	}
	m.slotOf(id)[standingAt] = standing
}

// drop forgets a record, unless it has been prolonged since it was found expired.
func (m *mirror) drop(id revocation.Digest, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if found := m.slotOf(id); found != nil {
		if _, expires := found.content(); store.Expired(expires, now) {
			m.shards[shardIndex(id)].put(id, nil)
			delete(m.others, id)
		}
	}
}

// forgetRedisState forgets what Redis was believed to hold.
func (m *mirror) forgetRedisState() {
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(m.others)
	for i := range m.shards {
		for _, s := range m.shards[i].all() {
			s[standingAt], m.shards[i].owes = nothing, true
		}
	}
}

// upkeep returns about limit changes that bring Redis into line: write-backs of what it
// lacks, and removals of what has expired. It reports whether there are any write-backs.
func (m *mirror) upkeep(now time.Time, limit int) (changes []change, owes bool) {
	for i := range m.shards {
		s := &m.shards[i]
		if len(changes) >= limit || (!s.owes && !store.Expired(s.nextExpiry, now)) {
			owes = owes || s.owes
			continue
		}
		// The flags stay as they are until a later look finds the changes made.
		s.owes, s.nextExpiry = false, revocation.Forever
		for _, found := range s.all() {
			_, expires := found.content()
			s.nextExpiry = min(s.nextExpiry, expires)
			expired := store.Expired(expires, now)
			if !expired {
				if found[standingAt] == same {
					continue
				}
				s.owes, owes = true, true
			}
			if len(changes) < limit {
				next := m.writeBackOf(found)
				if expired {
					next.new = ""
				}
				changes = append(changes, next)
			}
		}
	}
	return changes, owes
}
