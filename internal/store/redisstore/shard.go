package redisstore

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/rescind/rescind/shared/revocation"
)

// A shard holds copies of records in one slice, in the order of their digests. So a copy costs
// little beyond its own bytes, and the collector has nothing to scan.
type shard struct {
	data []byte
	// owes is set if Redis may lack something here. nextExpiry is at or before the earliest.
	owes       bool
	nextExpiry int64
}

// A slot is one copy: its digest, a standing, the length of the rest, its expiry, and the record
// in compact form. It is valid until the shard changes.
type slot []byte

const (
	standingAt = len(revocation.Digest{})
	lengthAt   = standingAt + 1
)

// What Redis is believed to hold for a copy.
const (
	same byte = iota
	nothing
	other // See mirror.others.
)

func newSlot(id revocation.Digest, standing byte, expires int64, compact []byte) slot {
	rest := append(binary.AppendVarint(nil, expires), compact...)
	return append(binary.AppendUvarint(append(id[:], standing), uint64(len(rest))), rest...)
}

func (s slot) id() revocation.Digest {
	return revocation.Digest(s[:standingAt])
}

func (s slot) content() (compact []byte, expires int64) {
	_, width := binary.Uvarint(s[lengthAt:])
	expires, more := binary.Varint(s[lengthAt+width:])
	return s[lengthAt+width+more:], expires
}

// all gives each slot with its offset.
func (s *shard) all() iter.Seq2[int, slot] {
	return func(yield func(int, slot) bool) {
		for at := 0; at < len(s.data); {
			length, width := binary.Uvarint(s.data[at+lengthAt:])
			end := at + lengthAt + width + int(length) //nolint:gosec // newSlot wrote it.
			if !yield(at, s.data[at:end]) {
				return
			}
			at = end
		}
	}
}

// find returns a digest's slot, or nil, and the offset where that belongs.
func (s *shard) find(id revocation.Digest) (int, slot) {
	for at, found := range s.all() {
		if order := bytes.Compare(found[:standingAt], id[:]); order == 0 {
			return at, found
		} else if order > 0 {
			return at, nil
		}
	}
	return len(s.data), nil
}

// put replaces a digest's slot, or removes it if next is nil. It keeps less spare room than append would.
func (s *shard) put(id revocation.Digest, next slot) {
	at, old := s.find(id)
	if size := len(s.data) - len(old) + len(next); size > cap(s.data) || size < cap(s.data)*3/4 {
		s.data = append(append(append(slices.Grow([]byte(nil), size+size/32), s.data[:at]...), next...), s.data[at+len(old):]...)
	} else {
		s.data = slices.Replace(s.data, at, at+len(old), next...)
	}
}
