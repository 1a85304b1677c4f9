package sources

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

// A database has a thousand users on version 1, and a role that may only read them.
type database struct {
	*rig.Postgres
	t *testing.T
}

func startDatabase(t *testing.T) *database {
	t.Helper()
	postgres, err := rig.StartPostgres()
	lab.Check(t, err)
	t.Cleanup(postgres.Close)
	db := &database{postgres, t}
	db.session()(`
		CREATE TABLE users (id int PRIMARY KEY, token_version int DEFAULT 1, password_changed_at timestamptz,
			banned boolean DEFAULT false, updated_at timestamptz DEFAULT now() - interval '1 day');
		INSERT INTO users (id) SELECT generate_series(1, 1000);
		CREATE ROLE reader LOGIN;
		GRANT SELECT ON users TO reader;
		ALTER ROLE reader SET TimeZone = 'Asia/Kolkata';
		ALTER ROLE reader SET DateStyle = 'German';
		ALTER ROLE reader SET log_statement = 'all'`)
	return db
}

// session returns what runs statements on one connection.
func (db *database) session() func(statements string) {
	conn, err := pgx.Connect(db.t.Context(), db.URL("postgres"))
	lab.Check(db.t, err)
	db.t.Cleanup(func() { conn.Close(db.t.Context()) })
	return func(statements string) {
		db.t.Helper()
		_, err := conn.Exec(db.t.Context(), statements)
		lab.Check(db.t, err)
	}
}

func (db *database) source(name, role, query, more string) string {
	return fmt.Sprintf(`{name: %s, type: postgres, url: "%s", interval: 100ms, query: "%s", %s}`, name, db.URL(role), query, more)
}

// cursors returns those that polls have gone on from, without repeats.
func (db *database) cursors() (cursors []string) {
	for line := range strings.Lines(db.Log()) {
		if _, cursor, found := strings.Cut(line, "$1 = "); found {
			cursors = append(cursors, strings.TrimSpace(cursor))
		}
	}
	return slices.Compact(cursors)
}

func (db *database) polls() int {
	return strings.Count(db.Log(), "SELECT * FROM (")
}

const usersQuery = "SELECT id AS user_id, token_version, password_changed_at AS revoked_before, banned"

func TestPostgres(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	run := db.session()
	edits := slices.Concat(lab.OnIssuer("first_version: 1"), lab.WithSources(db.source("users", "reader", usersQuery+" FROM users -- All of them.", "")))
	a, b := rig.StartPair(t, lab.StartRedis(t).URL(), edits...)

	lab.Await(t, "one server polls", func() bool {
		if a.Source("users").State == "standby" {
			a, b = b, a
		}
		return a.Source("users").State == "ok" && b.Source("users").State == "standby"
	})
	run(`DO $$ BEGIN ASSERT (SELECT count(*) FROM pg_stat_activity WHERE usename = 'reader') = 1; END $$`)
	if n := a.Status().Records; n > 0 {
		t.Errorf("users on the first version have %d records", n)
	}

	gateways := b.Front(rig.BothGateways()...)
	old := lab.Mint(claims{"sub": 7, "token_version": 1})
	rig.Expect(t, gateways, old, "allow")
	run("UPDATE users SET token_version = token_version + 1")
	rig.ExpectSoon(t, gateways, "/orders", old, "old_version")
	rig.Expect(t, gateways, lab.Mint(claims{"sub": 7, "token_version": 2}), "allow")
	lab.Await(t, "every user has a floor", func() bool { return b.Status().Records == 1000 })

	user := func(id int) claims { return claims{"sub": id, "token_version": 2} }
	run("UPDATE users SET password_changed_at = now() - interval '1 minute' WHERE id = 1; UPDATE users SET banned = true WHERE id = 2")
	rig.ExpectOf(t, gateways, user(1), "user_revoked")
	rig.ExpectOf(t, gateways, claims{"sub": 1, "token_version": 2, "iat": time.Now().Unix() - 10}, "allow")
	rig.ExpectOf(t, gateways, user(2), "banned")

	// The other server takes over, and outlasts the loss of its connection.
	a.Kill()
	run("UPDATE users SET banned = (id = 3)")
	rig.ExpectOf(t, gateways, user(3), "banned")
	rig.ExpectOf(t, gateways, user(2), "allow")
	run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'reader'; DELETE FROM users WHERE id <> 4; UPDATE users SET banned = true")
	rig.ExpectOf(t, gateways, user(4), "banned")
	rig.Expect(t, gateways, lab.Mint(user(3)), "banned")
	rig.Expect(t, gateways, old, "old_version")
}

func TestPostgresMissesNoRowBehindItsCursor(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	run, slow := db.session(), db.session()
	run("UPDATE users SET updated_at = now() + interval '1 year' WHERE id = 1000")
	s := rig.StartExample(t, slices.Concat(lab.OnIssuer("first_version: 1"), lab.WithSources(db.source("users", "reader", usersQuery+", updated_at FROM users", "cursor: updated_at")))...)
	gateways := s.Front(rig.BothGateways()...)
	ban := func(id int) string {
		return fmt.Sprint("UPDATE users SET banned = true, updated_at = now() WHERE id = ", id)
	}
	lab.Await(t, "polls are incremental", func() bool { return len(db.cursors()) == 1 })

	// In a transaction, now() is the time of its start. This one has not even written when a later one is read.
	slow("BEGIN; SELECT now()")
	run(ban(1))
	rig.ExpectOf(t, gateways, claims{"sub": 1}, "banned")
	// These polls take longer than the five seconds that are allowed for anyway.
	polls := db.polls()
	lab.Await(t, "seventy polls", func() bool { return db.polls() > polls+70 })
	slow(ban(2) + "; COMMIT")
	rig.ExpectOf(t, gateways, claims{"sub": 2}, "banned")

	lab.Await(t, "the cursor moves on", func() bool { return len(db.cursors()) > 1 })
	run(ban(3))
	rig.ExpectOf(t, gateways, claims{"sub": 3}, "banned")
}

func TestPostgresAdvancesItsCursorOnAStandby(t *testing.T) {
	t.Parallel()
	primary := startDatabase(t)
	following, err := primary.StartStandby()
	lab.Check(t, err)
	t.Cleanup(following.Close)
	run, slow, standby := primary.session(), primary.session(), &database{following, t}
	s := rig.StartExample(t, lab.WithSources(standby.source("users", "reader", "SELECT id AS user_id, banned, updated_at FROM users", "cursor: updated_at"))...)
	gateways := s.Front(rig.Compiled)
	lab.Await(t, "polls are incremental", func() bool { return len(standby.cursors()) == 1 })

	slow("BEGIN; UPDATE users SET banned = true, updated_at = now() WHERE id = 1")
	run("UPDATE users SET banned = true, updated_at = now() WHERE id = 2")
	rig.ExpectOf(t, gateways, claims{"sub": 2}, "banned")
	slow("COMMIT")
	rig.ExpectOf(t, gateways, claims{"sub": 1}, "banned")
}

func TestPostgresSaysWhatIsWrongWithAQuery(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	run := db.session()
	run("CREATE FUNCTION wipe() RETURNS boolean LANGUAGE sql AS 'DELETE FROM users RETURNING true'")
	cases := []struct{ role, query, want string }{
		{"postgres", "SELECT 1 AS user_id, wipe() AS banned", "read-only transaction"},
		{"reader", "SELECT id AS user_id, banned AS baned FROM users WHERE false", `the column "baned"`},
		{"reader", "SELECT id AS user_id FROM users", "one or more of"},
		{"reader", "SELECT id AS user_id, banned FROM people", `"people" does not exist`},
		{"reader", "SELECT id AS user_id, ('private' || id)::boolean AS banned FROM users", "bad data"},
		{"reader", "SELECT id AS user_id, 'private' AS banned FROM users", "not a boolean"},
		{"reader", "SELECT 1 AS user_id, now() + interval '1 day' AS revoked_before", "in the future"},
		{"stranger:private", "SELECT 1", `"stranger" does not exist`},
	}
	sources := []string{db.source("good", "reader", "SELECT 'padded'::char(10) AS user_id, true AS banned, 'epoch'::timestamp AS revoked_before;", "")}
	for i, c := range cases {
		sources = append(sources, db.source(fmt.Sprint("bad", i), c.role, c.query, ""))
	}
	s := rig.StartExample(t, lab.WithSources(sources...)...)
	for i, c := range cases {
		s.AwaitSourceError(fmt.Sprint("bad", i), c.want)
	}
	s.AwaitSources("good")
	rig.ExpectOf(t, s.Front(rig.Compiled), claims{"sub": "padded"}, "banned")
	run(`DO $$ BEGIN ASSERT (SELECT count(*) FROM users) = 1000; END $$`)
	if told := s.Log() + s.MustRun("sources"); s.Status().Records != 1 || strings.Contains(told, "private") {
		t.Errorf("got %+v:\n%s", s.Records(), told)
	}
}

func TestPostgresSaysWhenRowLevelSecurityHidesRows(t *testing.T) {
	t.Parallel()
	db := startDatabase(t)
	run := db.session()
	run("UPDATE users SET banned = (id = 7); ALTER TABLE users ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON users USING (id::text = current_user)")
	s := rig.StartExample(t, lab.WithSources(db.source("users", "reader", "SELECT id AS user_id, banned FROM users", ""))...)
	s.AwaitSourceError("users", "row-level security")
	run("CREATE POLICY all_rows ON users FOR SELECT TO reader USING (true)")
	s.AwaitSources("users")
	rig.ExpectOf(t, s.Front(rig.Compiled), claims{"sub": 7}, "banned")
}
