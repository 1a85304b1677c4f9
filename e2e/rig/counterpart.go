package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// StartCounterpart runs a script in e2e/counterparts beside the packages that tools/get has installed.
func StartCounterpart(t *testing.T, interpreter, script string, port int, env ...string) string {
	t.Helper()
	dir := besidePackages(t, script)
	process, err := proc.Command{Path: interpreter, Args: []string{script}, Dir: dir, Port: port, Env: append(env, fmt.Sprint("PORT=", port))}.Start()
	lab.Check(t, err)
	t.Cleanup(func() {
		if process.Kill(); t.Failed() {
			t.Logf("%s printed:\n%s", script, process.Log())
		}
	})
	return "http://" + proc.Address(port)
}

// AskCounterpart runs a script that reads JSON, and prints JSON.
func AskCounterpart(t *testing.T, interpreter, script string, question, answer any) {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command(interpreter, script)
	cmd.Dir, cmd.Stdin, cmd.Stderr = besidePackages(t, script), bytes.NewReader(lab.Must(json.Marshal(question))), &complaints
	printed, err := cmd.Output()
	if err != nil || json.Unmarshal(printed, answer) != nil {
		t.Fatalf("%s: %v\n%s%s", script, err, printed, &complaints)
	}
}

func besidePackages(t *testing.T, script string) string {
	dir := t.TempDir()
	for _, name := range []string{script, "package.json"} {
		lab.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(lab.ReadFile(t, filepath.Join(proc.Root(), "e2e/counterparts", name))), 0o600))
	}
	lab.Check(t, os.Symlink(filepath.Join(proc.Root(), ".tools/counterparts/node_modules"), filepath.Join(dir, "node_modules")))
	return dir
}

// Python has the counterparts' packages.
func Python() string {
	return filepath.Join(proc.Root(), ".tools/counterparts/venv/bin/python")
}
