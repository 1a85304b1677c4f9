package lab

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/rescind/rescind/internal/lab/proc"
)

// TeamsExample is the main file of the example with the teams billing and support.
const TeamsExample = "config/examples/teams/rescind.yaml"

// PlaceTeam gives a folder the files of one of that example's teams. Edits are pairs of old and new text.
func PlaceTeam(t testing.TB, dir, team string, edits ...string) {
	t.Helper()
	text, err := proc.Variant(filepath.Join(proc.Root(), "config/examples/teams", team, "policy.yaml"), edits...)
	Check(t, err)
	WriteFile(t, filepath.Join(dir, team, "jwt.secret"), string(Secrets[team]))
	WriteFile(t, filepath.Join(dir, team, "ops.key"), TeamKey(team))
	WriteFile(t, filepath.Join(dir, team, "policy.yaml"), text)
}

// WriteFile makes the file's folder too.
func WriteFile(t testing.TB, path, content string) {
	t.Helper()
	Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	Check(t, os.WriteFile(path, []byte(content), 0o600))
}

// TeamKey returns the admin key in a team's file.
func TeamKey(team string) string {
	return "test-key-of-" + team + "-0123456789"
}

// MintFor returns a token of a team's own issuer.
func MintFor(team string, differences Claims) string {
	claims := Claims{"iss": "https://" + team + ".example.com"}
	maps.Copy(claims, differences)
	return TokenSpec{Key: team, Claims: claims}.Sign()
}

// GetAt is Get for a host.
func (c *Client) GetAt(host, path, token string) Answer {
	if token == "" {
		return c.SendRaw("GET", path, host, nil)
	}
	return c.SendRaw("GET", path, host, []string{"Authorization: Bearer " + token})
}
