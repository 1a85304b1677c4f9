package recipes

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

// post sends JSON from pairs of names and values.
func post(via *lab.Client, path, token string, pairs ...string) lab.Answer {
	body := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		body[pairs[i]] = pairs[i+1]
	}
	return via.Post(path, token, string(lab.Must(json.Marshal(body))), lab.AsJSON)
}

func expectStatus(t *testing.T, got lab.Answer, want int) lab.Answer {
	t.Helper()
	if got.Status != want {
		t.Errorf("got %+v, want %d", got, want)
	}
	return got
}

func readerURL(scheme string, db *rig.Database, name string) string {
	return fmt.Sprintf("%s://rescind:%s@%s/%s", scheme, rig.ReaderPassword, db.Address, name)
}

// This one runs alone, because Django's password hashes take both cores.
func TestDjangoOnPostgreSQL(t *testing.T) {
	db, a := rig.PostgreSQL.Start(t), newApplication(t, "django")
	_, port, _ := strings.Cut(db.Address, ":")
	a.database, a.env = readerURL("postgresql", db, "postgres"), append(a.env, "DATABASE_PORT="+port, "DRILL_PATH=/api/orders/")
	rig.StartCounterpart(t, rig.Python(), "django_project.py", a.Port, a.env...)
	db.Grant("auth_user")
	a.alone["user deleted"] = "the old refresh token could not be tried" // SimpleJWT fails on a deleted user's refresh token.
	a.prove(t, func(t *testing.T, d *deployment) {
		expectStatus(t, d.gateway.Get("/accounts/password_reset/", ""), 200) // Visitors get in as before.
	})
	expectNoTestUser(t, db, "auth_user", "username")
}

func startFastAPI(t *testing.T) (*application, *rig.Database) {
	db, a := rig.SQLite.Start(t), newApplication(t, "fastapi-users")
	a.database = "sqlite+aiosqlite:///" + db.Address
	rig.StartCounterpart(t, rig.Python(), "fastapi_app.py", a.Port, append(a.env, "DATABASE_URL="+a.database)...)
	expectStatus(t, post(&a.Client, "/auth/register", "", "email", admin, "password", adminPassword), 201)
	db.Run("UPDATE user SET is_superuser = true")
	return a, db
}

func TestFastAPIUsersOnSQLite(t *testing.T) {
	t.Parallel()
	a, db := startFastAPI(t)
	a.prove(t, func(t *testing.T, d *deployment) {
		expectStatus(t, d.gateway.Get("/docs", ""), 200)
	})
	expectNoTestUser(t, db, "user", "email")
}

func startFlask(t *testing.T) (*application, *rig.Database) {
	db, a := rig.MariaDB.Start(t), newApplication(t, "flask")
	a.database = readerURL("mysql+pymysql", db, "app")
	rig.StartCounterpart(t, rig.Python(), "flask_app.py", a.Port, append(a.env, "DATABASE_URL=mysql+pymysql://root@"+db.Address+"/app")...)
	db.Grant("user")
	return a, db
}

func TestFlaskOnMariaDB(t *testing.T) {
	t.Parallel()
	a, db := startFlask(t)
	a.prove(t, func(t *testing.T, d *deployment) {
		// A logout that has the refresh token in its body ends both.
		login := post(d.gateway, "/login", "", "username", admin, "password", adminPassword)
		body := `{"refresh_token": "` + login.Field("refresh_token") + `"}`
		expectStatus(t, lab.Send("DELETE", d.gateway.URL("/logout"), login.Field("access_token"), body, lab.AsJSON), 200)
		d.gateway.Want(d.gateway.Post("/refresh", login.Field("refresh_token"), ""), "token_revoked")
	})
	expectNoTestUser(t, db, "user", "username")
}

func TestFeathersOnMariaDB(t *testing.T) {
	t.Parallel()
	db, a := rig.MariaDB.Start(t), newApplication(t, "feathers")
	a.database = readerURL("mysql", db, "app")
	rig.StartCounterpart(t, "node", "feathers_app.js", a.Port, append(a.env, "DATABASE_URL=mysql://root@"+db.Address+"/app")...)
	db.Grant("users")
	const handshake = "/socket.io/?EIO=4&transport=polling"
	expectStatus(t, a.Get(handshake, ""), 200)

	a.prove(t, func(t *testing.T, d *deployment) {
		logIn := func() string {
			return post(d.gateway, "/authentication", "", "strategy", "local", "email", admin, "password", adminPassword).Field("accessToken")
		}
		d.gateway.Want(d.gateway.Get(handshake, ""), "missing")
		d.gateway.Want(d.gateway.Get(handshake, logIn()), "insufficient_scope")
		for _, path := range []string{"/authentication/", "/authentication/TOKEN"} {
			token := logIn()
			expectStatus(t, lab.Send("DELETE", d.gateway.URL(strings.Replace(path, "TOKEN", token, 1)), token, ""), 200)
			d.gateway.Want(d.gateway.Get("/users/1", token), "token_revoked")
		}
		token := logIn()
		d.Revoke(service.Request{Kind: "token", Token: token})
		d.gateway.Want(d.gateway.Get("/oauth/github?feathers_token="+token, ""), "token_revoked")
	})
	expectNoTestUser(t, db, "users", "email")
}
