// Package database runs an operator's query on an application's own database, and never writes there.
// One reader serves PostgreSQL, MySQL and SQLite. What differs between them is in a dialect.
//
// No error quotes a row or a password.
package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
)

const (
	connectTimeout = 5 * time.Second
	// lockTimeout is how long a query waits for the application to release a table or a file.
	lockTimeout  = 3 * time.Second
	queryTimeout = 10 * time.Minute
)

// UserColumn says whose row it is.
const UserColumn = "user_id"

// errLocked is for a query that could not begin, and so has cost the database nothing.
var errLocked = errors.New("the application holds a lock for too long")

var errConnectionLost = errors.New("the connection to the database was lost")

// A dialect is what one kind of database needs.
type dialect interface {
	// read calls work in a read-only transaction. It may do so again if the first call fails before its first row.
	read(ctx context.Context, conn *sql.Conn, work func(*sql.Tx) error) error
	// explain returns an error that names the cause, and has no data in it.
	explain(err error) error

	// column quotes a name.
	column(name string) string
	// asStored returns an expression for a column that the driver does not convert.
	asStored(column string) string
	// placeholder is for the argument with that number, from 1.
	placeholder(number int) string
	// spellings returns the arguments that may be equal to a user's id.
	spellings(user string) []any

	// blocksWriters reports whether the application has to wait for a reading.
	blocksWriters(ctx context.Context, conn *sql.Conn) bool
	// commits says how to tell that no more rows can commit behind a cursor.
	commits(ctx context.Context, conn *sql.Conn) (*commits, error)
}

// DB is one source's database, with one connection at most. It is not safe for concurrent use.
type DB struct {
	source  config.Source
	dialect dialect
	pool    *sql.DB
	busy    time.Duration
}

// Open does not connect yet.
func Open(source config.Source) (db *DB, err error) {
	db = &DB{source: source}
	switch source.Type {
	case config.MySQL:
		db.dialect, db.pool, err = openMySQL(source)
	case config.SQLite:
		db.dialect, db.pool, err = openSQLite(source)
	default:
		db.dialect, db.pool, err = openPostgres(source)
	}
	if err != nil {
		return nil, err
	}
	db.pool.SetMaxOpenConns(1)
	return db, nil
}

// Close ends the connection.
func (db *DB) Close() error {
	return db.pool.Close()
}

// TakeBusy returns how long the database has worked for queries since the last call.
func (db *DB) TakeBusy() time.Duration {
	busy := db.busy
	db.busy = 0
	return busy
}

// use calls work with a connection that answers.
func (db *DB) use(ctx context.Context, work func(context.Context, *sql.Conn) error) error {
	conn, err := db.connect(ctx)
	if err != nil {
		conn, err = db.connect(ctx) // The database may have closed the one that was idle.
	}
	if err != nil {
		return db.dialect.explain(err)
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	start := time.Now()
	if err = work(ctx, conn); err != nil {
		err = db.dialect.explain(err)
	}
	if !errors.Is(err, errLocked) {
		db.busy += time.Since(start)
	}
	return err
}

// connect asks for a sign of life. A query may take long, so it would be slow to show that the connection is dead.
func (db *DB) connect(ctx context.Context) (*sql.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	conn, err := db.pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	if err := conn.PingContext(ctx); err != nil {
		_ = conn.Close() // The ping's error says more.
		return nil, err
	}
	return conn, nil
}

func readOnly(ctx context.Context, conn *sql.Conn, work func(*sql.Tx) error) error {
	tx, err := conn.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // Nothing was written.
	return work(tx)
}

// plainClasses are those of SQLSTATE whose messages are about the query, the login or the server.
const plainClasses = "08 0A 25 28 3D 3F 40 42 53 54 55 57 58 70"

// explainState keeps a message only if its class cannot quote a row.
func explainState(state, message string) error {
	switch class := state[:min(2, len(state))]; {
	case class == "22":
		return fmt.Errorf("the query met bad data (SQLSTATE %s)", state)
	case len(class) == 2 && strings.Contains(plainClasses, class):
		return fmt.Errorf("%s (SQLSTATE %s)", message, state)
	}
	return fmt.Errorf("the query failed with SQLSTATE %s; its message is left out, since it may quote a row", state)
}
