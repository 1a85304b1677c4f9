package cache

import (
	"fmt"
	"math/rand"
	"strconv"
	"testing"

	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/revocation"
)

func entryIn(raw string, generation int64, buckets ...int) *Entry {
	t := &verify.Token{Probes: []revocation.Probe{{Kind: revocation.Issuer, Bucket: 9}}}
	for _, bucket := range buckets {
		t.Probes = append(t.Probes, revocation.Probe{Kind: revocation.User, Bucket: uint16(bucket)})
	}
	return NewEntry("", raw, t, generation)
}

func countIn(c *Cache, bucket int) int {
	count := 0
	c.EachIn(map[int]bool{bucket: true}, func(*Entry) bool {
		count++
		return true
	})
	return count
}

func TestTheIndexAndTheRoomFollowWhatIsAddedAndRemoved(t *testing.T) {
	const capacity = 20000
	c, random := New(capacity), rand.New(rand.NewSource(1))
	for step := 0; step < 400; step++ {
		raw := strconv.Itoa(random.Intn(40))
		if e := c.Get("", raw, int64(step/100)); e != nil && step%3 == 0 {
			c.Remove(e)
			c.Remove(e)
		} else {
			added := entryIn(raw, int64(step/100), random.Intn(4), random.Intn(4))
			c.Add(added)
			c.Admit(added, "key"+strconv.Itoa(random.Intn(30)), 0, 1)
		}

		want, used := make([]int, 4), 0
		c.Each(func(e *Entry) bool {
			want[e.Token.Probes[1].Bucket]++
			want[e.Token.Probes[2].Bucket]++
			used += sizeOf(e)
			return true
		})
		got := []int{countIn(c, 0), countIn(c, 1), countIn(c, 2), countIn(c, 3)}
		if fmt.Sprint(got) != fmt.Sprint(want) || countIn(c, 9) != 0 || used > capacity || c.room != capacity-used || len(c.admissions) > c.Len() {
			t.Fatalf("step %d: the index has %v, want %v; %d bytes are used, and %d are free", step, got, want, used, c.room)
		}
	}
	if c.room > capacity/4 {
		t.Errorf("the cache was never full: %d bytes are free", c.room)
	}
}

func TestAnEntryThatHasLeftIsNotAdmitted(t *testing.T) {
	c, e := New(10000), entryIn("a", 1)
	c.Add(e)
	c.Remove(e)
	c.Admit(e, "key", 0, 10)
	if Lookup(c, "key", 1, 5) != nil {
		t.Error("it is")
	}
}

func TestARequestOfAnEarlierGenerationDoesNotReplaceAnEntry(t *testing.T) {
	c, later := New(10000), entryIn("a", 2)
	c.Add(later)
	c.Add(entryIn("a", 1))
	if c.Get("", "a", 2) != later || c.Get("", "a", 1) != nil {
		t.Error("it does")
	}
}

func TestATokenHasTheFingerprintThatEarlierReleasesGiveIt(t *testing.T) {
	digest := revocation.DigestOf("", revocation.Token, "", "a")
	if got := fmt.Sprintf("%08x", entryIn("a", 1).Fingerprint()); got != fmt.Sprintf("%x", digest[:4]) {
		t.Error(got)
	}
}
