package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// StartCounterpart runs a script in e2e/counterparts beside the packages that tools/get has installed.
func StartCounterpart(t *testing.T, interpreter, script string, port int, env ...string) string {
	t.Helper()
	dir := t.TempDir()
	for _, name := range []string{script, "package.json"} {
		lab.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(lab.ReadFile(t, filepath.Join(proc.Root(), "e2e/counterparts", name))), 0o600))
	}
	lab.Check(t, os.Symlink(filepath.Join(counterparts, "node_modules"), filepath.Join(dir, "node_modules")))
	process, err := proc.Command{Path: interpreter, Args: []string{script}, Dir: dir, Port: port, Env: append(env, fmt.Sprint("PORT=", port))}.Start()
	lab.Check(t, err)
	t.Cleanup(func() {
		if process.Kill(); t.Failed() {
			t.Logf("%s printed:\n%s", script, process.Log())
		}
	})
	return "http://" + proc.Address(port)
}

var (
	counterparts = filepath.Join(proc.Root(), ".tools", "counterparts")
	Python       = filepath.Join(counterparts, "venv", "bin", "python")
)
