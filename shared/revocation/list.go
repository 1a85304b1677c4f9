package revocation

import (
	"runtime"
	"sync"
)

// A writer lets checks in after this many entries, so that loading or sweeping a long
// list never holds them up.
const entriesPerLock = 256

// List is the set of entries that a gateway enforces. It is safe for concurrent use.
//
// Entries only ever merge into it and expire out of it. So no snapshot, replay or server
// that is behind can revive a token: only a lift can.
type List struct {
	// writing admits one writer, who may then read without mu.
	writing    sync.Mutex
	nextExpiry int64

	// An entry is either packed or in the map.
	mu      sync.RWMutex
	buckets []string
	packed  int
	entries map[Digest]Entry
}

// NewList returns an empty list.
func NewList() *List {
	return &List{buckets: make([]string, bucketCount), entries: map[Digest]Entry{}, nextExpiry: Forever}
}

// Match returns the position of the first probe that a record rejects, or -1. It does no
// I/O and does not allocate.
func (l *List) Match(probes []Probe, now int64) int {
	l.mu.RLock()
	hit := -1
	for i, probe := range probes {
		bucket := l.buckets[bucketOf(probe.Digest)]
		if (l.entries[probe.Digest].Bound > probe.Mark || (bucket != "" && find(bucket, probe.Digest) >= 0)) && rejects(l, probe, now) {
			hit = i
			break
		}
	}
	l.mu.RUnlock()
	return hit
}

// rejects is apart from Match, so that a probe without a record costs the interpreter little.
func rejects(l *List, probe Probe, now int64) bool {
	bound := l.entries[probe.Digest].Bound
	bucket := l.buckets[bucketOf(probe.Digest)]
	if at := find(bucket, probe.Digest); at >= 0 {
		bound = unpack(probe.Digest, bucket[at:]).Bound
	}
	return bound > probe.Mark && (probe.Kind != Ban || bound > now)
}

// Merge adds entries. Order and repetition do not matter.
func (l *List) Merge(entries []Entry) {
	l.writing.Lock()
	defer l.writing.Unlock()
	// A snapshot comes in the order of digests, so each bucket is copied once.
	for start := 0; start < len(entries); {
		index := bucketOf(entries[start].Digest)
		end := start + 1
		for end < len(entries) && end-start < entriesPerLock && bucketOf(entries[end].Digest) == index {
			end++
		}
		l.mergeInto(index, entries[start:end])
		start = end
	}
}

// mergeInto works aside, and then makes its changes in one step.
func (l *List) mergeInto(index int, entries []Entry) {
	bucket := l.buckets[index]
	added := ""
	var loose []Entry
	for _, entry := range entries {
		if find(added, entry.Digest) >= 0 {
			bucket += added
			added = ""
		}
		held, isLoose := l.entries[entry.Digest]
		for _, pending := range loose {
			if pending.Digest == entry.Digest {
				held = pending
				isLoose = true
			}
		}
		if isLoose {
			entry = merge(held, entry)
		} else if at := find(bucket, entry.Digest); at >= 0 {
			entry = merge(unpack(entry.Digest, bucket[at:]), entry)
			bucket = without(bucket, at)
		}
		if !isLoose && packable(entry) {
			added += pack(entry)
		} else {
			loose = append(loose, entry)
		}
		if entry.Expires < l.nextExpiry {
			l.nextExpiry = entry.Expires
		}
	}
	l.replace(index, bucket+added, loose)
}

func (l *List) replace(index int, bucket string, loose []Entry) {
	l.mu.Lock()
	l.packed += (len(bucket) - len(l.buckets[index])) / packedSize
	l.buckets[index] = bucket
	for _, entry := range loose {
		l.entries[entry.Digest] = entry
	}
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
	for index := range l.buckets {
		if l.buckets[index] == "" {
			continue
		}
		kept, next := sweepBucket(l.buckets[index], now)
		if len(kept) != len(l.buckets[index]) {
			l.replace(index, kept, nil)
		}
		if next < l.nextExpiry {
			l.nextExpiry = next
		}
		if index%16 == 0 {
			l.yield()
		}
	}
	seen := 0
	for digest := range l.entries {
		seen++
		if seen%entriesPerLock == 0 {
			l.yield()
		}
		entry, found := l.entries[digest]
		if found && entry.Expires < now {
			l.mu.Lock()
			delete(l.entries, digest)
			l.mu.Unlock()
		} else if found && entry.Expires < l.nextExpiry {
			l.nextExpiry = entry.Expires
		}
	}
}

// yield lets a waiting Merge in, which a confirmation may be waiting for.
func (l *List) yield() {
	l.writing.Unlock()
	runtime.Gosched()
	l.writing.Lock()
}

// Len returns the number of entries, lifted ones included.
func (l *List) Len() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.packed + len(l.entries)
}
