package rig

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rescind/rescind/internal/lab/proc"
)

// Postgres is a PostgreSQL server that trusts every connection from loopback, but asks the role rescind for its password.
type Postgres struct {
	*proc.Process
}

// nobody runs PostgreSQL if the caller is root, which it refuses.
const nobody = 65534

// StartPostgres starts a server in a temporary folder, and waits until it answers.
func StartPostgres() (*Postgres, error) {
	return startPostgres("initdb", "-D", "data", "-U", "postgres", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8")
}

// StartStandby starts a server that follows this one.
func (p *Postgres) StartStandby() (*Postgres, error) {
	return startPostgres("pg_basebackup", "-D", "data", "-d", p.URL("postgres"), "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
}

// startPostgres takes the command that makes its data.
func startPostgres(tool string, args ...string) (_ *Postgres, err error) {
	// A test's own folder is closed to other users.
	dir, err := os.MkdirTemp("", "rescind-postgres")
	if err != nil {
		return nil, err
	}
	p := &Postgres{}
	defer func() {
		if err != nil && p.Process != nil {
			p.Close()
		} else if err != nil {
			os.RemoveAll(dir)
		}
	}()
	if os.Geteuid() == 0 {
		if err := os.Chown(dir, nobody, nobody); err != nil {
			return nil, err
		}
	}

	line, err := unprivileged(tool, args...)
	if err != nil {
		return nil, err
	}
	create := exec.Command(line[0], line[1:]...)
	create.Dir = dir
	if printed, err := create.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", tool, err, printed)
	}
	const access = "host all rescind 127.0.0.1/32 scram-sha-256\nhost all,replication all 127.0.0.1/32 trust\n"
	if err := os.WriteFile(filepath.Join(dir, "data/pg_hba.conf"), []byte(access), 0o600); err != nil {
		return nil, err
	}

	port := proc.FreePort()
	if line, err = unprivileged("postgres", "-D", "data", "-h", "127.0.0.1", "-p", strconv.Itoa(port), "-k", "", "-F"); err != nil {
		return nil, err
	}
	if p.Process, err = (proc.Command{Path: line[0], Args: line[1:], Dir: dir, Port: port}).Start(); err != nil {
		return nil, err
	}
	return p, proc.Await(time.Minute, func() bool {
		conn, err := pgx.Connect(context.Background(), p.URL("postgres"))
		return err == nil && conn.Close(context.Background()) == nil
	})
}

// unprivileged returns the command line that runs a tool as someone other than root.
func unprivileged(tool string, args ...string) ([]string, error) {
	path, err := proc.Tool(tool)
	if err == nil {
		path, err = filepath.EvalSymlinks(path) // The checkout may be closed to that user.
	}
	var prefix []string
	if id := strconv.Itoa(nobody); os.Geteuid() == 0 {
		prefix = []string{"setpriv", "--reuid", id, "--regid", id, "--clear-groups", "--pdeathsig", "QUIT"}
	}
	return slices.Concat(prefix, []string{path}, args), err
}

// URL returns that of the first database, for a role.
func (p *Postgres) URL(role string) string {
	return "postgres://" + role + "@" + proc.Address(p.Port) + "/postgres?sslmode=disable"
}

// Close ends the server and removes its folder. To kill it would leave shared memory behind.
func (p *Postgres) Close() {
	p.Signal(syscall.SIGQUIT)
	_ = p.Wait()
	os.RemoveAll(p.Dir)
}
