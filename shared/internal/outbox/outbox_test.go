package outbox

import (
	"fmt"
	"testing"
	"time"
)

// send returns the batch, and what Send reports.
func send(q *Queue, now int64, delivered bool, meanwhile func()) string {
	var batch []any
	more := q.Send(now, func(values []any) bool {
		batch = values
		meanwhile()
		return delivered
	})
	return fmt.Sprint(batch, more)
}

func nothing() {}

func TestValuesAreSentInOrderAndKeptUntilTheyArrive(t *testing.T) {
	q := New(3, 2)
	accepted := fmt.Sprint(q.Put("a", "old", 1, 0), q.Put("", "b", 1, 0), q.Put("", "c", 1, 0), q.Put("d", "d", 1, 0), q.Put("a", "a", 1, 0))
	if accepted != "true true true false true" {
		t.Error(accepted)
	}
	for i, want := range []string{"[a b] false", "[c a] true", "[b] false", "[] false"} {
		if got := send(q, 0, i > 0, nothing); got != want {
			t.Errorf("batch %d: got %s, want %s", i, got, want)
		}
	}
	if !q.Put("d", "d", 3, 0) {
		t.Error("the room was not given back")
	}
}

func TestAValueThatIsReplacedWhileItIsSentIsSentToo(t *testing.T) {
	q := New(10, 10)
	q.Put("a", "first", 1, 0)
	send(q, 0, true, func() { q.Put("a", "second", 1, 0) })
	if got := send(q, 0, true, nothing); got != "[second] false" {
		t.Error(got)
	}
}

func TestTheDelayEndsWhenAllThatWaitedHasArrived(t *testing.T) {
	q := New(10, 2)
	empty := q.Delay(1000)
	for _, key := range []string{"a", "b", "c"} {
		q.Put(key, key, 1, 1000)
	}
	send(q, 2000, true, nothing)
	afterFullBatch := q.Delay(3000)
	send(q, 4000, true, func() { q.Put("d", "d", 1, 4000) })
	if empty != 0 || afterFullBatch != 2*time.Second || q.Delay(5000) != time.Second {
		t.Error(empty, afterFullBatch, q.Delay(5000))
	}
}
