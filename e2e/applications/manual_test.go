package applications

import (
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

var sqlBlock = regexp.MustCompile("(?s)```sql\n(.*?);\n```")

func TestTheManualsViewsAndRightsSufficeAndHideTheHashes(t *testing.T) {
	blocks := sqlBlock.FindAllStringSubmatch(lab.ReadFile(t, "../../docs/application.md"), -1)
	scripts := map[string]string{rig.PostgreSQL.Name: blocks[0][1], rig.MariaDB.Name: blocks[1][1]}
	onEach(t, []rig.DatabaseKind{rig.PostgreSQL, rig.MariaDB}, func(t *testing.T, kind rig.DatabaseKind) {
		db := kind.Start(t)
		db.Run("DROP USER rescind")
		db.Run(`CREATE TABLE "user" (id int, hashed_password text, is_superuser boolean, is_active boolean)`)
		db.Run(`INSERT INTO "user" VALUES (1, 'a', false, true), (2, 'a', false, true)`)
		for statement := range strings.SplitSeq(strings.ReplaceAll(scripts[kind.Name], "CHOOSE-ONE", rig.ReaderPassword), ";") {
			db.Run("%s", statement)
		}
		table := map[string]string{rig.PostgreSQL.Name: `"user"`, rig.MariaDB.Name: "user"}[kind.Name]
		s := startServer(t, shop+"sources:\n  - {name: users, "+db.Source+", query: SELECT * FROM rescind_users, watch: [password, is_superuser], interval: 100ms}\n"+
			"  - {name: prying, "+db.Source+", query: 'SELECT id AS user_id, hashed_password FROM "+table+"', watch: hashed_password}")
		s.AwaitSourceError("prying", "denied")
		s.AwaitSources("users")
		db.Run(`UPDATE "user" SET hashed_password = 'b' WHERE id = 1`)
		gateways := s.Front(rig.Compiled)
		rig.ExpectSoon(t, gateways, "/orders", tokenOf("1"), "user_revoked")
		rig.Expect(t, gateways, tokenOf("2"), "allow")
	})
}
