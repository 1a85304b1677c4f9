package database

import (
	"context"
	"database/sql"
	"reflect"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/when"
)

const (
	// overlap covers a cursor that the application works out before its transaction begins.
	overlap = 5 * time.Second
	// blindOverlap is for a database that does not show all its open transactions.
	blindOverlap = 30 * time.Second
	// maxAhead bounds the rows with a time that is still to come, which a cursor looks past.
	maxAhead = "1000"
)

// A Cursor lets a reading leave out the rows that have not changed.
//
// A row can commit after others with a later cursor have been read. So the greatest value that
// a reading sees is only a candidate. Readings go on from the old one until every transaction
// that could hold such a row has ended, and its rows have been read.
type Cursor struct {
	db *DB
	// after is nil while every row is to be read.
	after     any
	candidate *candidate
	// blocked is set while only times that are still to come were found.
	blocked bool
}

type candidate struct {
	value any
	seen  time.Time
	// awaited were open once the overlap had passed.
	awaited *commits
}

// commits describes the transactions that are open at one moment, as far as the database shows them.
type commits struct {
	overlap time.Duration
	// locks shows those that have not written yet too. The ids show prepared ones, which have no such lock.
	locks            []string
	oldestID, nextID int64
}

// Cursor returns one that is at the start.
func (db *DB) Cursor() *Cursor {
	return &Cursor{db: db}
}

// Follow calls read with the filter for the rows that may have changed. If that succeeds, the cursor may move on.
func (c *Cursor) Follow(ctx context.Context, read func(Filter) error) error {
	ripe, err := c.isCandidateVisible(ctx)
	if err == nil {
		err = read(Filter{After: c.after})
	}
	if err != nil {
		return err
	}
	if ripe {
		c.after, c.candidate = c.candidate.value, nil
	}
	if c.candidate != nil {
		return nil
	}
	return c.db.use(ctx, c.findCandidate)
}

// Trouble says why the cursor does not move on, or returns "".
func (c *Cursor) Trouble() string {
	switch {
	case c.blocked:
		return "The cursor does not advance, because its newest values lie in the future. Is that column in UTC?"
	case c.candidate != nil && time.Since(c.candidate.seen) > 2*blindOverlap+2*c.db.source.Interval:
		return "The cursor does not advance, because a transaction in the database is still open. Readings grow until that ends."
	}
	return ""
}

// isCandidateVisible reports whether the next reading shows every row up to the candidate.
func (c *Cursor) isCandidateVisible(ctx context.Context) (visible bool, err error) {
	if c.candidate == nil || time.Since(c.candidate.seen) < overlap {
		return false, nil
	}
	err = c.db.use(ctx, func(ctx context.Context, conn *sql.Conn) error {
		open, err := c.db.dialect.commits(ctx, conn)
		if err != nil || time.Since(c.candidate.seen) < open.overlap {
			return err
		}
		if c.candidate.awaited == nil {
			c.candidate.awaited = open
		}
		awaited := c.candidate.awaited
		visible = open.oldestID >= awaited.nextID && !slices.ContainsFunc(awaited.locks, func(lock string) bool { return slices.Contains(open.locks, lock) })
		return nil
	})
	return visible, err
}

// findCandidate skips a time that is still to come. To go on from that one would hide every change until then.
func (c *Cursor) findCandidate(ctx context.Context, conn *sql.Conn) error {
	db := c.db
	column := db.dialect.column(db.source.Cursor)
	query := db.selecting(db.dialect.asStored(column)) + " WHERE " + column + " IS NOT NULL ORDER BY " + column + " DESC LIMIT " + maxAhead
	c.blocked = false
	return db.query(ctx, conn, query, nil, func([]string) error { return nil }, func(cells []Cell) bool {
		if c.blocked = isAhead(string(cells[0].Text)); c.blocked {
			return true
		}
		if value := cells[0].kept(); !reflect.DeepEqual(value, c.after) {
			c.candidate = &candidate{value: value, seen: time.Now()}
		}
		return false
	})
}

func isAhead(text string) bool {
	at, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		at, _ = when.Local(text, time.UTC)
	}
	return text == "infinity" || at.After(time.Now())
}
