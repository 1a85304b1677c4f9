package operators

import (
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

// atTerminal runs a command on a terminal at which this is typed, and returns the screen.
func atTerminal(s *rig.Server, typed string, args ...string) string {
	cmd := exec.Command(s.Binary, append(args, "--server", s.API.Server)...)
	cmd.Dir, cmd.Env = s.Dir, s.Env
	terminal := lab.Must(pty.Start(cmd))
	defer terminal.Close()
	lab.Must(terminal.WriteString(typed))
	screen, _ := io.ReadAll(terminal) // It ends with an error, when the command does.
	_ = cmd.Wait()
	return string(screen)
}

func TestOnlyATerminalIsAskedBeforeEveryoneIsLoggedOut(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	s.Write("all.csv", "kind,value\nissuer,\n")
	for _, args := range [][]string{{"revoke", "issuer", "shop"}, {"revoke", "signing-key", "k"}, {"revoke", "claim", "api", "--claim", "aud"}, {"import", "all.csv"}} {
		if screen := atTerminal(s, "\n", args...); !strings.Contains(screen, "out everyone") || !strings.Contains(screen, "nothing was revoked") || len(s.Records()) != 0 {
			t.Fatalf("%v: %s", args, screen)
		}
	}
	for _, screen := range []string{atTerminal(s, "y\n", "revoke", "issuer"), atTerminal(s, "", "revoke", "issuer", "--yes"), s.MustRun("revoke", "issuer"), atTerminal(s, "", "revoke", "ban", "7")} {
		if !strings.Contains(screen, "confirmed by 1 of 1") {
			t.Error(screen)
		}
	}
}

func TestHitsAreCountedOnceAcrossServersAndGateways(t *testing.T) {
	t.Parallel()
	a, b := rig.StartPair(t, lab.StartRedis(t).URL())
	gateways := append(a.Front(rig.Envoy), b.Front(rig.BothGateways()...)...)
	rig.Expect(t, gateways, lab.Mint(claims{"sub": "77"}), "allow")
	for i := range gateways {
		rig.Expect(t, gateways[i:i+1], lab.Mint(claims{"sub": "77"}), "allow")
	}
	rig.Expect(t, gateways[2:], lab.Mint(claims{"sub": "78", "tenant": "acme"}), "allow")

	for _, test := range [][2]string{
		{"revoke|USER|77 |--before|now", "It hit 4 tokens in use."},
		{"revoke|claim|acme|--claim|tenant", "It hit 1 token in use."},
		{"revoke|ban|alice@example.com|--until|7d", "ids look like numbers, and this value is an address. To revoke by address, add --by email."},
		{"audit|--user|77", " 4\n"},
	} {
		if printed := a.MustRun(strings.Split(test[0], "|")...); !strings.Contains(printed, test[1]) {
			t.Errorf("%s: got %s", test[0], printed)
		}
	}
	token := lab.Mint(nil)
	b.MustRun("revoke", "token", "Authorization:", "Bearer", token)
	rig.Expect(t, gateways, token, "token_revoked")
}

func TestAListIsImportedAgainAndUndone(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	gateways := s.Front(rig.Traefik)
	list := "id,until,Reason\n"
	for i := range 2500 {
		list += fmt.Sprintf("%d,%s,\"Left, in May\"\n", i, map[bool]string{true: "2030-01-31"}[i < 500])
	}
	s.Write("list.csv", list)
	token := lab.Mint(claims{"sub": "2499"})
	rig.Expect(t, gateways, token, "allow")

	printed, err := s.Run("import", "list.csv", "--kind", "ban")
	if err == nil || strings.Count(printed, "has no zone") != 5 || !strings.Contains(printed, "495 more rows") || !strings.Contains(printed, "It hit 1 token") {
		t.Fatal(printed)
	}
	if listed := s.MustRun("list", "--value", "2499", "--json"); !strings.Contains(listed, `"note": "Left, in May"`) {
		t.Error(listed)
	}
	_, write, _ := strings.Cut(printed, "rescind undo ")
	if printed := s.MustRun("undo", strings.Fields(write)[0]); !strings.Contains(printed, "Put back 2000 records; confirmed by 2 of 2") {
		t.Error(printed)
	}
	rig.Expect(t, gateways, token, "allow")

	s.Write("list.txt", "2499\n")
	s.MustRun("import", "list.txt", "--kind", "user")
	lab.NextSecond(t)
	later := lab.JustLoggedIn("2499")
	if printed := s.MustRun("import", "list.txt", "--kind", "user"); !strings.Contains(printed, "add --again") {
		t.Error(printed)
	}
	rig.Expect(t, gateways, later, "allow")
	s.MustRun("import", "list.txt", "--kind", "user", "--again")
	rig.Expect(t, gateways, later, "user_revoked")
}
