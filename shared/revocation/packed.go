package revocation

import (
	"encoding/binary"
	"math"
	"strings"
)

// Entries are packed into strings, which the collector need not scan and which compiled code
// searches, even under Yaegi. A digest's first two bytes choose the bucket. Snapshots travel in
// this form, so it cannot change.
//
//	10 bytes  the rest of the digest
//	 4 bytes  Expires, in seconds and rounded up
//
// Most entries reject for good, or up to when they were made, and have never been lifted. Those
// are short, and end with:
//
//	6 bytes  Revoked, with upToRevoked set if that is the Bound too
//
// The others are long, and end with:
//
//	24 bytes  Bound, Revoked and Lifted
const (
	shortSize   = 20
	longSize    = 38
	expiresAt   = 10
	restAt      = 14
	upToRevoked = 1 << 47
)

// BucketCount is the number of parts that a list has.
const BucketCount = 1 << 16

// BucketOf returns the part of a list that a digest belongs to.
func BucketOf(digest Digest) int {
	return int(digest[0])<<8 | int(digest[1])
}

// pack returns a short entry if that holds it all, and otherwise a long one.
//
//nolint:gosec // Unpacking undoes each conversion.
func pack(entry Entry) string {
	var packed [longSize]byte
	size := longSize
	if (entry.Bound == Forever || entry.Bound == entry.Revoked) && entry.Lifted == 0 && entry.Revoked >= 0 && entry.Revoked < upToRevoked {
		size = shortSize
		if entry.Bound != Forever {
			entry.Revoked += upToRevoked
		}
		binary.BigEndian.PutUint64(packed[shortSize-8:], uint64(entry.Revoked))
	} else {
		binary.BigEndian.PutUint64(packed[restAt:], uint64(entry.Bound))
		binary.BigEndian.PutUint64(packed[restAt+8:], uint64(entry.Revoked))
		binary.BigEndian.PutUint64(packed[restAt+16:], uint64(entry.Lifted))
	}
	binary.BigEndian.PutUint32(packed[expiresAt:], inSeconds(entry.Expires))
	copy(packed[:], entry.Digest[2:])
	return string(packed[:size])
}

// inSeconds rounds up. Its greatest value, in the year 2106, stands for Forever.
func inSeconds(millis int64) uint32 {
	if millis >= 1000*math.MaxUint32 {
		return math.MaxUint32
	} else if millis < 0 {
		return 0
	}
	return uint32((millis + 999) / 1000)
}

// unpack takes one entry of the bucket with that index.
//
//nolint:gosec // It undoes pack's conversions.
func unpack(index int, text string) Entry {
	packed := []byte(text)
	entry := Entry{Bound: Forever, Expires: expiryOf(text)}
	binary.BigEndian.PutUint16(entry.Digest[:], uint16(index))
	copy(entry.Digest[2:], packed)
	if len(packed) == longSize {
		entry.Bound = int64(binary.BigEndian.Uint64(packed[restAt:]))
		entry.Revoked = int64(binary.BigEndian.Uint64(packed[restAt+8:]))
		entry.Lifted = int64(binary.BigEndian.Uint64(packed[restAt+16:]))
		return entry
	}
	revoked := int64(binary.BigEndian.Uint64(packed[shortSize-8:]) & (1<<48 - 1))
	entry.Revoked = revoked % upToRevoked
	if revoked >= upToRevoked {
		entry.Bound = entry.Revoked
	}
	return entry
}

// boundOf spares Yaegi the unpacking of the commonest entry, which rejects for good.
func boundOf(text string) int64 {
	if len(text) == shortSize && text[restAt] < upToRevoked>>40 {
		return Forever
	}
	return unpack(0, text).Bound
}

func expiryOf(text string) int64 {
	seconds := binary.BigEndian.Uint32([]byte(text[expiresAt:restAt]))
	if seconds == math.MaxUint32 {
		return Forever
	}
	return 1000 * int64(seconds)
}

// find returns where an entry starts among others of its size, or -1.
func find(entries string, size int, digest Digest) int {
	rest := string(digest[2:])
	for from := 0; from < len(entries); from += size - from%size {
		found := strings.Index(entries[from:], rest)
		if found < 0 {
			break
		}
		if from += found; from%size == 0 {
			return from
		}
	}
	return -1
}

// unexpired returns the entries that have not expired before now, and the earliest expiry among them.
func unexpired(entries string, size int, now int64) (kept string, next int64) {
	if entries == "" {
		return "", Forever
	}
	// Big-endian numbers sort as text does, which is far cheaper for the interpreter.
	limit := pack(Entry{Expires: now})[expiresAt:restAt]
	earliest := pack(Entry{Expires: Forever})
	for at := len(entries) - size; at >= 0; at -= size {
		if expiry := entries[at+expiresAt : at+restAt]; expiry < limit {
			entries = without(entries, size, at)
		} else if expiry < earliest[expiresAt:restAt] {
			earliest = entries[at:]
		}
	}
	return entries, expiryOf(earliest)
}

// without copies, so that what is dropped can be freed.
func without(entries string, size, at int) string {
	if at == 0 || at+size == len(entries) {
		return strings.Clone(entries[:at] + entries[at+size:])
	}
	return entries[:at] + entries[at+size:]
}
