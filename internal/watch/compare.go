package watch

import (
	"bytes"
	"slices"
)

// Change is what has happened to one user since the last reading.
type Change struct {
	User string
	// Columns are the positions of those that differ.
	Columns []int
	// Banned is set if the user was not banned before.
	Banned, Deleted bool
}

// Difference is what a reading has found. A new user is no change, and is only remembered.
type Difference struct {
	Changes []Change
	// shards are those that are to replace the remembered ones.
	shards map[int]shard
}

// Compare ends the reading. It changes nothing until the difference is saved.
func (r *Reading) Compare() *Difference {
	d := r.digests
	difference := &Difference{shards: map[int]shard{}}
	var asked [shardCount]bool
	for user := range r.asked {
		asked[shardOf([]byte(user))] = true
	}
	var before, now []entry
	var next []byte
	for i, known := range d.shards {
		if r.rows[i].others == nil && (r.rows[i].sameCount == known.users || (!r.all && !asked[i])) {
			continue
		}
		before, _ = appendEntries(before[:0], known.data, d.columns) // It has been checked.
		now, next = r.users(now, i), next[:0]
		r.merge(before, now, difference, func(e entry) { next = e.appendTo(next) })
		if r.rows[i] = (shardRows{}); !bytes.Equal(next, known.data) {
			difference.shards[i], _ = newShard(slices.Clone(next), d.columns)
		}
	}
	return difference
}

// merge notes the changes between two lists of entries, and calls keep for each that is to be remembered.
func (r *Reading) merge(before, now []entry, difference *Difference, keep func(entry)) {
	for len(before) > 0 || len(now) > 0 {
		order := len(now) - len(before) // If one is empty, the other comes first.
		if len(before) > 0 && len(now) > 0 {
			order = bytes.Compare(before[0].user, now[0].user)
		}
		switch {
		case order > 0:
			keep(now[0])
		case order == 0:
			difference.compare(before[0], now[0], r.digests.columns)
			keep(now[0])
		case r.all || r.asked[string(before[0].user)]:
			difference.Changes = append(difference.Changes, Change{User: string(before[0].user), Deleted: true})
		default:
			keep(before[0])
		}
		if order >= 0 {
			now = now[1:]
		}
		if order <= 0 {
			before = before[1:]
		}
	}
}

func (d *Difference) compare(before, now entry, columns int) {
	if bytes.Equal(before.state, now.state) {
		return
	}
	change := Change{User: string(now.user), Banned: now.state[0] > before.state[0]}
	for column := range columns {
		if !bytes.Equal(before.digest(column), now.digest(column)) {
			change.Columns = append(change.Columns, column)
		}
	}
	if change.Banned || change.Columns != nil {
		d.Changes = append(d.Changes, change)
	}
}
