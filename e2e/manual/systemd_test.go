package manual

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// This does what systemd would, in a folder that init has written.
func TestTheUnitsCommandsStartReloadAndStopAServer(t *testing.T) {
	t.Parallel()
	s, commands := rig.Newcomer(t, rig.Binary), map[string][]string{}
	unit := strings.ReplaceAll(lab.ReadFile(t, "../../config/examples/rescind.service"), "/usr/local/bin/rescind", s.Binary)
	for _, line := range regexp.MustCompile(`(?m)^(Exec\w+)=(.*)$`).FindAllStringSubmatch(unit, -1) {
		commands[line[1]] = append(commands[line[1]], line[2])
	}
	s.MustRun("init", lab.TokenSpec{Provider: lab.Unique(), Key: "first"}.Sign())
	s.Write("rescind.yaml", s.Localise(s.Read("rescind.yaml")))
	s.UseGeneratedKeys()
	start := strings.Fields(commands["ExecStart"][0])
	s.Adopt(lab.Must(proc.Command{Path: start[0], Args: start[1:], Dir: s.Dir, Port: s.Ports[site.APIPort]}.Start()))
	s.AwaitReady()

	reload := func() error {
		// The shell's own kill stands in, since a small system may lack the program.
		shell := exec.Command("sh", "-c", strings.ReplaceAll(strings.Join(commands["ExecReload"], " && "), "/bin/kill", "kill"))
		shell.Dir, shell.Env = s.Dir, []string{fmt.Sprint("MAINPID=", s.Pid())}
		return shell.Run()
	}
	if problems := s.Reloaded(func() { lab.Check(t, reload()) }).Problems; problems != nil {
		t.Error(problems)
	}
	if s.Write("rescind.yaml", "issuers: 7"); reload() == nil {
		t.Error("the reload of a bad policy succeeds")
	}
	lab.Check(t, s.Stop())
}
