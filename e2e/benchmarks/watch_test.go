package benchmarks

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// userID is as long as a UUID.
func userID(number int) string {
	return fmt.Sprintf("00000000-0000-4000-8000-%012d", number)
}

// fillUsers gives each user a hash as long as bcrypt's.
func fillUsers(db *rig.Database, users int) {
	db.Run("CREATE TABLE users (id varchar(36) PRIMARY KEY, password varchar(60), role varchar(10), active boolean, nickname varchar(40))")
	db.Grant("users")
	for first := 0; first < users; first += 10_000 {
		var rows []string
		for i := first; i < min(users, first+10_000); i++ {
			rows = append(rows, fmt.Sprintf("('%s', '%060d', 'member', true, 'nickname')", userID(i), i))
		}
		db.Run("INSERT INTO users VALUES %s", strings.Join(rows, ","))
	}
}

// A watcher is a server that follows such a table, with the default interval.
type watcher struct {
	*rig.Server
	db      *rig.Database
	gateway *rig.Gateway
	users   int
}

func startWatcher(b *testing.B, kind rig.DatabaseKind, users int) *watcher {
	db := kind.Start(b)
	fillUsers(db, users)
	source := "{name: users, " + db.Source + ", query: 'SELECT id AS user_id, password, role, NOT active AS banned FROM users', watch: [password, role]}"
	route := []string{"\nroutes:\n", "\nroutes:\n  - {path: '/users/{id}', on_success: {read: users, user: path.id}}\n"}
	s := rig.NewServer(b, "config/examples/rescind.yaml", append(lab.WithSources(source), route...)...)
	s.Env = append(s.Env, "GODEBUG=gctrace=1")
	s.Start()
	lab.Check(b, proc.Await(10*time.Minute, func() bool { return s.Source("users").State == "ok" }))
	return &watcher{s, db, s.Front(rig.Envoy)[0], users}
}

// awaitReadings returns the time between the ends of each two.
func (w *watcher) awaitReadings(count int) (seconds []float64) {
	for last := w.Source("users").Table.LastReading; len(seconds) < count; time.Sleep(100 * time.Millisecond) {
		if now := w.Source("users").Table.LastReading; now.After(last) {
			seconds, last = append(seconds, now.Sub(last).Seconds()), now
		}
	}
	return seconds
}

// secondsToEnforce changes a password at a random moment, and times that until every request with the old token is refused.
// A denial may be delayed, so what counts is when the first refused request was sent.
func (w *watcher) secondsToEnforce(random *rand.Rand) float64 {
	user := userID(random.IntN(w.users))
	token := lab.Mint(claims{"sub": user})
	time.Sleep(time.Duration(random.IntN(2000)) * time.Millisecond)
	w.db.Run("UPDATE users SET password = '%s' WHERE id = '%s'", lab.Unique(), user)
	for changed := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if sent := time.Now(); w.gateway.Get("/orders", token).Outcome() != "allow" {
			return sent.Sub(changed).Seconds()
		}
	}
}

func (w *watcher) millisToReadOne(random *rand.Rand) float64 {
	time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
	return 1000 * secondsFor(func() {
		w.gateway.Want(w.gateway.Post("/users/"+userID(random.IntN(w.users)), lab.Mint(nil), ""), "allow")
	})
}

var liveAfterCollection = regexp.MustCompile(`->(\d+) MB, `)

// liveMB returns the least and the most that a collection has left, since the log had that length.
func (w *watcher) liveMB(since int) (least, most float64) {
	var sizes []float64
	for _, match := range liveAfterCollection.FindAllStringSubmatch(w.Log()[since:], -1) {
		sizes = append(sizes, 1.048576*lab.Must(strconv.ParseFloat(match[1], 64)))
	}
	return slices.Min(sizes), slices.Max(sizes)
}

// busyShare asks the database's side: it looks every few milliseconds whether the source's query is running.
func (w *watcher) busyShare(kind rig.DatabaseKind, during func()) float64 {
	query := map[string]string{
		rig.PostgreSQL.Name: "SELECT count(*) FROM pg_stat_activity WHERE usename = 'rescind' AND state = 'active'",
		rig.MariaDB.Name:    "SELECT count(*) FROM information_schema.processlist WHERE user = 'rescind' AND command = 'Query'",
	}[kind.Name]
	done := make(chan struct{})
	go func() { defer close(done); during() }()
	var busy time.Duration
	start := time.Now()
	for last := start; ; {
		select {
		case <-done:
			return busy.Seconds() / time.Since(start).Seconds()
		case <-time.After(20 * time.Millisecond):
		}
		running := 0
		if query != "" {
			lab.Check(w.T, w.db.QueryRow(query).Scan(&running))
		} else if w.hasOpen(w.db.Address) {
			running = 1
		}
		busy, last = busy+time.Duration(min(running, 1))*time.Since(last), time.Now()
	}
}

// hasOpen is how SQLite shows a reading.
func (w *watcher) hasOpen(path string) bool {
	dir := fmt.Sprintf("/proc/%d/fd/", w.Pid())
	return slices.ContainsFunc(lab.Must(os.ReadDir(dir)), func(entry os.DirEntry) bool {
		target, _ := os.Readlink(dir + entry.Name()) // It may just have been closed.
		return target == path
	})
}

// BenchmarkWatch follows tables of two sizes, on each kind of database.
func BenchmarkWatch(b *testing.B) {
	for _, kind := range rig.AllDatabases {
		b.Run(kind.Name, func(b *testing.B) {
			random := rand.New(rand.NewPCG(1, 2))
			growth(b, 100_000, func(b *testing.B, users int) map[string]float64 {
				w := startWatcher(b, kind, users)
				defer w.Kill()
				w.awaitReadings(2)
				figures, logged := map[string]float64{}, len(w.Log())
				var periods, delays, reads []float64
				figures["busy, %"] = 100 * w.busyShare(kind, func() { periods = w.awaitReadings(5) })
				figures["from one reading to the next, s"] = quantile(periods, 0.5)
				figures["the delay that sources shows, s"] = float64(w.Source("users").Table.DelayMillis) / 1000
				least, most := w.liveMB(logged)
				figures["live between readings, MB"], figures["live at most, MB"], figures["resident, MB"] = least, most, residentMB(w.Process)
				for range max(2, 1_000_000/users) {
					delays = append(delays, w.secondsToEnforce(random))
				}
				// Some of these meet a reading of all users.
				for start := time.Now(); len(reads) < 100 || time.Since(start).Seconds() < 3*slices.Max(periods); {
					reads = append(reads, w.millisToReadOne(random))
				}
				figures["a change in SQL, slowest, s"] = slices.Max(delays)
				figures["read with user, median, ms"], figures["read with user, slowest, ms"] = quantile(reads, 0.5), slices.Max(reads)
				return figures
			})
		})
	}
}
