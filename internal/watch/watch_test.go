package watch

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/internal/store/boltstore"
	"github.com/rescind/rescind/internal/store/storetest"
)

// A countingStore keeps what is written to a real one.
type countingStore struct {
	store.Store
	written []string
}

func (s *countingStore) Swap(ctx context.Context, name string, ttl time.Duration, change func([]byte) ([]byte, error)) ([]byte, error) {
	return s.Store.Swap(ctx, name, ttl, func(old []byte) ([]byte, error) {
		next, err := change(old)
		if next != nil {
			s.written = append(s.written, string(next))
		}
		return next, err
	})
}

func newStore(t *testing.T) *countingStore {
	return &countingStore{Store: storetest.Run(t, lab.Must(boltstore.Open(t.TempDir(), slog.New(slog.DiscardHandler))))}
}

func load(t *testing.T, s store.Store, query, key string, want Start) *Digests {
	t.Helper()
	d, start, err := Load(t.Context(), s, Settings{Source: "users", Query: query, Columns: 2, Key: []byte(strings.Repeat(key, 32))})
	if err != nil || start != want {
		t.Fatalf("got %v and %v, want %v", start, err, want)
	}
	return d
}

type user struct {
	password string
	roles    []string
	banned   bool
}

// read gives a user a row for each role, as a join would.
func read(t *testing.T, r *Reading, users map[string]user) (found []Change) {
	for id, u := range users {
		if u.roles == nil {
			r.Add([]byte(id), u.banned, [][]byte{[]byte(u.password), nil})
		}
		for _, role := range u.roles {
			r.Add([]byte(id), u.banned, [][]byte{[]byte(u.password), []byte(role)})
		}
	}
	difference := r.Compare()
	lab.Must(r.digests.Save(t.Context(), difference))
	slices.SortFunc(difference.Changes, func(a, b Change) int { return strings.Compare(a.User, b.User) })
	return difference.Changes
}

func changesBetween(before, now map[string]user) (changes []Change) {
	set := func(u user) []string { return slices.Compact(slices.Sorted(slices.Values(u.roles))) }
	for _, id := range slices.Sorted(maps.Keys(before)) {
		is, exists := now[id]
		change := Change{User: id, Deleted: !exists, Banned: is.banned && !before[id].banned}
		if exists && is.password != before[id].password {
			change.Columns = append(change.Columns, 0)
		}
		if exists && !slices.Equal(set(is), set(before[id])) {
			change.Columns = append(change.Columns, 1)
		}
		if change.Deleted || change.Banned || change.Columns != nil {
			changes = append(changes, change)
		}
	}
	return changes
}

func TestEachReadingFindsExactlyWhatHasChanged(t *testing.T) {
	random, s := rand.New(rand.NewPCG(1, 2)), newStore(t)
	// These ids share a few shards.
	var ids []string
	for i := 0; len(ids) < 24; i++ {
		if id := fmt.Sprint("u", i); shardOf([]byte(id)) < 3 {
			ids = append(ids, id)
		}
	}
	d, table, known, found := load(t, s, "q", "k", NoDigests), map[string]user{}, map[string]user{}, 0
	for step := range 200 {
		for range random.IntN(6) {
			id, u := ids[random.IntN(len(ids))], user{password: fmt.Sprint("hash-of-", random.IntN(2)), banned: random.IntN(4) == 0}
			for range random.IntN(4) {
				u.roles = append(u.roles, []string{"", "admin", "staff"}[random.IntN(3)])
			}
			if table[id] = u; random.IntN(5) == 0 {
				delete(table, id)
			}
		}
		r, rows, next := d.ReadAll(), table, maps.Clone(table)
		if id := ids[random.IntN(len(ids))]; step%3 == 1 {
			r, rows, next = d.ReadSome([]string{id}), map[string]user{}, maps.Clone(known)
			delete(next, id)
			if u, exists := table[id]; exists {
				rows[id], next[id] = u, u
			}
		}
		got, want := read(t, r, rows), changesBetween(known, next)
		if known, found = next, found+len(got); !reflect.DeepEqual(got, want) || d.Users() != len(known) {
			t.Fatalf("step %d: got %+v, want %+v", step, got, want)
		}
		if step%10 == 0 {
			d = load(t, s, "q", "k", Found)
		}
	}
	if stored := strings.Join(s.written, ""); found < 100 || strings.Contains(stored, "hash-of") || strings.Contains(stored, "admin") {
		t.Errorf("there were %d changes, or the store has a value", found)
	}

	read(t, d.ReadAll(), table)
	s.written = nil
	if read(t, d.ReadAll(), table); s.written != nil {
		t.Errorf("a quiet reading wrote %q", s.written)
	}
}

func TestDigestsThatCannotBeComparedAreReplaced(t *testing.T) {
	s := newStore(t)
	table := func(password string) map[string]user {
		return map[string]user{"a": {password: password}, "b": {password: password}}
	}
	read(t, load(t, s, "q", "k", NoDigests).ReadAll(), table("1"))
	if got := read(t, load(t, s, "other", "k", OtherQuery).ReadAll(), table("2")); got != nil {
		t.Errorf("another query finds %+v", got)
	}
	d := load(t, s, "other", "x", SomeWereLost)
	if got := read(t, d.ReadAll(), table("3")); got != nil {
		t.Errorf("another key finds %+v", got)
	}

	lab.Check(t, d.put(t.Context(), d.shardName(shardOf([]byte("a"))), []byte(d.index.Mark+"\x7fcut short")))
	if got := read(t, load(t, s, "other", "x", SomeWereLost).ReadAll(), table("4")); len(got) != 1 || got[0].User != "b" {
		t.Errorf("beside a damaged shard, it finds %+v", got)
	}

	d, empty := load(t, s, "other", "x", Found), newStore(t)
	d.store = empty
	if restored, err := d.Save(t.Context(), &Difference{}); !restored || err != nil {
		t.Errorf("got %v and %v", restored, err)
	}
	if got := read(t, load(t, empty, "other", "x", Found).ReadAll(), table("5")); len(got) != 2 {
		t.Errorf("after a loss, it finds %+v", got)
	}
}
