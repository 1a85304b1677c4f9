package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	driver "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"github.com/rescind/rescind/config"
)

type sqlite struct {
	path   string
	source config.Source
}

func openSQLite(source config.Source) (dialect, *sql.DB, error) {
	path, err := filepath.Abs(source.SQLitePath)
	if err != nil {
		return nil, nil, err
	}
	address := url.URL{Scheme: "file", Path: path, RawQuery: fmt.Sprintf("mode=ro&_pragma=busy_timeout(%d)", lockTimeout.Milliseconds())}
	pool, err := sql.Open("sqlite", address.String())
	if err == nil {
		pool.SetMaxIdleConns(0) // The application may put another file in its place.
	}
	return sqlite{path, source}, pool, err
}

// column avoids double quotes. SQLite takes a name in those for a text, if there is no such column.
func (sqlite) column(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
func (sqlite) placeholder(int) string    { return "?" }

// asStored hides the column's declared type, by which the driver would turn a text into a time.
func (sqlite) asStored(column string) string { return "+" + column }

// spellings allows for a column without a type, in which 7 and "7" differ.
func (sqlite) spellings(user string) []any {
	if number, err := strconv.ParseInt(user, 10, 64); err == nil {
		return []any{user, []byte(user), number}
	}
	return []any{user, []byte(user)}
}

func (sqlite) blocksWriters(ctx context.Context, conn *sql.Conn) bool {
	var mode string
	return conn.QueryRowContext(ctx, "PRAGMA journal_mode").Scan(&mode) != nil || mode != "wal"
}

// read keeps a team's query to its one file.
func (s sqlite) read(ctx context.Context, conn *sql.Conn, work func(*sql.Tx) error) error {
	if err := s.source.CheckPath(); err != nil {
		return fmt.Errorf("%s %w", s.path, err)
	}
	if s.source.Team != "" {
		if _, err := driver.Limit(conn, codes.SQLITE_LIMIT_ATTACHED, 0); err != nil {
			return err
		}
	}
	return readOnly(ctx, conn, work)
}

// commits has nothing to wait for, since there is one writer at a time.
func (sqlite) commits(context.Context, *sql.Conn) (*commits, error) {
	return &commits{overlap: overlap}, nil
}

// quoted is where a message of SQLite's may have a value.
var quoted = regexp.MustCompile(`(?s)'.*'`)

func (s sqlite) explain(err error) error {
	failure, ok := errors.AsType[*driver.Error](err)
	if !ok {
		return err
	}
	switch failure.Code() & 0xff {
	case codes.SQLITE_BUSY, codes.SQLITE_LOCKED:
		return fmt.Errorf("%s is locked: %w", s.path, errLocked)
	case codes.SQLITE_CANTOPEN, codes.SQLITE_READONLY:
		if _, err := os.Stat(s.path); err != nil {
			return err
		}
		return fmt.Errorf("%s, or its journal beside it, cannot be opened by this user: %w", s.path, err)
	}
	return errors.New(quoted.ReplaceAllString(failure.Error(), "(a value)"))
}
