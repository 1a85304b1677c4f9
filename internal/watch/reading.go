// Package watch finds the users whose rows have changed between two readings of a table.
// It remembers a keyed digest of each watched column of each user, and never the value.
package watch

import (
	"bytes"
	"crypto/sha256"
	"slices"
)

// A Reading gathers the digests of rows, in any order. A user may have several rows.
type Reading struct {
	digests *Digests
	// all is set if the reading has every user. If not, asked are those that it would have if they had rows.
	all   bool
	asked map[string]bool
	rows  [shardCount]shardRows

	hashed, state []byte
}

// shardRows are those of one shard's users. Most rows are as they are remembered, and take no more than a flag.
type shardRows struct {
	// same is set for the slots of those, and sameCount counts them.
	same      []bool
	sameCount int
	// others has an entry for each other row.
	others []byte
}

// ReadAll begins a reading in which a user without a row has been deleted.
func (d *Digests) ReadAll() *Reading {
	return &Reading{digests: d, all: true}
}

// ReadSome begins a reading of some users. It must have all their rows. Of those that have none, only the
// asked ones have been deleted.
func (d *Digests) ReadSome(asked []string) *Reading {
	r := &Reading{digests: d, asked: map[string]bool{}}
	for _, user := range asked {
		r.asked[user] = true
	}
	return r
}

// Add takes a row. It has a value for each watched column, which is nil for NULL.
func (r *Reading) Add(user []byte, banned bool, values [][]byte) {
	r.state = append(r.state[:0], 0)
	if banned {
		r.state[0] = 1
	}
	// With the user in it, equal values have different digests.
	r.hashed = entry{user: user}.appendTo(append(r.hashed[:0], r.digests.key...))
	for _, value := range values {
		hashed := r.hashed
		if value != nil {
			hashed = append(append(hashed, 1), value...)
		}
		sum := sha256.Sum256(hashed)
		r.state, r.hashed = append(r.state, sum[:digestSize]...), hashed[:len(r.hashed)]
	}
	i := shardOf(user)
	r.rows[i].add(entry{user, r.state}, &r.digests.shards[i])
}

func (rows *shardRows) add(row entry, known *shard) {
	slot, remembered := known.find(row.user)
	if !bytes.Equal(remembered.state, row.state) {
		rows.others = row.appendTo(rows.others)
		return
	}
	if rows.same == nil {
		rows.same = make([]bool, len(known.slots))
	}
	if !rows.same[slot] {
		rows.same[slot], rows.sameCount = true, rows.sameCount+1
	}
}

// users appends one entry for each user of a shard, in order.
func (r *Reading) users(buffer []entry, i int) []entry {
	rows, _ := appendEntries(buffer[:0], r.rows[i].others, r.digests.columns) // Add has made them.
	for slot, same := range r.rows[i].same {
		if same {
			rows = append(rows, r.digests.shards[i].entryIn(slot))
		}
	}
	slices.SortFunc(rows, func(a, b entry) int { return bytes.Compare(a.user, b.user) })
	users := rows[:0]
	for len(rows) > 0 {
		count := 1
		for count < len(rows) && bytes.Equal(rows[count].user, rows[0].user) {
			count++
		}
		users, rows = append(users, joined(rows[:count], r.digests.columns)), rows[count:]
	}
	return users
}

// joined digests the distinct values of each column. So a user's new role does not look like a new password,
// though a join repeats that in one more row.
func joined(rows []entry, columns int) entry {
	if len(rows) == 1 {
		return rows[0]
	}
	state := []byte{0}
	for _, row := range rows {
		state[0] |= row.state[0]
	}
	for column := range columns {
		var digests [][]byte
		for _, row := range rows {
			digests = append(digests, row.digest(column))
		}
		slices.SortFunc(digests, bytes.Compare)
		if digests = slices.CompactFunc(digests, bytes.Equal); len(digests) > 1 {
			sum := sha256.Sum256(slices.Concat(digests...))
			digests[0] = sum[:digestSize]
		}
		state = append(state, digests[0]...)
	}
	return entry{rows[0].user, state}
}
