// Package clients tests what real client libraries send, and the limits on what a client may send.
package clients

import (
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

type claims = lab.Claims

func TestMain(m *testing.M) { rig.Main(m) }
