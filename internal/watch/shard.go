package watch

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// Users are spread over shards by their ids. A shard is one stored value, so a change rewrites only a
// small part of the digests. It has one entry for each user, in the order of their ids:
//
//	the length of the id, as a uvarint, and the id
//	one byte, which is 1 if the user is banned
//	a digest for each column
//
// Stores keep this form. A change of it needs another prefix for the values' names.
const (
	shardCount = 256
	digestSize = 6
)

func shardOf(user []byte) int {
	return int(crc32.ChecksumIEEE(user) % shardCount)
}

// An entry points into a shard.
type entry struct {
	user []byte
	// state is the rest: the flag and the digests.
	state []byte
}

func (e entry) appendTo(data []byte) []byte {
	return append(append(binary.AppendUvarint(data, uint64(len(e.user))), e.user...), e.state...)
}

func (e entry) digest(column int) []byte {
	return e.state[1+column*digestSize:][:digestSize]
}

// firstEntry returns the one that data starts with, and its length. That is 0 if there is no whole one.
func firstEntry(data []byte, columns int) (entry, int) {
	length, width := binary.Uvarint(data)
	if width <= 0 || length > uint64(len(data)) {
		return entry{}, 0
	}
	idEnd := width + int(length) //nolint:gosec // It is no more than the data's.
	end := idEnd + 1 + columns*digestSize
	if end > len(data) {
		return entry{}, 0
	}
	return entry{data[width:idEnd], data[idEnd:end]}, end
}

// appendEntries reports false if the data is damaged.
func appendEntries(entries []entry, data []byte, columns int) ([]entry, bool) {
	for len(data) > 0 {
		e, length := firstEntry(data, columns)
		if length == 0 {
			return nil, false
		}
		entries, data = append(entries, e), data[length:]
	}
	return entries, true
}

// A shard is the stored entries, with a hash table to find a user among them. A map would take several times the memory.
type shard struct {
	data           []byte
	users, columns int
	// Each slot has the position of an entry plus one, or 0.
	slots []uint32
}

// newShard reports false if the data is damaged.
func newShard(data []byte, columns int) (shard, bool) {
	entries, isWhole := appendEntries(nil, data, columns)
	if !isWhole {
		return shard{}, false
	}
	s := shard{data: data, users: len(entries), columns: columns, slots: make([]uint32, 1+len(entries)*3/2)}
	for at := 0; at < len(data); {
		e, length := firstEntry(data[at:], columns)
		slot, _ := s.find(e.user)
		s.slots[slot], at = uint32(at+1), at+length
	}
	return s, true
}

// find returns a user's slot and entry. If the shard has no such user, the slot is a free one, and the entry is empty.
func (s *shard) find(user []byte) (slot int, e entry) {
	if s.slots == nil {
		return 0, entry{}
	}
	for slot = int(crc32.ChecksumIEEE(user)/shardCount) % len(s.slots); s.slots[slot] != 0; slot = (slot + 1) % len(s.slots) {
		if e = s.entryIn(slot); bytes.Equal(e.user, user) {
			return slot, e
		}
	}
	return slot, entry{}
}

func (s *shard) entryIn(slot int) entry {
	e, _ := firstEntry(s.data[s.slots[slot]-1:], s.columns)
	return e
}
