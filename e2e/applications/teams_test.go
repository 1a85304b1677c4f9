package applications

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

// The team has the loopback address for its host, so all of the puppet's requests are the team's.
func TestATeamFollowsItsOwnApplication(t *testing.T) {
	t.Parallel()
	db := rig.PostgreSQL.Start(t)
	source := usersTable(db, "interval: 1h")
	for _, kind := range rig.AllShells() {
		addUsers(db, kind.Name)
	}
	s := rig.NewTeams(t, "secret: \"${SHOP_SECRET}\"", "secret: \"${OLD_SHOP_SECRET}\"", "hosts: [billing.example.com]\n    shared_issuers: [shop]", "hosts: 127.0.0.1")
	s.Env = append(s.Env, "PGPASSWORD="+rig.ReaderPassword)
	file := "issuers: {name: own, issuer: 'https://id.example.com', secret: " + string(lab.Secrets["shop"]) + "}\n" + source + keepingRoutes

	// The server's own password is not for a team's source.
	s.Write("billing/policy.yaml", strings.Replace(file, ":"+rig.ReaderPassword, "", 1))
	s.Start()
	s.AwaitSourceError("own/users", "password")
	s.Write("billing/policy.yaml", file)
	s.AwaitSources("own/users")

	behind(db, s)
	gateways := s.Front(rig.AllShells()...)
	throughEach(t, gateways, func(t *testing.T, g *rig.Gateway) {
		reply := g.Want(g.Post("/?user="+g.Name, tokenOf(g.Name), ""), "allow")
		for _, path := range []string{"/reset", "/named"} {
			old := reply
			reply = g.Want(g.Post(changing(path, g.Name, newPassword(g.Name)), old.Field("jwt"), ""), "allow")
			expectNew(t, gateways, reply, "allow")
			expectNew(t, gateways, old, "user_revoked")
		}
	})
	for _, r := range s.Records() {
		if r.Issuer != "own" {
			t.Errorf("got %+v", r)
		}
	}
}

func TestATeamsQueryReachesOnlyItsOwnSQLiteFile(t *testing.T) {
	t.Parallel()
	s := rig.NewTeams(t)
	for _, team := range []string{"billing", "support"} {
		db := lab.Must(sql.Open("sqlite", s.Path(team+"/app.db")))
		lab.Must(db.Exec("CREATE TABLE users AS SELECT 'eve' AS user_id, 1 AS banned"))
		lab.Check(t, db.Close())
	}
	withQuery := func(query string) []string {
		return []string{"routes:", fmt.Sprintf("sources: {name: users, type: sqlite, path: app.db, query: %q}\nroutes:", query)}
	}
	lab.PlaceTeam(t, s.Dir, "support", withQuery("SELECT * FROM users")...)
	lab.PlaceTeam(t, s.Dir, "billing", withQuery("SELECT * FROM users); ATTACH '"+s.Path("support/app.db")+"' AS other; SELECT * FROM (SELECT * FROM other.users")...)
	s.Start()
	s.AwaitSources("support/users")
	s.AwaitSourceError("billing/users", "too many attached databases")

	envoy := s.FrontTeams("support.example.com", rig.TeamsEnvoy)[0]
	envoy.Want(envoy.GetAt("support.example.com", "/orders", lab.MintFor("support", claims{"sub": "eve"})), "banned")
	envoy.Want(envoy.GetAt("billing.example.com", "/orders", lab.MintFor("billing", claims{"sub": "eve"})), "allow")
}
