// Package operators tests what an operator uses: installation, the command line, the API, the console and alerts.
package operators

import (
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

type claims = lab.Claims

func TestMain(m *testing.M) { rig.Main(m) }
