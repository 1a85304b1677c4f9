package starter

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/proof"
	"github.com/rescind/rescind/recipes"
)

// written returns the folder that a plan has been written to. It asks no database.
func written(t *testing.T, o Options) (*Plan, string) {
	t.Helper()
	o.Gateway, o.Upstream = cmp.Or(o.Gateway, Envoy), cmp.Or(o.Upstream, "127.0.0.1:8080")
	plan, err := Prepare(t.Context(), o)
	lab.Check(t, err)
	dir := t.TempDir()
	lab.Check(t, Write(dir, plan.Files))
	return plan, dir
}

func TestEachRecipeGivesASoundPolicyAndDrillWithAnyDatabaseOrNone(t *testing.T) {
	t.Setenv("JWT_SECRET", secret)
	for _, app := range Recipes() {
		for database, kind := range map[string]config.SourceType{"": "", "postgres://u:hush@db/app": config.Postgres, "mysql://u:hush@db/app": config.MySQL, "app.db": config.SQLite} {
			plan, dir := written(t, Options{App: app, Database: database})
			c, err := config.Load(filepath.Join(dir, PolicyFile))
			if err != nil || len(c.Warnings) > 0 || (len(c.Sources) == 0) != (kind == "") || (kind != "" && c.Sources[0].Type != kind) {
				t.Fatalf("%s with %q: got %v and %+v", app, database, err, c)
			}
			if strings.Contains(lab.ReadFile(t, filepath.Join(dir, PolicyFile)), "hush") || (kind == "") != strings.HasPrefix(plan.Limits[0], "Anything but a logout") {
				t.Errorf("%s with %q: the policy has the password, or the limits are %q", app, database, plan.Limits)
			}
			for _, name := range plan.DrillVariables {
				t.Setenv(name, name)
			}
			if _, err := proof.Load(filepath.Join(dir, DrillFile), proof.Options{}); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestADatabaseIsTakenAsApplicationsWriteIt(t *testing.T) {
	t.Chdir(t.TempDir())
	here := must(os.Getwd())
	lab.Check(t, os.WriteFile("app.db", nil, 0o600))
	for address, want := range map[string]string{
		"postgresql+asyncpg://u:p@db/app": "postgres://u:p@db/app",
		"mariadb://u:p@db/app":            "mysql://u:p@db/app",
		"app.db":                          here + "/app.db",
		"sqlite:app.db":                   here + "/app.db",
		"sqlite:///app.db":                here + "/app.db",
		"sqlite:///" + here + "/app.db":   here + "/app.db",
		"sqlite://" + here + "/app.db":    here + "/app.db",
		"mongodb://u:hush@db/app":         "",
		"u:hush@tcp(db)/app":              "",
		"host=db password=hush":           "",
	} {
		s, err := newSource(address, "", nil)
		if got := s.url + s.Path; got != want || (err == nil) != (want != "") || (err != nil && strings.Contains(err.Error(), "hush")) {
			t.Errorf("%s: got %q and %v", address, got, err)
		}
	}
}

func TestATokenChoosesTheModeOrIsRefused(t *testing.T) {
	for want, given := range map[string]claims{
		"strapi":                      {"userId": "1", "sessionId": "s", "type": "access"},
		"strapi-legacy":               {"id": 1},
		"has no claim userId":         {"sub": "1"},
		"this is not an access token": {"userId": "1", "sessionId": "s", "type": "refresh"},
	} {
		o := withSecret(given)
		o.App = "strapi"
		if plan, err := prepare(o); (err == nil && plan.Issuer.Name != want) || (err != nil && !strings.Contains(err.Error(), want)) {
			t.Errorf("%v: got %+v and %v", given, plan, err)
		}
	}
}

func TestARecipeInAFolderNeedsNoCodeAndReadsNoVariable(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "mine")
	lab.Check(t, os.CopyFS(folder, must(fs.Sub(recipes.Files, "flask"))))
	if plan, _ := written(t, Options{App: folder}); plan.Issuer.Name != "mine" {
		t.Errorf("got %+v", plan)
	}
	lab.Check(t, os.WriteFile(folder+"/recipe.yaml", []byte("application: a\nsecret: ${HOME}\nquerry: q"), 0o600))
	_, err := prepare(Options{App: folder})
	if err == nil || !strings.Contains(err.Error(), "recipe.yaml:2: secret: cannot read the environment") || !strings.Contains(err.Error(), `recipe.yaml:3: querry: unknown setting; did you mean "query"?`) {
		t.Error(err)
	}
}

func TestTheGatewayLeavesTheApplicationItsPort(t *testing.T) {
	plan, dir := written(t, Options{App: "django", Gateway: Traefik, Upstream: "localhost:8000"})
	for file, want := range map[string]string{"traefik.yaml": "0.0.0.0:8001", "traefik-dynamic.yaml": "localhost:8000", DrillFile: "url: http://127.0.0.1:8001\n"} {
		if plan.Port != 8001 || !strings.Contains(lab.ReadFile(t, filepath.Join(dir, file)), want) {
			t.Errorf("%s lacks %s", file, want)
		}
	}
}
