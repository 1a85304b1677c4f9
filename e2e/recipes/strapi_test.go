package recipes

import (
	"database/sql"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

// These tests are run by "make e2e-strapi".

// startStrapi returns a new project, and the token of its administrator.
func startStrapi(t *testing.T, recipe string, env ...string) (a *application, db *rig.Database, adminToken string) {
	a, dir, from := newApplication(t, recipe), t.TempDir(), filepath.Join(proc.Root(), "e2e/counterparts/strapi")
	lab.Check(t, os.CopyFS(dir, os.DirFS(from)))
	lab.Check(t, os.Symlink(filepath.Join(proc.Root(), ".tools/strapi/node_modules"), filepath.Join(dir, "node_modules")))
	env = append(env, "PORT="+a.URL("")[len("http://127.0.0.1:"):], "HOME="+dir)
	process, err := proc.Command{Path: "node", Args: []string{"app.js"}, Dir: dir, Port: a.Port, Env: append(env, a.env...), Patience: 3 * time.Minute}.Start()
	lab.Check(t, err)
	t.Cleanup(func() {
		if process.Kill(); t.Failed() {
			log := process.Log()
			t.Logf("the end of Strapi's log:\n%s", log[max(0, len(log)-3000):])
		}
	})
	var registered struct{ Data struct{ Token string } }
	got := expectStatus(t, post(&a.Client, "/admin/register-admin", "", "email", admin, "password", adminPassword, "firstname", "A"), 200)
	lab.Check(t, json.Unmarshal([]byte(got.Body), &registered))

	a.database = filepath.Join(dir, ".tmp/data.db")
	db = &rig.Database{DB: lab.Must(sql.Open("sqlite", a.database+"?_pragma=busy_timeout(5000)")), T: t}
	t.Cleanup(func() { db.Close() })
	return a, db, registered.Data.Token
}

func register(t *testing.T, via *lab.Client) lab.Answer {
	name := lab.Unique() + "@example.com"
	return expectStatus(t, post(via, "/api/auth/local/register", "", "username", name, "email", name, "password", "Hush-hush-1"), 200)
}

func TestStrapiWithRefreshTokensOnSQLite(t *testing.T) {
	a, db, adminToken := startStrapi(t, "strapi")
	a.prove(t, func(t *testing.T, d *deployment) {
		// The administrator has the same id as the first user.
		d.Revoke(service.Request{Kind: "user", Value: "1"})
		expectStatus(t, d.gateway.Get("/admin/users/me", adminToken), 200)

		// The drill has its refresh token in a cookie.
		user := register(t, d.gateway)
		expectStatus(t, post(d.gateway, "/api/auth/logout", user.Field("jwt")), 200)
		d.gateway.Want(post(d.gateway, "/api/auth/refresh", "", "refreshToken", user.Field("refreshToken")), "session_revoked")
		d.gateway.Want(d.gateway.Get("/API/users/me/", user.Field("jwt")), "token_revoked")
	})
	expectNoTestUser(t, db, "up_users", "email")
}

func TestStrapiInItsLegacyModeOnSQLite(t *testing.T) {
	a, db, _ := startStrapi(t, "strapi-legacy", "LEGACY=1")
	a.alone["logout"] = "it gets 404" // Only Rescind has one.
	a.prove(t, func(t *testing.T, d *deployment) {
		// Given a token, init finds the mode.
		printed := d.MustRun("init", register(t, d.gateway).Field("jwt"), "--app", "strapi", "--secret-file", "jwt.secret", "--dir", "chosen")
		if !strings.Contains(printed, "legacy-support") || !strings.Contains(printed, "The policy admits the sample token.") {
			t.Error(printed)
		}
	})
	expectNoTestUser(t, db, "up_users", "email")
}
