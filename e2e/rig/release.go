package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// Releases returns the commit of each, oldest first.
func Releases() (commits []string) {
	for line := range strings.Lines(string(lab.Must(os.ReadFile(filepath.Join(proc.Root(), "tools/releases"))))) {
		if commit := strings.TrimSpace(line); commit != "" && commit[0] != '#' {
			commits = append(commits, commit)
		}
	}
	return commits
}

// ReleaseTree returns the folder that has a release's files.
func ReleaseTree(commit string) string {
	unpack := exec.Command(filepath.Join(proc.Root(), "tools/unpack-release"), commit)
	unpack.Stderr = os.Stderr
	return strings.TrimSpace(string(lab.Must(unpack.Output())))
}
