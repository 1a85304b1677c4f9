package revocation

import (
	"encoding/hex"
	"math/rand"
	"strconv"
	"sync"
	"testing"
)

func digestOf(n int) Digest {
	return DigestOf("shop", User, "", strconv.Itoa(n))
}

func matches(l *List, n int, mark int64) bool {
	return l.Match([]Probe{{Kind: User, Digest: digestOf(n), Mark: mark}}, 0) == 0
}

// Stores hold digests, so this value is fixed for good.
func TestDigestNeverChanges(t *testing.T) {
	digest := DigestOf("shop", Claim, "tenant", "acme")
	if got := hex.EncodeToString(digest[:]); got != "b1a9b7b33061ac92df65382a" {
		t.Errorf("got %s", got)
	}
}

func TestABanEndsAtItsBound(t *testing.T) {
	l := NewList()
	l.Merge([]Entry{{Digest: digestOf(1), Bound: 100, Expires: 100}})
	probes := []Probe{{Kind: Token, Digest: digestOf(2)}, {Kind: Ban, Digest: digestOf(1)}}
	if l.Match(probes, 99) != 1 || l.Match(probes, 100) != -1 {
		t.Error("the ban does not end at 100")
	}
}

func TestStatesOfARecordMergeInAnyOrder(t *testing.T) {
	history := []Entry{
		{Bound: 50, Revoked: 1}, {Bound: 500, Revoked: 2}, {Lifted: 3},
		{Bound: 70, Revoked: 4, Lifted: 3}, {Lifted: 5}, {Bound: 5, Revoked: 6, Lifted: 5}, {Bound: 7, Revoked: 7, Lifted: 5},
	}
	random := rand.New(rand.NewSource(1))
	for round := 0; round < 200; round++ {
		known := 1 + round%len(history)
		l := NewList()
		for _, i := range append(random.Perm(known), random.Perm(known)...) {
			entry := history[i]
			entry.Digest = digestOf(1)
			l.Merge([]Entry{entry})
		}
		if want := history[known-1].Bound; matches(l, 1, want) || (want > 0 && !matches(l, 1, want-1)) {
			t.Fatalf("round %d: the bound is not %d", round, want)
		}
	}
}

func TestARevocationCountsAfterALiftThatTheStoreHasForgotten(t *testing.T) {
	l := NewList()
	l.Merge([]Entry{{Digest: digestOf(1), Lifted: 10}})
	l.Merge([]Entry{{Digest: digestOf(1), Bound: 5, Revoked: 11}})
	if !matches(l, 1, 4) {
		t.Error("the old lift hides the new revocation")
	}
}

func TestSweepDropsOnlyWhatHasExpired(t *testing.T) {
	l := NewList()
	entries := make([]Entry, 1000)
	for i := range entries {
		entries[i] = Entry{Digest: digestOf(i), Bound: 1, Expires: 1000 * int64(i)}
	}
	l.Merge(entries)
	l.Merge([]Entry{{Digest: digestOf(0), Expires: Forever}})
	for _, now := range []int64{600, 900} {
		l.Sweep(1000 * now)
		if l.Len() != 1001-int(now) || !matches(l, 0, 0) || !matches(l, int(now), 0) || matches(l, int(now)-1, 0) {
			t.Errorf("at %d, %d entries are left", now, l.Len())
		}
	}
}

func churn(t *testing.T, l *List, first int, done *sync.WaitGroup) {
	defer done.Done()
	for n := first; n < first+300; n++ {
		l.Merge([]Entry{{Digest: digestOf(n), Bound: 1, Expires: Forever}, {Digest: digestOf(-n), Bound: 1, Expires: 1}})
		if n%50 == 0 {
			l.Sweep(2000)
		}
		if !matches(l, n, 0) {
			t.Errorf("entry %d is missing", n)
		}
	}
}

func TestConcurrentUse(t *testing.T) {
	l := NewList()
	var done sync.WaitGroup
	for i := 1; i <= 4; i++ {
		done.Add(1)
		go churn(t, l, i*1000, &done)
	}
	done.Wait()
	l.Sweep(2000)
	if l.Len() != 1200 {
		t.Errorf("%d entries are left", l.Len())
	}
}

// The list is held to a plain map, with digests that crowd into two buckets.
func TestPackingChangesNoAnswer(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	l := NewList()
	l.short = l.short[:2] // Sweeping the empty ones is slow in the interpreter.
	model := map[Digest]Entry{}
	digests := make([]Digest, 40)
	for i := range digests {
		digests[i] = digestOf(i)
		digests[i][0] = 0
		digests[i][1] = byte(i % 2)
	}
	for round := 1; round <= 300; round++ {
		now := int64(round) * 1000
		batch := make([]Entry, 1+random.Intn(6))
		for i := range batch {
			entry := Entry{Digest: digests[random.Intn(len(digests))], Bound: Forever, Revoked: now - random.Int63n(9000)%now, Expires: now + 1000*random.Int63n(9)}
			if kind := random.Intn(10); kind == 0 {
				entry = Entry{Digest: entry.Digest, Lifted: entry.Revoked, Expires: entry.Expires}
			} else if kind == 1 {
				entry.Bound = 5
			} else if kind < 5 {
				entry.Bound = entry.Revoked
			}
			batch[i] = entry
			if held, found := model[entry.Digest]; found {
				entry = merge(held, entry)
			}
			model[entry.Digest] = entry
		}
		if round%3 != 0 {
			l.Merge(batch)
		} else if _, err := l.Load(pageOf(batch)); err != nil {
			t.Fatal(err)
		}
		l.Sweep(now)
		for _, digest := range digests {
			if model[digest].Expires < now {
				delete(model, digest)
			}
			mark := now - random.Int63n(12000)%now - 1
			if got := l.Match([]Probe{{Kind: Token, Digest: digest, Mark: mark}}, now) == 0; got != (model[digest].Bound > mark) {
				t.Fatalf("round %d: got %v for %+v", round, got, model[digest])
			}
		}
		if l.Len() != len(model) {
			t.Fatalf("round %d: %d entries, want %d", round, l.Len(), len(model))
		}
	}
}

// pageOf takes entries of the first two buckets.
func pageOf(entries []Entry) *Page {
	l := &List{short: make([]string, 2), long: make([]string, 2)}
	l.Merge(entries)
	page := &Page{NextExpiry: Forever}
	for index := range l.short {
		page.add(index, l.short[index], l.long[index])
	}
	return page
}

func TestPagesHoldEveryEntryOnce(t *testing.T) {
	l := NewList()
	want := map[Entry]bool{}
	for i := int64(0); i < 100; i++ {
		entry := Entry{Digest: digestOf(int(i)), Bound: []int64{Forever, i, 7}[i%3], Revoked: i, Lifted: i % 5, Expires: 1000 * i}
		l.Merge([]Entry{entry})
		want[entry] = true
	}
	pages := 0
	for from := 0; pages == 0 || from != 0; pages++ {
		var page *Page
		page, from = l.Page(from, 30)
		for _, entry := range page.Entries() {
			if !want[entry] {
				t.Errorf("got %+v", entry)
			}
			delete(want, entry)
		}
	}
	if pages != 4 || len(want) > 0 {
		t.Errorf("%d pages lack %d entries", pages, len(want))
	}
}

func TestAPackedEntryNeverExpiresEarly(t *testing.T) {
	for _, expires := range []int64{1, 1001, 4294967294001, Forever} {
		l := NewList()
		l.Merge([]Entry{{Digest: digestOf(1), Bound: Forever, Expires: expires}, {Digest: digestOf(2), Bound: Forever}})
		l.Sweep(expires)
		if l.Len() != 1 || !matches(l, 1, 0) {
			t.Errorf("the entry that expires at %d is gone, or the other is not", expires)
		}
	}
}

func TestADigestIsNotFoundAcrossEntries(t *testing.T) {
	digest := digestOf(1)
	astride := "0123456789" + string(digest[2:])
	if find(astride, shortSize, digest) != -1 || find(astride+pack(Entry{Digest: digest}), shortSize, digest) != shortSize {
		t.Error("it is")
	}
}
