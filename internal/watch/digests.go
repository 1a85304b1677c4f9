package watch

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/store"
)

// Settings say what digests are of. Those made under other settings cannot be compared.
type Settings struct {
	// Source names them in the store.
	Source string
	// Query stands for all that decides which values are read.
	Query   string
	Columns int
	Key     []byte
}

// Start says what Load has found in the store.
type Start int

// The values of Start. After any but Found, changes that came before the next reading are missed.
const (
	Found        Start = iota
	NoDigests          // The source is new, or the store has lost all of them.
	OtherQuery         // They were made for another query.
	SomeWereLost       // The store has lost some of them, or their key.
)

// Digests are those of one source. They are not safe for concurrent use, and one server at a time may hold them.
type Digests struct {
	store   store.Store
	name    string
	key     []byte
	columns int

	shards [shardCount]shard
	// index is as it should be, and stored as it was last written.
	index  index
	stored []byte
	// unsaved are the shards that the store may lack.
	unsaved map[int]bool
	// complete is set once the digests have every user.
	complete bool
}

// index is the stored value that says which shards there are.
type index struct {
	Query string `json:"query"`
	// Mark starts each shard. It stands for the query and the key.
	Mark   string    `json:"mark"`
	Shards []int     `json:"shards"`
	Since  time.Time `json:"since"`
}

func shortHash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:8])
}

// Load reads a source's digests from the store.
func Load(ctx context.Context, s store.Store, settings Settings) (*Digests, Start, error) {
	d := &Digests{store: s, name: "watch:" + settings.Source, key: settings.Key[:16], columns: settings.Columns, unsaved: map[int]bool{}}
	var old index
	var err error
	if d.stored, err = d.get(ctx, d.name); err != nil {
		return nil, 0, err
	}
	if json.Unmarshal(d.stored, &old) != nil || slices.ContainsFunc(old.Shards, func(i int) bool { return i < 0 || i >= shardCount }) {
		old = index{} // One that is damaged counts as none.
	}
	d.index = index{Query: shortHash([]byte(settings.Query)), Mark: shortHash(append([]byte(settings.Query), settings.Key...)), Shards: old.Shards}

	start := Found
	switch {
	case old.Query == "":
		return d, NoDigests, nil
	case old.Query != d.index.Query:
		start = OtherQuery
	}
	for _, i := range old.Shards {
		if loaded, err := d.loadShard(ctx, i); err != nil {
			return nil, 0, err
		} else if !loaded && start == Found {
			start = SomeWereLost
		}
	}
	if d.complete = start == Found; d.complete {
		d.index.Since = old.Since
	}
	return d, start, nil
}

// loadShard reports false if the shard is missing or of no use. It is then replaced by the next Save.
func (d *Digests) loadShard(ctx context.Context, i int) (bool, error) {
	stored, err := d.get(ctx, d.shardName(i))
	data, isOurs := bytes.CutPrefix(stored, []byte(d.index.Mark))
	loaded, isWhole := newShard(data, d.columns)
	if !isOurs || !isWhole {
		d.unsaved[i] = true
		return false, err
	}
	d.shards[i] = loaded
	return true, nil
}

func (d *Digests) shardName(i int) string {
	return fmt.Sprint(d.name, ":", i)
}

func (d *Digests) get(ctx context.Context, name string) ([]byte, error) {
	return d.store.Swap(ctx, name, 0, func([]byte) ([]byte, error) { return nil, nil })
}

func (d *Digests) put(ctx context.Context, name string, value []byte) error {
	_, err := d.store.Swap(ctx, name, 0, func([]byte) ([]byte, error) { return value, ctx.Err() })
	return err
}

// Complete reports whether there has been a reading of all users to compare with.
func (d *Digests) Complete() bool {
	return d.complete
}

// Since returns the time from which no change has been missed.
func (d *Digests) Since() time.Time {
	return d.index.Since
}

// Users counts those that are remembered.
func (d *Digests) Users() (count int) {
	for _, each := range d.shards {
		count += each.users
	}
	return count
}

// Has reports whether a user is remembered.
func (d *Digests) Has(user string) bool {
	_, e := d.shards[shardOf([]byte(user))].find([]byte(user))
	return e.state != nil
}

// Save remembers what a reading has found, so the caller must have acted on its changes. Until the digests are
// Complete, it must be a reading of all users. If nothing has changed, Save writes nothing. After an error, the
// next Save writes what is missing.
//
// It reports whether the store had lost the digests, which it has then written back.
func (d *Digests) Save(ctx context.Context, difference *Difference) (restored bool, err error) {
	for i, changed := range difference.shards {
		d.shards[i], d.unsaved[i] = changed, true
	}
	if !d.complete {
		d.complete, d.index.Since = true, time.Now().UTC().Truncate(time.Millisecond)
	}
	stored, err := d.get(ctx, d.name)
	if err != nil {
		return false, err
	}
	if restored = !bytes.Equal(stored, d.stored) && len(d.stored) > 0; restored {
		for _, i := range d.index.Shards {
			d.unsaved[i] = true
		}
	}
	for _, i := range slices.Sorted(maps.Keys(d.unsaved)) {
		if err := d.put(ctx, d.shardName(i), append([]byte(d.index.Mark), d.shards[i].data...)); err != nil {
			return restored, err
		}
		if delete(d.unsaved, i); !slices.Contains(d.index.Shards, i) {
			d.index.Shards = append(d.index.Shards, i)
		}
	}
	// The index comes last, so it never names a shard that is still to be written.
	encoded, _ := json.Marshal(d.index) // It is plain data.
	if !bytes.Equal(encoded, stored) {
		err = d.put(ctx, d.name, encoded)
	}
	if err == nil {
		d.stored = encoded
	}
	return restored, err
}
