package applications

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// awaitReading waits for one of the source "users" that begins after the call.
func awaitReading(s *rig.Server) {
	s.T.Helper()
	for range 2 {
		last := s.Source("users").Table
		lab.Await(s.T, "a reading", func() bool {
			now := s.Source("users").Table
			return now != nil && (last == nil || now.LastReading.After(last.LastReading))
		})
	}
}

// leaderOf returns the one that follows the source first.
func leaderOf(a, b *rig.Server) (leader, other *rig.Server) {
	lab.Await(a.T, "one server reads", func() bool {
		a, b = b, a
		return a.Source("users").State == "ok"
	})
	return a, b
}

func TestAChangeMadeWhileEveryServerWasDownIsFound(t *testing.T) {
	t.Parallel()
	db, redis := rig.MariaDB.Start(t), lab.StartRedis(t)
	source := usersTable(db, "interval: 100ms")
	addUsers(db, "changed", "deleted", "disabled", "renamed")
	leader, other := leaderOf(startPair(t, redis.URL(), shop+source))
	gateways := other.Front(rig.AllShells()...)

	// A store that loses the digests gets them back, so they are there when the servers stop.
	lab.Must(redis.Do("FLUSHALL"))
	lab.Await(t, "the digests are written back", func() bool {
		return strings.Contains(leader.Log()+other.Log(), "digests") && rig.Says(redis, "1", "EXISTS", "rescind:{list}:value:watch:users")
	})
	lab.Await(t, "the secret is written back", func() bool { return rig.Says(redis, "1", "EXISTS", "rescind:{list}:value:secret") })
	lab.Check(t, errors.Join(other.Stop(), leader.Stop()))
	db.Run("%s", newPassword("changed"))
	db.Run("DELETE FROM users WHERE id = 'deleted'")
	db.Run("UPDATE users SET active = (id <> 'disabled'), nickname = 'new'")

	other.Start()
	for user, want := range map[string]string{"changed": "user_revoked", "deleted": "user_revoked", "disabled": "banned", "renamed": "allow"} {
		rig.ExpectSoon(t, gateways, "/orders", tokenOf(user), want)
	}
	rig.Expect(t, gateways, tokenOfNow("changed"), "allow")
	rig.Expect(t, gateways, tokenOfNow("deleted"), "allow") // The application may give the id to someone else.

	// With no server running, nothing can bring them back.
	lab.Check(t, other.Stop())
	lab.Must(redis.Do("DEL", "rescind:{list}:value:watch:users"))
	other.Start()
	other.AwaitSources("users")
	if told := other.MustRun("sources"); !strings.Contains(told, "The store had no digests") || !strings.Contains(told, "It watches 3 users") {
		t.Error(told)
	}
}

func TestAChangeThatIsFoundAsTheLeaderDiesIsNotLost(t *testing.T) {
	t.Parallel()
	for moment, sign := range map[string]string{"before the cut-off is stored": "password_change", "before the digest is stored": "value:watch:users:"} {
		t.Run(moment, func(t *testing.T) {
			t.Parallel()
			db, wire := rig.SQLiteWAL.Start(t), lab.NewLink(t, lab.StartRedis(t).Port)
			source := usersTable(db, "interval: 100ms")
			addUsers(db, "mia", "other")
			leader, other := leaderOf(startPair(t, "redis://"+proc.Address(wire.Port), shop+source))
			gateways := other.Front(rig.AllShells()...)
			var once sync.Once
			wire.Tap.Store(new(func(sent []byte) (passes bool) {
				if passes = true; bytes.Contains(sent, []byte(sign)) {
					once.Do(func() { leader.Kill(); passes = false })
				}
				return passes
			}))
			db.Run("%s", newPassword("mia"))
			lab.Await(t, "the leader is killed", leader.Exited)
			other.AwaitSources("users")
			rig.ExpectSoon(t, gateways, "/orders", tokenOf("mia"), "user_revoked")
			rig.Expect(t, gateways, tokenOfNow("mia"), "allow")
			rig.Expect(t, gateways, tokenOf("other"), "allow")
		})
	}
}

func TestAReplyWaitsForTheReadingOfAnotherServer(t *testing.T) {
	t.Parallel()
	db := rig.PostgreSQL.Start(t)
	source := usersTable(db, "interval: 1h")
	addUsers(db, "envoy", "envoy-module", "traefik", "late")
	leader, other := leaderOf(startPair(t, lab.StartRedis(t).URL(), shop+source+"routes: [{path: /reset, auth: none, on_success: {read: users}}]"))
	behind(db, other)
	gateways := other.Front(rig.AllShells()...)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		if got := g.Post(changing("/reset", "", newPassword(g.Name)), "", ""); got.Header.Get("X-Rescind-Unconfirmed") != "" {
			t.Errorf("got %+v", got)
		}
		rig.Expect(t, gateways, tokenOfNow(g.Name), "allow")
		rig.Expect(t, gateways, tokenOf(g.Name), "user_revoked")
	})

	// Another server takes over too late for this reply, which says so.
	leader.Signal(syscall.SIGSTOP)
	db.Run("REVOKE SELECT ON users FROM rescind")
	if got := gateways[0].Want(gateways[0].Post(changing("/reset", "", newPassword("late")), "", ""), "allow"); got.Header.Get("X-Rescind-Unconfirmed") == "" {
		t.Errorf("got %+v", got)
	}
	db.Grant("users")
	rig.ExpectSoon(t, gateways, "/orders", tokenOf("late"), "user_revoked")
}

func TestOneReadingIsOneWrite(t *testing.T) {
	t.Parallel()
	db := rig.SQLiteWAL.Start(t) // Without WAL, a statement can fall between two slices of a reading.
	source := usersTable(db, "interval: 100ms")
	var ids []string
	for i := range 300 {
		ids = append(ids, fmt.Sprint(i))
	}
	addUsers(db, ids...)
	db.Run("UPDATE users SET active = (id <> '0')")
	s := startServer(t, shop+source)
	gateways := s.Front(rig.Compiled)
	s.AwaitSources("users")

	db.Run("UPDATE users SET password = 'hush-2' WHERE id <> '0'")
	lab.Await(t, "the cut-offs", func() bool { return s.Source("users").Changes == 300 })
	events := s.Audit("risk=HIGH_RISK")
	if len(events) != 2 || events[0].Write != events[1].Write || !strings.Contains(string(events[0].Metadata), `"users_cut_off":299`) {
		t.Fatalf("got %+v", events)
	}
	rig.Expect(t, gateways, tokenOf("299"), "user_revoked")
	s.MustRun("undo", events[0].Write)
	awaitReading(s)
	if records := s.Records(); len(records) != 1 {
		t.Errorf("%d records are left", len(records))
	}
	rig.Expect(t, gateways, tokenOf("299"), "allow")

	// This user was banned before the first reading, and so has had no cut-off.
	db.Run("UPDATE users SET active = true")
	rig.ExpectSoon(t, gateways, "/orders", tokenOf("0"), "user_revoked")
	rig.Expect(t, gateways, tokenOfNow("0"), "allow")

	s.Reloaded(func() { setPolicy(s, shop+strings.Replace(source, "password,", "upper(password) AS password,", 1)) })
	lab.Await(t, "the log tells of the new query", func() bool { return strings.Contains(s.Log(), "The query or watch has changed") })
	awaitReading(s)
	rig.Expect(t, gateways, tokenOf("299"), "allow")
}

func TestAJoinAndACursor(t *testing.T) {
	onEach(t, []rig.DatabaseKind{rig.PostgreSQL, rig.MariaDB, rig.SQLite}, func(t *testing.T, kind rig.DatabaseKind) {
		db := kind.Start(t)
		db.Run("CREATE TABLE users (id int PRIMARY KEY, password varchar(40), score float)")
		db.Run("CREATE TABLE roles (owner int, role varchar(40), changed timestamp)")
		db.Grant("users")
		db.Grant("roles")
		db.Run("INSERT INTO users VALUES (1, 'a', 0.1), (2, 'a', 0.1), (3, 'a', NULL), (4, 'a', 0.1)")
		db.Run("INSERT INTO roles SELECT id, 'staff', '2020-01-01 00:00:00' FROM users")
		db.Run("INSERT INTO roles VALUES (1, 'admin', '2020-01-02 00:00:00'), (3, 'admin', '2037-01-01 00:00:00')")
		const query = "SELECT id AS user_id, password, score, role, changed FROM users JOIN roles ON owner = id"
		s := startServer(t, shop+"sources: [{name: users, "+db.Source+", query: '"+query+"', watch: {password: password_change, role: role_change, score: admin_action}, cursor: changed, interval: 100ms}]\n"+
			"routes: [{path: '/users/{id}', on_success: {read: users, user: path.id}}]")
		behind(db, s)
		g := s.Front(rig.Compiled)[0]
		s.AwaitSources("users")

		// Once the cursor has advanced, a poll no longer sees a change behind it.
		change := 0
		lab.Await(t, "the cursor advances", func() bool {
			before := s.Source("users").Changes
			change++
			db.Run("UPDATE users SET password = '%d' WHERE id = 4", change)
			awaitReading(s)
			return s.Source("users").Changes == before
		})
		db.Run("UPDATE roles SET changed = '2020-02-01 00:00:00' WHERE owner = 1 AND role = 'admin'")
		db.Run("INSERT INTO roles VALUES (2, 'admin', '2020-02-01 00:00:00')")
		rig.ExpectSoon(t, []*rig.Gateway{g}, "/orders", tokenOf("2"), "user_revoked")
		if events := s.Audit("user=2"); len(events) != 1 || events[0].Reason != "role_change" || string(events[0].Metadata) != `{"changed":["role"]}` {
			t.Errorf("got %+v", events)
		}

		// A route reads its own user's rows, and no others. One whom the table does not know makes it read all.
		db.Run("DELETE FROM users WHERE id = 3")
		g.Want(g.Post("/users/1", tokenOf("1"), ""), "allow")
		g.Want(g.Get("/orders", tokenOf("3")), "allow")
		g.Want(g.Post("/users/"+url.PathEscape("x' OR '1"), tokenOf("1"), ""), "allow")
		g.Want(g.Get("/orders", tokenOf("3")), "user_revoked")
		g.Want(g.Get("/orders", tokenOf("1")), "allow")
		if told := s.MustRun("sources"); !strings.Contains(told, "The next is due") {
			t.Error(told)
		}

		// The cursor would hide a deletion whose own reading has failed.
		db.Run("DELETE FROM users WHERE id = 1")
		db.Run("ALTER TABLE roles RENAME TO away")
		if got := g.Post("/users/1", tokenOf("5"), ""); got.Header.Get("X-Rescind-Unconfirmed") == "" {
			t.Errorf("got %+v", got)
		}
		db.Run("ALTER TABLE away RENAME TO roles")
		rig.ExpectSoon(t, []*rig.Gateway{g}, "/orders", tokenOf("1"), "user_revoked")
	})
}

func TestStatusWarnsOfAQueryThatGivesAnotherIDThanTheTokensHave(t *testing.T) {
	t.Parallel()
	db := rig.SQLite.Start(t)
	source := usersTable(db, "interval: 100ms")
	addUsers(db, "7")
	db.Run("UPDATE users SET nickname = 'mia@example.test'")
	s := startServer(t, shop+strings.Replace(source, "id AS user_id", "nickname AS user_id", 1))
	warns := func() bool { return strings.Contains(s.MustRun("status"), "the source logs nobody out") }
	if s.AwaitSources("users"); warns() {
		t.Error("it warns before any token is seen")
	}
	rig.Expect(t, s.Front(rig.Compiled), tokenOf("7"), "allow")
	lab.Await(t, "the warning", warns)

	s.Reloaded(func() { setPolicy(s, shop+source) })
	lab.Await(t, "the log tells of the new query", func() bool { return strings.Contains(s.Log(), "The query or watch has changed") })
	if awaitReading(s); warns() {
		t.Error("it warns of the right id too")
	}
}
