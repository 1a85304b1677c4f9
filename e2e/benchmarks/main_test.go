// Package benchmarks measures speed and memory, as ratios within one run. Use "make bench".
package benchmarks

import (
	"os"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

type claims = lab.Claims

func TestMain(m *testing.M) {
	if os.Getenv("RIVAL") != "" {
		serveAsRival()
	}
	rig.Main(m)
}
