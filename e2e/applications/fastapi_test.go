package applications

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// These tokens have neither iat nor jti.
const fastAPIPolicy = `
issuers:
  - {name: shop, secret: "${SHOP_SECRET}", audiences: ["fastapi-users:auth"], token_lifetime: 1h, max_token_lifetime: 1h}
sources:
  - {name: users, %s, interval: 200ms, watch: {hashed_password: password_change, is_superuser: role_change},
     query: 'SELECT id AS user_id, hashed_password, is_superuser, NOT is_active AS banned FROM %s'}
routes:
  - {path: /auth/jwt/login, auth: none}
  - {path: /auth/forgot-password, auth: none}
  - {path: /auth/jwt/logout, action: logout, forward: true}
  - {path: /auth/register, auth: none, on_success: {read: users, user: reply.id}}
  - {path: /auth/reset-password, auth: none, on_success: {read: users}}
  - {path: /users/me, on_success: {read: users, user: caller}}
  - {path: "/users/{id}", on_success: {read: users, user: path.id}}
`

// An account is a user of fastapi-users, who goes through one gateway.
type account struct {
	g                          *rig.Gateway
	id, email, password, token string
}

func (a *account) send(method, path, token, body string, want int) lab.Answer {
	a.g.T.Helper()
	got := lab.Send(method, a.g.URL(path), token, body, lab.AsJSON)
	if got.Status != want || got.Header.Get("X-Rescind-Unconfirmed") != "" {
		a.g.T.Fatalf("%s %s: got %+v, want %d", method, path, got, want)
	}
	return got
}

func signUp(g *rig.Gateway) *account {
	a := &account{g: g, email: lab.Unique() + "@example.com", password: "first"}
	a.id = a.send("POST", "/auth/register", "", fmt.Sprintf(`{"email": %q, "password": "first"}`, a.email), 201).Field("id")
	a.logIn()
	return a
}

func (a *account) logIn() {
	a.g.T.Helper()
	a.token = a.g.Post("/auth/jwt/login", "", url.Values{"username": {a.email}, "password": {a.password}}.Encode(), lab.AsForm).Field("access_token")
	a.send("GET", "/users/me", a.token, "", 200)
}

// rejection returns Rescind's reason. The application's own 401 has none.
func (a *account) rejection() string {
	return a.g.Get("/users/me", a.token).Field("reason")
}

func TestEveryWayOfEndingAccessToARealApplication(t *testing.T) {
	onEach(t, rig.AllDatabases, func(t *testing.T, kind rig.DatabaseKind) {
		db, port, table := kind.Start(t), proc.FreePort(), `"user"`
		address := "sqlite+aiosqlite:///" + db.Address
		switch kind.Name {
		case rig.PostgreSQL.Name:
			address = "postgresql+psycopg://postgres@" + db.Address + "/postgres"
		case rig.MariaDB.Name:
			address, table = "mysql+aiomysql://root@"+db.Address+"/app", "user"
		}
		mail := rig.StartMailbox(t)
		rig.StartCounterpart(t, rig.Python(), "fastapi_app.py", port, "DATABASE_URL="+address, mail.Env, "SHOP_SECRET="+string(lab.Secrets["shop"]))
		db.Grant(table)
		s := startServer(t, fmt.Sprintf(fastAPIPolicy, db.Source, table))
		s.Ports[site.UpstreamPort] = port
		s.AwaitSources("users")
		gateways := s.Front(rig.AllShells()...)
		throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) { endAccessInEveryWay(t, g, db, mail, gateways) })

		var hash string
		lab.Check(t, db.QueryRow(`SELECT hashed_password FROM "user"`).Scan(&hash))
		told := s.Log() + s.MustRun("audit", "--json") + s.MustRun("sources", "--json") + s.Read("data/rescind.db")
		if !strings.HasPrefix(hash, "$argon2id$") || strings.Contains(told, "$argon2id$") {
			t.Errorf("the hash is %q, or Rescind has kept one", hash)
		}
	})
}

func endAccessInEveryWay(t *testing.T, g *rig.Gateway, db *rig.Database, mail *rig.Mailbox, gateways []*rig.Gateway) {
	mia, admin, bystander := signUp(g), signUp(g), signUp(g)
	inSQL := func(a *account, change string) {
		db.Run(`UPDATE "user" SET %s WHERE email = '%s'`, change, a.email)
	}
	// A route's reply comes only once every gateway rejects the token. SQL takes until the next reading.
	isOut := func(event string, a *account, want string) {
		t.Helper()
		if strings.HasSuffix(event, "in SQL") {
			lab.Await(t, event, func() bool { return a.rejection() == want })
		}
		for _, other := range gateways {
			if got := other.Get("/users/me", a.token); got.Status != 401 || got.Field("reason") != want {
				t.Fatalf("after %s, %s gives %+v", event, other.Name, got)
			}
		}
		bystander.send("GET", "/users/me", bystander.token, "", 200)
	}
	ends := func(event string, a *account, password string) {
		t.Helper()
		isOut(event, a, "user_revoked")
		a.password = password
		a.logIn()
	}

	inSQL(admin, "is_superuser = true")
	ends("a new role in SQL", admin, "first")
	mia.send("PATCH", "/users/me", mia.token, `{"nickname": "M"}`, 200)
	admin.send("PATCH", "/users/"+mia.id, admin.token, `{"nickname": "Mia"}`, 200)
	mia.send("PATCH", "/users/me", mia.token, `{"password": "own"}`, 200)
	ends("her own change", mia, "own")

	mia.send("POST", "/auth/forgot-password", "", fmt.Sprintf(`{"email": %q}`, mia.email), 202)
	mia.send("POST", "/auth/reset-password", "", `{"token": "guessed", "password": "stolen"}`, 400)
	mia.send("GET", "/users/me", mia.token, "", 200)
	mia.send("POST", "/auth/reset-password", "", fmt.Sprintf(`{"token": %q, "password": "reset"}`, mail.Latest(mia.email)), 200)
	ends("a reset", mia, "reset")

	admin.send("PATCH", "/users/"+strings.ToUpper(mia.id), admin.token, `{"password": "given"}`, 200)
	ends("an administrator's change", mia, "given")

	admin.send("PATCH", "/users/"+mia.id, admin.token, `{"is_active": false}`, 200)
	isOut("disabling", mia, "banned")
	admin.send("PATCH", "/users/"+mia.id, admin.token, `{"is_active": true}`, 200)
	ends("enabling", mia, "given")

	mia.send("POST", "/auth/jwt/logout", mia.token, "", 204)
	isOut("a logout", mia, "token_revoked")
	mia.logIn()

	var known string
	lab.Check(t, db.QueryRow(`SELECT hashed_password FROM "user" WHERE email = '`+bystander.email+"'").Scan(&known))
	inSQL(mia, "nickname = 'x', hashed_password = '"+known+"'")
	ends("a new password in SQL", mia, "first")
	inSQL(mia, "is_active = false")
	isOut("disabling in SQL", mia, "banned")
	inSQL(mia, "is_active = true")
	ends("enabling in SQL", mia, "first")

	admin.send("DELETE", "/users/"+mia.id, admin.token, "", 204)
	isOut("a deletion", mia, "user_revoked")
	db.Run(`DELETE FROM "user" WHERE email = '%s'`, admin.email)
	isOut("a deletion in SQL", admin, "user_revoked")
}
