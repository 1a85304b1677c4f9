package revocation

import (
	"encoding/binary"
	"math"
	"strings"
)

// Most entries reject for good, or up to when they were made, and have never been lifted. Those are
// packed into 20 bytes each, in strings that the collector need not scan and that compiled
// code searches, even under Yaegi. A digest's first two bytes choose the bucket.
//
//	10 bytes  the rest of the digest
//	 4 bytes  Expires, in seconds and rounded up
//	 6 bytes  Revoked, with upToRevoked set if that is the Bound too
const (
	bucketCount = 1 << 16
	packedSize  = 20
	expiresAt   = 10
	revokedAt   = 14
	upToRevoked = 1 << 47
)

func packable(entry Entry) bool {
	return (entry.Bound == Forever || entry.Bound == entry.Revoked) && entry.Lifted == 0 && entry.Revoked >= 0 && entry.Revoked < upToRevoked && entry.Expires >= 0
}

func bucketOf(digest Digest) int {
	return int(digest[0])<<8 | int(digest[1])
}

func pack(entry Entry) string {
	var packed [packedSize]byte
	if entry.Bound != Forever {
		entry.Revoked += upToRevoked
	}
	binary.BigEndian.PutUint64(packed[packedSize-8:], uint64(entry.Revoked)) //nolint:gosec // It is not negative.
	binary.BigEndian.PutUint32(packed[expiresAt:], inSeconds(entry.Expires))
	copy(packed[:], entry.Digest[2:])
	return string(packed[:])
}

// inSeconds rounds up. Its greatest value, in the year 2106, stands for Forever.
func inSeconds(millis int64) uint32 {
	if millis >= 1000*math.MaxUint32 {
		return math.MaxUint32
	}
	return uint32((millis + 999) / 1000) //nolint:gosec // It fits.
}

// unpack takes text that starts with the entry.
func unpack(digest Digest, text string) Entry {
	packed := []byte(text[:packedSize])
	revoked := int64(binary.BigEndian.Uint64(packed[packedSize-8:]) & (1<<48 - 1))
	entry := Entry{Digest: digest, Bound: Forever, Expires: expiryOf(text), Revoked: revoked % upToRevoked}
	if revoked >= upToRevoked {
		entry.Bound = entry.Revoked
	}
	return entry
}

func expiryOf(text string) int64 {
	seconds := binary.BigEndian.Uint32([]byte(text[expiresAt:revokedAt]))
	if seconds == math.MaxUint32 {
		return Forever
	}
	return 1000 * int64(seconds)
}

// find returns where an entry starts in its bucket, or -1.
func find(bucket string, digest Digest) int {
	rest := string(digest[2:])
	for from := 0; from < len(bucket); from += packedSize - from%packedSize {
		found := strings.Index(bucket[from:], rest)
		if found < 0 {
			break
		}
		if from += found; from%packedSize == 0 {
			return from
		}
	}
	return -1
}

// sweepBucket returns the entries that have not expired before now, and the earliest expiry among them.
func sweepBucket(bucket string, now int64) (kept string, next int64) {
	// Big-endian numbers sort as text does, which is far cheaper for the interpreter.
	limit := pack(Entry{Expires: now})[expiresAt:revokedAt]
	earliest := pack(Entry{Expires: Forever})
	for at := len(bucket) - packedSize; at >= 0; at -= packedSize {
		if expiry := bucket[at+expiresAt : at+revokedAt]; expiry < limit {
			bucket = without(bucket, at)
		} else if expiry < earliest[expiresAt:revokedAt] {
			earliest = bucket[at:]
		}
	}
	return bucket, expiryOf(earliest)
}

// without copies, so that what is dropped can be freed.
func without(bucket string, at int) string {
	if at == 0 || at+packedSize == len(bucket) {
		return strings.Clone(bucket[:at] + bucket[at+packedSize:])
	}
	return bucket[:at] + bucket[at+packedSize:]
}
