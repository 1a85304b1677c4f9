// Package rig runs the built server behind real gateways. "make test" has Envoy and the plugin
// in Yaegi; "make e2e" sets the e2e tag, which adds Traefik, nginx and the slow tests.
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

// Main builds the server, and runs a package's tests.
func Main(m *testing.M) {
	flag.Parse()
	// The server runs under the race detector too, except to be measured.
	race := fmt.Sprint("-race=", flag.Lookup("test.bench").Value.String() == "")
	// Go does not link again what is already there, so the packages share one binary.
	Binary = filepath.Join(proc.Root(), ".tools", "test"+race, "rescind")
	if err := Build(proc.Root(), Binary, "./cmd/rescind", race); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	stopKeycloak()
	os.Exit(code)
}
