package applications

import (
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestAReadingThatFailsNamesItsCauseAndRevokesNobody(t *testing.T) {
	onEach(t, []rig.DatabaseKind{rig.PostgreSQL, rig.MariaDB, rig.SQLite}, func(t *testing.T, kind rig.DatabaseKind) {
		db := kind.Start(t)
		usersTable(db, "")
		addUsers(db, "1", "2")
		type fault struct{ source, query, want string }
		const all = "SELECT id AS user_id, password FROM users"
		faults := []fault{
			{db.Source, "SELECT id AS user_id, pasword AS password FROM users", "pasword"},
			{db.Source, "SELECT id AS user_id FROM users", `watch has the column "password"`},
			{db.Source, "SELECT password FROM users", "user_id"},
			{db.Source, "SELECT id AS user_id, password, nickname FROM users", `returns the column "nickname"`},
			{db.Source, "SELECT id AS user_id, password, password AS banned FROM users", "not a boolean"},
		}
		wrongPassword := strings.Replace(db.Source, rig.ReaderPassword, "hush-wrong", 1)
		faults = append(faults, map[string][]fault{
			rig.PostgreSQL.Name: {
				{wrongPassword, all, "password authentication failed"},
				{db.Source, "SELECT id AS user_id, password::int FROM users", "bad data"},
			},
			rig.MariaDB.Name: {
				{wrongPassword, all, "Access denied"},
				{db.Source, "SELECT id AS user_id, ExtractValue('<a/>', concat('~', password)) AS password FROM users", "error 1105"},
				{strings.Replace(db.Source, "/app", "/app?tls=true", 1), all, "TLS"},
			},
			rig.SQLite.Name: {
				{"type: sqlite, path: missing.db", all, "no such file"},
				{"type: sqlite, path: rescind.yaml", all, "not a database"},
				{db.Source, "SELECT id AS user_id, json_extract('{}', password) AS password FROM users", "JSON path"},
			},
		}[kind.Name]...)
		policy := shop + "sources:\n"
		for i, f := range faults {
			policy += fmt.Sprintf("  - {name: s%d, %s, query: %q, watch: password}\n", i, f.source, f.query)
		}
		s := startServer(t, policy)
		for i, f := range faults {
			s.AwaitSourceError(fmt.Sprint("s", i), f.want)
		}
		status := s.MustRun("status")
		if !regexp.MustCompile(`Source s0 +failing: .*pasword`).MatchString(status) {
			t.Errorf("status does not tell of the source:\n%s", status)
		}
		if told := s.Log() + s.MustRun("sources") + status; len(s.Records()) > 0 || strings.Contains(told, "hush") {
			t.Errorf("got %+v:\n%s", s.Records(), told)
		}
	})
}

func TestALockedTableRevokesNobody(t *testing.T) {
	locks := map[string][]string{"postgres": {"BEGIN", "LOCK users"}, "mariadb": {"SET autocommit = 0", "LOCK TABLES users WRITE"}, "sqlite-delete": {"BEGIN EXCLUSIVE"}}
	onEach(t, []rig.DatabaseKind{rig.PostgreSQL, rig.MariaDB, rig.SQLite}, func(t *testing.T, kind rig.DatabaseKind) {
		db := kind.Start(t)
		source := usersTable(db, "interval: 100ms")
		addUsers(db, "1", "2")
		s := startServer(t, shop+source)
		s.AwaitSources("users")
		conn := lab.Must(db.Conn(t.Context()))
		for _, statement := range append(locks[kind.Name], newPassword("1")) {
			lab.Must(conn.ExecContext(t.Context(), statement))
		}
		if s.AwaitSourceError("users", "is locked"); len(s.Records()) > 0 {
			t.Errorf("got %+v", s.Records())
		}
		lab.Must(conn.ExecContext(t.Context(), "COMMIT"))
		_, _ = conn.ExecContext(t.Context(), "UNLOCK TABLES") // Only MariaDB has that.
		lab.Check(t, conn.Close())
		lab.Await(t, "the change is found", func() bool { return len(s.Records()) > 0 })
		if records := s.Records(); len(records) != 1 {
			t.Errorf("got %+v", records)
		}
	})
}

func TestAReadingThatIsCutShortChangesNothing(t *testing.T) {
	onEach(t, []rig.DatabaseKind{rig.PostgreSQL, rig.MariaDB}, func(t *testing.T, kind rig.DatabaseKind) {
		db := kind.Start(t)
		_, port, _ := net.SplitHostPort(db.Address)
		wire := lab.NewLink(t, lab.Must(strconv.Atoi(port)))
		db.Source = strings.Replace(db.Source, db.Address, proc.Address(wire.Port), 1)
		source := usersTable(db, "interval: 100ms")
		var ids []string
		for i := range 5000 {
			ids = append(ids, fmt.Sprintf("%040d", i))
		}
		addUsers(db, ids...)
		s := startServer(t, shop+source)
		s.AwaitSources("users")

		wire.EndAfter.Store(100_000)
		lab.Await(t, "a reading fails", func() bool { return s.Source("users").Errors > 0 })
		db.Run("UPDATE users SET password = 'hush-2', active = false WHERE id = '%s'", ids[0])
		failed := s.Source("users").Errors
		lab.Await(t, "more readings fail", func() bool { return s.Source("users").Errors > failed+1 })
		if health := s.Source("users"); len(s.Records()) > 0 || !strings.Contains(health.LastError, "connection") {
			t.Errorf("got %+v and %d records", health, len(s.Records()))
		}
		wire.EndAfter.Store(0)
		if s.AwaitSources("users"); len(s.Records()) != 2 {
			t.Errorf("got %d records", len(s.Records()))
		}
	})
}
