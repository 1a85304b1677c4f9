// Command demo runs the files in config/examples for real, and revokes some tokens. Use "make demo".
package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	_ "modernc.org/sqlite" // The driver sqlite.

	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab/proc"
)

// A demo is everything that is running.
type demo struct {
	binary    string
	site      site.Site
	secret    string
	adminKey  string
	gateways  []gateway
	processes []*proc.Process
	// users is the application's own database.
	users *sql.DB
}

type gateway struct {
	name, url string
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	interrupted := ctx.Err() != nil // Ctrl-C also ends a command that the story is running.
	stop()
	if err != nil && !interrupted {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "rescind-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	d := &demo{binary: filepath.Join(proc.Root(), "bin", "rescind"), secret: rand.Text() + rand.Text(), adminKey: rand.Text()}
	if len(os.Args) > 1 {
		d.binary = os.Args[1]
	}
	defer func() {
		for _, process := range d.processes {
			process.Kill()
		}
	}()
	if err := d.start(dir); err != nil {
		return err
	}
	if err := d.tell(); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func (d *demo) start(dir string) error {
	d.site = site.Site{Dir: dir, Ports: map[int]int{}, Env: []string{
		"SHOP_SECRET=" + d.secret, "RESCIND_KEY=" + d.adminKey, "RESCIND_GATEWAY_KEY=" + rand.Text(),
	}}
	for _, port := range []int{site.GRPCPort, site.HTTPPort, site.APIPort, site.UpstreamPort, site.EnvoyPort, site.TraefikPort} {
		if d.site.Ports[port] = port; !proc.IsFree(port) {
			d.site.Ports[port] = proc.FreePort()
		}
	}

	socket, err := net.Listen("tcp", proc.Address(d.site.Ports[site.UpstreamPort]))
	if err != nil {
		return err
	}
	go func() { _ = http.Serve(socket, http.HandlerFunc(application)) }()

	if err := d.createUsers(filepath.Join(dir, "app.db")); err != nil {
		return err
	}
	withSource := d.site
	withSource.Edits = []string{"\nroutes:\n", source + "\nroutes:\n"}
	if err := withSource.Place("config/examples/rescind.yaml", "rescind.yaml"); err != nil {
		return err
	}
	err = errors.Join(d.keep(d.site.Rescind(d.binary)), d.keep(d.site.Envoy("envoy.yaml")), d.keep(d.site.Traefik("traefik-dynamic.yaml")))
	d.gateways = []gateway{{"Envoy", d.url(site.EnvoyPort)}, {"Traefik", d.url(site.TraefikPort)}}
	if err != nil {
		return err
	}
	for _, g := range d.gateways {
		ready := func() bool {
			status, _, _ := call("GET", g.url+"/orders", "")
			return status == http.StatusUnauthorized
		}
		if err := proc.Await(time.Minute, ready); err != nil {
			return fmt.Errorf("%s is not ready: %w", g.name, err)
		}
	}
	// The first reading only remembers the users.
	return proc.Await(time.Minute, func() bool {
		_, sources, _ := call("GET", d.url(site.APIPort)+"/v1/sources", d.adminKey)
		return strings.Contains(sources, "last_reading")
	})
}

const source = `
sources:
  - {name: users, type: sqlite, path: app.db, query: "SELECT name AS user_id, password FROM users", watch: [password]}
`

func (d *demo) createUsers(path string) (err error) {
	if d.users, err = sql.Open("sqlite", path+"?_pragma=busy_timeout(5000)"); err != nil {
		return err
	}
	_, err = d.users.Exec(`CREATE TABLE users (name TEXT PRIMARY KEY, password TEXT);
		INSERT INTO users VALUES ('alice', 'a hash'), ('bob', 'a hash'), ('carol', 'a hash'), ('dave', 'a hash'), ('erin', 'a hash')`)
	return err
}

func (d *demo) keep(process *proc.Process, err error) error {
	if err == nil {
		d.processes = append(d.processes, process)
	}
	return err
}

func (d *demo) url(usualPort int) string {
	return "http://" + proc.Address(d.site.Ports[usualPort])
}

// application stands for a service that knows nothing of revocation.
func application(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain")
	fmt.Fprintf(w, "Hello, %s.\n", r.Header.Get("X-User-Id"))
}
