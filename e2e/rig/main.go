// Package rig runs the built server behind real gateways.
package rig

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/rescind/rescind/internal/lab/proc"
)

// Binary is the server under test.
var Binary string

// Build compiles a package of the module in dir.
func Build(dir, output, pkg string, flags ...string) error {
	cmd := exec.Command("go", slices.Concat([]string{"build", "-o", output}, flags, []string{pkg})...)
	cmd.Dir = dir
	if printed, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", pkg, err, printed)
	}
	return nil
}

// buildServer returns a tree's binary. Go does not link again what is already there, so the packages share it.
func buildServer(tree string, race bool) string {
	option := fmt.Sprint("-race=", race)
	binary := filepath.Join(tree, ".tools", "test"+option, "rescind")
	if err := Build(tree, binary, "./cmd/rescind", option); err != nil {
		panic(err)
	}
	return binary
}

// PlainBinary returns a tree's server without the race detector. That is for a release, and for a test
// that needs much work or little memory from a server.
func PlainBinary(tree string) string {
	return buildServer(tree, false)
}

// Main builds the server, and runs a package's tests.
func Main(m *testing.M) {
	flag.Parse()
	// The server runs under the race detector, except to be measured.
	Binary = buildServer(proc.Root(), flag.Lookup("test.bench").Value.String() == "")
	code := m.Run()
	stopKeycloak()
	os.Exit(code)
}
