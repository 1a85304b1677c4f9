package rig

import (
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	_ "github.com/go-sql-driver/mysql" // The driver mysql.
	_ "github.com/jackc/pgx/v5/stdlib" // The driver pgx.
	_ "modernc.org/sqlite"             // The driver sqlite.

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A Database is an application's own, and empty at first.
type Database struct {
	*sql.DB
	T testing.TB
	// Source has the type of a source that reads it, and its url or path. It may read only what Grant has allowed.
	Source string
	// Address is the host and port, or the path of the file.
	Address string
	Server  *proc.Process // Nil for SQLite.
	grant   string
}

// ReaderPassword is that of the user whom Source names.
const ReaderPassword = "hush-hush"

// A DatabaseKind is one that a source can read.
type DatabaseKind struct {
	Name  string
	Start func(testing.TB) *Database
}

var (
	PostgreSQL = DatabaseKind{"postgres", startPostgreSQL}
	MariaDB    = DatabaseKind{"mariadb", startMariaDB}
	SQLite     = sqliteWith("delete")
	SQLiteWAL  = sqliteWith("wal")

	AllDatabases = []DatabaseKind{PostgreSQL, MariaDB, SQLite, SQLiteWAL}
)

// Run takes one statement.
func (db *Database) Run(statement string, arguments ...any) {
	db.T.Helper()
	_, err := db.Exec(fmt.Sprintf(statement, arguments...))
	lab.Check(db.T, err)
}

// Grant lets the source read a table, as the manual says.
func (db *Database) Grant(table string) {
	db.T.Helper()
	if db.grant != "" {
		db.Run(db.grant, table)
	}
}

func openDatabase(t testing.TB, driver, name string) *Database {
	db := &Database{DB: lab.Must(sql.Open(driver, name)), T: t}
	t.Cleanup(func() { db.Close() })
	lab.Await(t, "the database answers", func() bool { return db.Ping() == nil })
	return db
}

func startPostgreSQL(t testing.TB) *Database {
	server, err := StartPostgres()
	lab.Check(t, err)
	t.Cleanup(server.Close)
	db := openDatabase(t, "pgx", server.URL("postgres"))
	db.Run("CREATE ROLE rescind LOGIN PASSWORD '%s'", ReaderPassword)
	db.Server, db.Address, db.grant = server.Process, proc.Address(server.Port), "GRANT SELECT ON %s TO rescind"
	db.Source = fmt.Sprintf("type: postgres, url: %q", server.URL("rescind:"+ReaderPassword))
	return db
}

func startMariaDB(t testing.TB) *Database {
	dir, port := t.TempDir(), proc.FreePort()
	options := []string{"--no-defaults", "--datadir=" + filepath.Join(dir, "data"), "--innodb-log-file-size=16M", "--innodb-flush-log-at-trx-commit=0", "--skip-name-resolve"}
	install := exec.Command(lab.Must(filepath.EvalSymlinks(lab.Must(proc.Tool("mariadb-install-db")))), append(options, "--auth-root-authentication-method=normal", "--skip-test-db")...)
	if printed, err := install.CombinedOutput(); err != nil {
		t.Fatalf("mariadb-install-db: %v\n%s", err, printed)
	}
	options = append(options, "--bind-address=127.0.0.1", fmt.Sprint("--port=", port), "--socket=socket", "--character-set-server=utf8mb4")
	if os.Geteuid() == 0 {
		options = append(options, "--user=root")
	}
	server, err := proc.Command{Path: lab.Must(proc.Tool("mariadbd")), Args: options, Dir: dir, Port: port}.Start()
	lab.Check(t, err)
	t.Cleanup(server.Kill)

	address := proc.Address(port)
	openDatabase(t, "mysql", "root@tcp("+address+")/").Run("CREATE DATABASE app")
	db := openDatabase(t, "mysql", "root@tcp("+address+")/app?sql_mode=%27ANSI_QUOTES,PIPES_AS_CONCAT%27")
	db.Run("CREATE USER rescind IDENTIFIED BY '%s'", ReaderPassword)
	db.Server, db.Address, db.grant = server, address, "GRANT SELECT ON app.%s TO rescind"
	db.Source = fmt.Sprintf(`type: mysql, url: "mysql://rescind:%s@%s/app"`, ReaderPassword, address)
	return db
}

func sqliteWith(journalMode string) DatabaseKind {
	return DatabaseKind{"sqlite-" + journalMode, func(t testing.TB) *Database {
		path := filepath.Join(t.TempDir(), "app #1.db")
		db := openDatabase(t, "sqlite", path+"?_pragma=busy_timeout(5000)&_pragma=synchronous(off)&_pragma=journal_mode("+journalMode+")")
		db.Address, db.Source = path, fmt.Sprintf("type: sqlite, path: %q", path)
		return db
	}}
}
