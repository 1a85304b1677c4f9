// Package gateways tests what a request gets through each gateway.
package gateways

import (
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

type claims = lab.Claims

func TestMain(m *testing.M) { rig.Main(m) }
