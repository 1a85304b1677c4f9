package database

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
)

// A counter counts the rows of each user, and calls meanwhile for each.
type counter struct {
	rows      map[string]int
	meanwhile func()
}

func (*counter) Columns([]string) error { return nil }

func (c *counter) Row(cells []Cell) {
	if c.rows[string(cells[0].Text)]++; c.meanwhile != nil {
		c.meanwhile()
	}
}

func open(t *testing.T, journalMode, query string) (application *sql.DB, db *DB, path string) {
	path = filepath.Join(t.TempDir(), "app.db")
	application = lab.Must(sql.Open("sqlite", path+"?_pragma=busy_timeout(60000)&_pragma=journal_mode("+journalMode+")"))
	lab.Must(application.Exec(`CREATE TABLE users (id INTEGER PRIMARY KEY, password);
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100) INSERT INTO users SELECT i, 'a' FROM n`))
	db = lab.Must(Open(config.Source{Type: config.SQLite, SQLitePath: path, Query: query, Watch: []config.WatchedColumn{{Name: "password"}}}))
	t.Cleanup(func() { db.Close(); application.Close() })
	return application, db, path
}

func TestTheApplicationWritesWhileItsFileIsRead(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"delete", "wal"} {
		application, db, _ := open(t, mode, "SELECT id AS user_id, password FROM users, (SELECT 1 UNION SELECT 2 UNION SELECT 3)")
		// The reading is slow until a write that began within it has ended.
		written, rowsLeft := make(chan error, 1), 0
		write := sync.OnceFunc(func() {
			go func() {
				_, err := application.Exec("UPDATE users SET password = 'b' WHERE id = 1")
				written <- err
			}()
		})
		reader := &counter{rows: map[string]int{}, meanwhile: func() {
			if write(); len(written) == 0 {
				time.Sleep(20 * time.Millisecond)
			} else {
				rowsLeft++
			}
		}}
		lab.Check(t, errors.Join(db.Read(t.Context(), Filter{}, reader), <-written))
		for id := 1; id <= 100; id++ {
			if got := reader.rows[fmt.Sprint(id)]; got != 3 {
				t.Errorf("%s: user %d has %d rows", mode, id, got)
			}
		}
		if rowsLeft == 0 {
			t.Errorf("%s: the write waited for the whole reading", mode)
		}
	}
}

func TestNoQueryWritesToTheFile(t *testing.T) {
	t.Parallel()
	_, db, path := open(t, "delete", "SELECT 1 AS user_id); COMMIT; DELETE FROM users; SELECT * FROM (SELECT 1 AS user_id")
	before := lab.ReadFile(t, path)
	err := db.Read(t.Context(), Filter{}, &counter{rows: map[string]int{}})
	if err == nil || !strings.Contains(err.Error(), "readonly") || lab.ReadFile(t, path) != before || len(lab.Must(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Errorf("got %v, or the file has changed", err)
	}
}

func TestAUserIsFoundInAColumnOfAnyType(t *testing.T) {
	t.Parallel()
	for _, id := range []string{"id", "id + 0", "id || ''", "CAST(id AS BLOB)"} {
		_, db, _ := open(t, "wal", "SELECT "+id+" AS user_id, password FROM users")
		reader := &counter{rows: map[string]int{}}
		if err := db.Read(t.Context(), Filter{Users: []string{"7", "' OR 1 --"}}, reader); err != nil || fmt.Sprint(reader.rows) != "map[7:1]" {
			t.Errorf("%s: got %v and %v", id, reader.rows, err)
		}
	}
}
