package revocation

import (
	"runtime"
	"strings"
	"sync"
)

// List is the set of entries that a gateway enforces. It is safe for concurrent use.
//
// Entries only ever merge into it and expire out of it. So no snapshot, replay or server
// that is behind can revive a token: only a lift can.
type List struct {
	// writing admits one writer, who may then read without mu. A writer works aside, and takes mu
	// only to swap one bucket, so loading or sweeping a long list never holds checks up.
	writing    sync.Mutex
	nextExpiry int64

	mu sync.RWMutex
	// Each bucket has its short entries and its long ones; see packed.go.
	short, long []string
	count       int
}

// NewList returns an empty list.
func NewList() *List {
	return &List{short: make([]string, BucketCount), long: make([]string, BucketCount), nextExpiry: Forever}
}

// Match returns the position of the first probe that a record rejects, or -1. It does no I/O.
func (l *List) Match(probes []Probe, now int64) int {
	hit, short, long := -1, l.short, l.long
	l.mu.RLock()
	for i, probe := range probes {
		// Most probes have no record. For those, Yaegi is spared every call of its own.
		index, rest := probe.Bucket, string(probe.Digest[2:])
		if (index == 0 || strings.Contains(short[index], rest) || (long[index] != "" && strings.Contains(long[index], rest))) && rejectsLocked(l, probe, now) {
			hit = i
			break
		}
	}
	l.mu.RUnlock()
	return hit
}

func rejectsLocked(l *List, probe Probe, now int64) bool {
	packed := findLocked(l, probe.Digest)
	return packed != "" && fails(probe, boundOf(packed), now)
}

// findLocked returns a packed entry, or "".
func findLocked(l *List, digest Digest) string {
	index := BucketOf(digest)
	if at := find(l.short[index], shortSize, digest); at >= 0 {
		return l.short[index][at : at+shortSize]
	}
	if at := find(l.long[index], longSize, digest); at >= 0 {
		return l.long[index][at : at+longSize]
	}
	return ""
}

// Entry returns the one with that digest. It is zero if there is none.
func (l *List) Entry(digest Digest) Entry {
	l.mu.RLock()
	packed := findLocked(l, digest)
	l.mu.RUnlock()
	if packed == "" {
		return Entry{}
	}
	return unpack(BucketOf(digest), packed)
}

// Merge adds entries. Order and repetition do not matter.
func (l *List) Merge(entries []Entry) {
	l.writing.Lock()
	defer l.writing.Unlock()
	for start := 0; start < len(entries); {
		index := BucketOf(entries[start].Digest)
		end := start + 1
		for end < len(entries) && BucketOf(entries[end].Digest) == index {
			end++
		}
		l.mergeInto(index, l.short[index], l.long[index], entries[start:end])
		start = end
	}
}

// mergeInto gives a bucket these short and long entries, with some more merged in.
func (l *List) mergeInto(index int, short, long string, entries []Entry) {
	for _, entry := range entries {
		if at := find(short, shortSize, entry.Digest); at >= 0 {
			entry = merge(unpack(index, short[at:at+shortSize]), entry)
			short = without(short, shortSize, at)
		} else if at := find(long, longSize, entry.Digest); at >= 0 {
			entry = merge(unpack(index, long[at:at+longSize]), entry)
			long = without(long, longSize, at)
		}
		if packed := pack(entry); len(packed) == shortSize {
			short += packed
		} else {
			long += packed
		}
		l.expiresBy(entry.Expires)
	}
	replace(l, index, short, long)
}

func (l *List) expiresBy(expiry int64) {
	if expiry < l.nextExpiry {
		l.nextExpiry = expiry
	}
}

func replace(l *List, index int, short, long string) {
	l.mu.Lock()
	l.count += (len(short)-len(l.short[index]))/shortSize + (len(long)-len(l.long[index]))/longSize
	l.short[index] = short
	l.long[index] = long
	l.mu.Unlock()
}

// Sweep drops the entries that expired before now. It costs nothing if there are none.
func (l *List) Sweep(now int64) {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.nextExpiry >= now {
		return
	}
	l.nextExpiry = Forever
	for index := range l.short {
		if l.short[index] != "" || l.long[index] != "" {
			l.sweepBucket(index, now)
		}
	}
}

func (l *List) sweepBucket(index int, now int64) {
	short, nextShort := unexpired(l.short[index], shortSize, now)
	long, nextLong := unexpired(l.long[index], longSize, now)
	if len(short) != len(l.short[index]) || len(long) != len(l.long[index]) {
		replace(l, index, short, long)
	}
	l.expiresBy(nextShort)
	l.expiresBy(nextLong)
	if index%16 == 0 {
		// This lets a waiting Merge in, which a confirmation may be waiting for.
		l.writing.Unlock()
		runtime.Gosched()
		l.writing.Lock()
	}
}

// Len returns the number of entries, lifted ones included.
func (l *List) Len() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.count
}
