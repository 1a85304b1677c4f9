package database

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Filter chooses rows. The zero filter chooses all.
type Filter struct {
	// Users chooses the rows of these users. The database may take other ids for the same.
	Users []string
	// After chooses the rows beyond a value that a Cursor has given.
	After any
}

// IsAll reports whether it chooses every row.
func (f Filter) IsAll() bool {
	return f.Users == nil && f.After == nil
}

// A Visitor takes the result of a query.
type Visitor interface {
	// Columns gets their names, in lower case, before any row. Its error ends the reading.
	Columns(names []string) error
	// Row must not keep the cells. It may get a row twice.
	Row(cells []Cell)
}

// Cell is a value as text. It is the same text in every reading. Booleans are t and f, and times are RFC 3339.
type Cell struct {
	Text []byte
	Null bool

	// raw is the driver's value, and is valid only while the row is.
	raw    any
	padded bool
}

// Scan implements sql.Scanner.
func (c *Cell) Scan(raw any) error {
	c.Text, c.Null, c.raw = c.Text[:0], raw == nil, raw
	switch value := raw.(type) {
	case nil:
	case []byte:
		c.Text = append(c.Text, value...)
	case string:
		c.Text = append(c.Text, value...)
	case int64:
		c.Text = strconv.AppendInt(c.Text, value, 10)
	case float64:
		c.Text = strconv.AppendFloat(c.Text, value, 'f', -1, 64)
	case bool:
		c.Text = append(c.Text, strconv.FormatBool(value)[0])
	case time.Time:
		c.Text = value.UTC().AppendFormat(c.Text, time.RFC3339Nano)
	default:
		c.Text = fmt.Append(c.Text, value)
	}
	if c.padded {
		c.Text = bytes.TrimRight(c.Text, " ")
	}
	return nil
}

// Read gives the visitor the rows. After an error, it may have got only some.
func (db *DB) Read(ctx context.Context, filter Filter, visitor Visitor) error {
	return db.use(ctx, func(ctx context.Context, conn *sql.Conn) error {
		if filter.IsAll() && db.source.Watch != nil && db.dialect.blocksWriters(ctx, conn) {
			return db.readInSlices(ctx, conn, visitor)
		}
		condition, arguments := db.where(filter)
		return db.query(ctx, conn, db.selecting("*")+condition, arguments, visitor.Columns, func(cells []Cell) bool {
			visitor.Row(cells)
			return true
		})
	})
}

// Try has the database accept the query, and reads no row.
func (db *DB) Try(ctx context.Context) error {
	return db.use(ctx, func(ctx context.Context, conn *sql.Conn) error {
		return db.query(ctx, conn, db.selecting("*")+" LIMIT 0", nil, func([]string) error { return nil }, nil)
	})
}

func (db *DB) selecting(columns string) string {
	return "SELECT " + columns + " FROM (\n" + db.source.Query + "\n) AS source"
}

func (db *DB) where(filter Filter) (condition string, arguments []any) {
	if filter.IsAll() {
		return "", nil
	}
	if filter.After != nil {
		condition = " WHERE " + db.dialect.column(db.source.Cursor) + " > " + db.dialect.placeholder(1)
		if db.source.Watch != nil { // A user's digest needs all their rows.
			condition = " WHERE " + UserColumn + " IN (" + db.selecting(UserColumn) + condition + ")"
		}
		return condition, []any{filter.After}
	}
	var placeholders []string
	for _, user := range filter.Users {
		for _, spelling := range db.dialect.spellings(user) {
			arguments = append(arguments, spelling)
			placeholders = append(placeholders, db.dialect.placeholder(len(arguments)))
		}
	}
	return " WHERE " + UserColumn + " IN (" + strings.Join(placeholders, ", ") + ")", arguments
}

// query stops early if row returns false.
func (db *DB) query(ctx context.Context, conn *sql.Conn, query string, arguments []any, columns func([]string) error, row func([]Cell) bool) error {
	return db.dialect.read(ctx, conn, func(tx *sql.Tx) error {
		rows, err := tx.QueryContext(ctx, query, arguments...)
		if err != nil {
			return err
		}
		defer rows.Close()
		types, err := rows.ColumnTypes()
		if err != nil {
			return err
		}
		names, cells, targets := make([]string, len(types)), make([]Cell, len(types)), make([]any, len(types))
		for i, column := range types {
			names[i], cells[i].padded, targets[i] = strings.ToLower(column.Name()), column.DatabaseTypeName() == "BPCHAR", &cells[i]
		}
		if err := columns(names); err != nil {
			return err
		}
		for rows.Next() {
			if err := rows.Scan(targets...); err != nil || !row(cells) {
				return err
			}
		}
		return rows.Err()
	})
}

// sliceTime is about how long the application's writes wait for a reading.
const sliceTime = 50 * time.Millisecond

// readInSlices reads all rows in the order of their users, and lets writers in between two users.
func (db *DB) readInSlices(ctx context.Context, conn *sql.Conn, visitor Visitor) error {
	var position int
	columns := func(names []string) error {
		position = slices.Index(names, UserColumn)
		return visitor.Columns(names)
	}
	var user []byte
	for condition, from := "", []any{}; from != nil; condition = " WHERE " + UserColumn + " >= " + db.dialect.placeholder(1) {
		start, arguments := time.Now(), from
		var end time.Time
		from = nil
		err := db.query(ctx, conn, db.selecting("*")+condition+" ORDER BY "+UserColumn, arguments, columns, func(cells []Cell) bool {
			id := &cells[position]
			if end.IsZero() {
				// Without an index, each slice begins with a sort. Longer slices keep those few.
				end = time.Now().Add(max(sliceTime, 4*time.Since(start)))
			} else if !id.Null && !bytes.EqualFold(id.Text, user) && time.Now().After(end) {
				from = []any{id.kept()}
				return false
			}
			user = append(user[:0], id.Text...)
			visitor.Row(cells)
			return true
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// kept returns the driver's value, in a form that outlasts the row.
func (c *Cell) kept() any {
	if data, isBytes := c.raw.([]byte); isBytes {
		return bytes.Clone(data)
	}
	return c.raw
}
