// Package releases holds today's code to each release: what users wrote, stored and still run must keep working.
package releases

import (
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

type claims = lab.Claims

func TestMain(m *testing.M) { rig.Main(m) }
