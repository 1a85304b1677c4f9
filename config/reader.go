package config

import (
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
)

// Problem is one fault in a policy file, with its File, its Line and a Message. It never quotes a secret.
type Problem = yamlfile.Problem

// Problems is the error that Load returns.
type Problems = yamlfile.Problems

type (
	value  = yamlfile.Value
	fields = yamlfile.Fields
)

const (
	day     = 24 * time.Hour
	century = 36500 * day
)

func newReader(path string) *yamlfile.Reader {
	return &yamlfile.Reader{Path: path, Kind: "policy", Needs: "issuers", IfAbsent: `name the policy with --config, or write one with "rescind init"`}
}

// ParseDuration reads a Go duration that may start with days, as in 1d12h.
func ParseDuration(text string) (time.Duration, bool) {
	return yamlfile.ParseDuration(text)
}
