// Package recipes runs each recipe's own drill against its real application, behind what "rescind init" writes.
package recipes

import (
	"encoding/json"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/proof"
)

func TestMain(m *testing.M) { rig.Main(m) }

const admin, adminPassword = "admin@example.com", "Hush-4dmin \"&+é"

// An application is a real one, with an administrator.
type application struct {
	lab.Client
	// recipe and database are what init is given.
	recipe, database string
	mail             *rig.Mailbox
	// env is for the application, and for a drill.
	env []string
	// alone says how an event goes without Rescind, if its old token does not simply work. It is "" if the
	// application ends that token by itself, and otherwise part of the problem.
	alone map[string]string
}

func newApplication(t *testing.T, recipe string) *application {
	a := &application{Client: lab.Client{T: t, Name: recipe, Port: proc.FreePort()}, recipe: recipe, mail: rig.StartMailbox(t)}
	a.alone = map[string]string{"issue time": "", "harmless edit": "", "user deleted": ""}
	a.env = []string{"SHOP_SECRET=" + string(lab.Secrets["shop"]), a.mail.Env, "DRILL_ADMIN=" + admin, "DRILL_ADMIN_PASSWORD=" + adminPassword}
	return a
}

// A deployment is a server and a gateway, on the files that init has written.
type deployment struct {
	*rig.Server
	app     *application
	gateway *lab.Client
}

func (a *application) deploy(t *testing.T, gateway string, more ...string) *deployment {
	// The detector would take the time that the applications need. Other tests have it on these paths.
	s := rig.Newcomer(t, rig.PlainBinary(proc.Root()))
	s.Ports[site.UpstreamPort] = a.Port
	s.Write("jwt.secret", string(lab.Secrets["shop"]))
	printed := s.MustRun(append([]string{"init", "--app", a.recipe, "--secret-file", "jwt.secret", "--gateway", gateway}, more...)...)
	if slices.Contains(more, "--database") != strings.Contains(printed, "The query runs on your database.") {
		t.Fatal(printed)
	}
	for _, path := range lab.Must(filepath.Glob(s.Path("*.yaml"))) {
		s.Write(filepath.Base(path), s.Localise(lab.ReadFile(t, path)))
	}
	lab.Check(t, rig.FitsSchema(t, s.Read("rescind.yaml")))
	if validated := s.MustRun("validate"); strings.Contains(validated, "warning") {
		t.Error(validated)
	}
	s.UseGeneratedKeys()
	s.Start()

	var process *proc.Process
	var err error
	switch gateway {
	case "traefik":
		process, err = proc.Command{Path: lab.Must(proc.Tool("traefik")), Args: []string{"--configFile", "traefik.yaml"}, Dir: s.Dir, Port: s.Ports[site.TraefikPort]}.Start()
	case "envoy-module":
		process, err = rig.ForModule(s.Site, rig.ModuleFolder()).EnvoyOn(s.Read("envoy.yaml"))
	default:
		process, err = s.EnvoyOn(s.Read("envoy.yaml"))
	}
	lab.Check(t, err)
	t.Cleanup(process.Kill)
	d := &deployment{Server: s, app: a, gateway: &lab.Client{T: t, Name: gateway, Port: process.Port}}
	lab.Await(t, gateway+" is ready", func() bool {
		got := d.gateway.Get("/", "")
		return got.Err == nil && got.Status != 503 && got.Body != "404 page not found\n"
	})
	return d
}

// command returns "rescind prove", with two new test users unless the deployment names its own.
func (d *deployment) command(args ...string) *exec.Cmd {
	cmd := exec.Command(d.Binary, append([]string{"prove"}, args...)...)
	cmd.Dir, cmd.Env = d.Dir, slices.Concat([]string{
		"RESCIND_SERVER=" + d.API.Server, "DRILL_USER=drill-" + lab.Unique() + "@example.com", "DRILL_BYSTANDER=drill-" + lab.Unique() + "@example.com",
	}, d.app.env, d.Env)
	return cmd
}

// drill fails the test if a secret is printed.
func (d *deployment) drill(args ...string) (report proof.Report, printed string) {
	d.T.Helper()
	var stdout, stderr strings.Builder
	cmd := d.command(append(args, "--json")...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	printed = stdout.String() + stderr.String()
	if json.Unmarshal([]byte(stdout.String()), &report) != nil || report.Passed != (err == nil) {
		d.T.Fatalf("%v\n%s", err, printed)
	}
	for _, secret := range []string{"Hush-4dmin", "Dr1ll-", "eyJ", d.API.Key} {
		if strings.Contains(printed, secret) {
			d.T.Errorf("%s was printed:\n%s", secret, printed)
		}
	}
	return report, printed
}

// prove runs the drill through each shell, and shows that it needs both Rescind and the source.
func (a *application) prove(t *testing.T, more func(*testing.T, *deployment)) {
	withoutSource := maps.Clone(a.alone)
	withoutSource["logout"], withoutSource["user revoked in Rescind"] = "", ""
	run := func(name string, test func(t *testing.T)) func() { return func() { t.Run(name, test) } }
	runs := []func(){
		run("without Rescind", func(t *testing.T) {
			a.deploy(t, "envoy", "--database", a.database).expectFailures(a.alone, "--url", a.URL(""))
		}),
		run("without the source", func(t *testing.T) {
			a.deploy(t, "envoy").expectFailures(withoutSource)
		}),
	}
	for _, gateway := range []string{"envoy", "envoy-module", "traefik"} {
		runs = append(runs, run(gateway, func(t *testing.T) {
			d := a.deploy(t, gateway, "--database", a.database)
			report, _ := d.drill("drill.yaml", "--mailbox", a.mail.URL)
			for _, result := range report.Results {
				if result.Outcome != proof.Passed || strings.Contains(result.OldToken, "not from Rescind") {
					t.Errorf("%+v", result)
				}
			}
			more(t, d)
		}))
	}
	lab.InParallel(len(runs), len(runs), func(i int) { runs[i]() })
}

// expectFailures holds each event to a failure that names it, and to an old token that still works. Exceptions are as in alone.
func (d *deployment) expectFailures(exceptions map[string]string, args ...string) {
	report, printed := d.drill(append(args, "drill.yaml", "--mailbox", d.app.mail.URL)...)
	_, named, _ := strings.Cut(printed, "not proved: ")
	for _, result := range report.Results {
		want, isException := exceptions[result.Event]
		if !isException {
			want = "the old token still works"
		}
		if (want == "") != (result.Outcome == proof.Passed) || !strings.Contains(result.Problem, want) || (want != "" && !strings.Contains(named, result.Event)) {
			d.T.Errorf("got %+v", result)
		}
	}
	if report.Passed {
		d.T.Error(printed)
	}
}

// expectNoTestUser asks the application's own table.
func expectNoTestUser(t *testing.T, db *rig.Database, table, column string) {
	var all, left int
	lab.Check(t, db.QueryRow("SELECT count(*), count(CASE WHEN "+column+" LIKE 'drill-%' THEN 1 END) FROM "+table).Scan(&all, &left))
	if left != 0 || all == 0 {
		t.Errorf("of %d users, %d are left from drills", all, left)
	}
}
