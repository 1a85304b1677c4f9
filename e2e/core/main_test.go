// Package core tests the core's source: in Traefik's interpreter, against its rules of layout, and with conditions broken.
package core

import "github.com/rescind/rescind/internal/lab"

type claims = lab.Claims
