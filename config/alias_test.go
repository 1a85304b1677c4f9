package config_test

import (
	"testing"

	"github.com/rescind/rescind/config"
)

// The comparison of releases cannot see through these aliases, so this holds what programs use of them.
func TestProblemsKeepTheirFieldsAndMethods(t *testing.T) {
	first := config.Problem(struct {
		File    string
		Line    int
		Message string
	}{"p.yaml", 3, "one"})
	problems := config.Problems([]config.Problem{first, {File: "p.yaml", Message: "two"}})
	if got, want := first.String()+"|"+problems.Error(), "p.yaml:3: one|p.yaml:3: one\np.yaml: two"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
