package watch

import (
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

func (e entry) appendTo(shard []byte) []byte {
	return append(append(binary.AppendUvarint(shard, uint64(len(e.user))), e.user...), e.state...)
}

func (e entry) digest(column int) []byte {
	return e.state[1+column*digestSize:][:digestSize]
}

// appendEntries reports false if the shard is damaged.
func appendEntries(entries []entry, shard []byte, columns int) ([]entry, bool) {
	stateSize := 1 + columns*digestSize
	for len(shard) > 0 {
		length, width := binary.Uvarint(shard)
		if width <= 0 || length > uint64(len(shard)) {
			return nil, false
		}
		end := width + int(length) //nolint:gosec // It is no more than the shard's.
		if end+stateSize > len(shard) {
			return nil, false
		}
		entries, shard = append(entries, entry{shard[width:end], shard[end : end+stateSize]}), shard[end+stateSize:]
	}
	return entries, true
}
