package operators

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

// recordsOf returns an export without its header, which has the time.
func recordsOf(export string) string {
	_, records, _ := strings.Cut(export, "\n")
	return records
}

func TestMovingFromTheEmbeddedStoreToRedisLosesNothing(t *testing.T) {
	t.Parallel()
	old := rig.StartExample(t, "max_token_lifetime: 7d", "max_token_lifetime: 1m")
	var list strings.Builder
	for i := range 2500 {
		fmt.Fprintln(&list, "user", i)
	}
	old.Write("list.txt", list.String())
	old.MustRun("import", "list.txt", "--kind", "ban")
	old.Revoke(claims{"kind": "claim", "claim": "tenant", "exact": true, "value": "zoë\x00\r\n\"<a>", "metadata": claims{"n": uint64(1 << 63)}})
	old.Revoke(service.Request{Kind: "version", Value: "42", Version: "9223372036854775807"})
	old.Revoke(service.Request{Kind: "issuer"})
	old.Lift(old.Revoke(service.Request{Kind: "ban", Value: "alice"}).ID)
	old.MustRun("export", "backup.jsonl")
	backup := old.Path("backup.jsonl")

	s := rig.NewFleetServer(t, "a", lab.StartRedis(t).URL(), "max_token_lifetime: 7d", "max_token_lifetime: 1m")
	rig.StartAll(s)
	for _, step := range []struct{ flag, want string }{
		{"--dry-run", "Would import 2504 records; 0 already there"},
		{"--dry-run=false", "Imported 2504 records; 0 already there"},
		{"--dry-run=false", "Imported 0 records; 2504 already there"},
	} {
		if printed := s.MustRun("import", backup, step.flag); !strings.HasPrefix(printed, step.want) {
			t.Errorf("got %s, want %s", printed, step.want)
		}
	}
	if recordsOf(s.MustRun("export")) != recordsOf(old.Read("backup.jsonl")) {
		t.Error("the two exports differ")
	}

	// The records expire by the old lifetime, so it must bind their tokens wherever they go.
	longer := rig.StartExample(t)
	gateways := longer.Front(rig.Compiled)
	rig.Expect(t, gateways, lab.Mint(nil), "allow")
	longer.MustRun("import", backup)
	rig.ExpectSoon(t, gateways, "/orders", lab.Mint(nil), "too_old")

	renamed := rig.StartExample(t, "name: shop", "name: store")
	if printed, err := renamed.Run("import", backup); err == nil || !strings.Contains(printed, "would revive") || renamed.Status().Records > 0 {
		t.Errorf("under another issuer's name: %v, %s", err, printed)
	}
}
