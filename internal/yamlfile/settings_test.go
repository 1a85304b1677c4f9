package yamlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestChangesNameSettingsAndNoValue(t *testing.T) {
	const file = `
issuers:
  - &shop {name: shop, secret: "${SETTINGS_TEST}", audiences: [api]}
  - {<<: *shop, name: staff, secret_file: s.key}
routes:
  - {path: /a, auth: none}
  - {path: /a, methods: POST}
  - {prefix: /b}
stale: {after: 60s}
`
	dir := t.TempDir()
	read := func(text, variable, key string) *Settings {
		t.Setenv("SETTINGS_TEST", variable)
		r := &Reader{Path: filepath.Join(dir, "p.yaml")}
		for name, content := range map[string]string{"p.yaml": text, "s.key": key} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if err := r.Read(func(top Value) { top.Fields().Get("issuers").List()[1].Fields().Get("secret_file").FileText() }); err != nil {
			t.Fatal(err)
		}
		return r.Settings
	}
	before := read(file, "one", "one")
	for _, c := range []struct{ old, new, variable, key, want string }{
		{"stale:", "# A comment.\nstale:", "one", "one", "{[] [] []}"},
		{"{path: /a, auth: none}", "{auth: none, path: /a}", "one", "one", "{[] [] []}"},
		{"", "", "two", "one", "{[issuers[shop].secret issuers[staff].secret] [] []}"},
		{"", "", "one", "two", "{[issuers[staff].secret_file] [] []}"},
		{"[api]", "[api, web]", "one", "one", "{[issuers[shop].audiences issuers[staff].audiences] [] []}"},
		{"methods: POST", "auth: optional", "one", "one", "{[] [routes[/a #2].auth] [routes[/a #2].methods]}"},
		{"routes:\n", "routes:\n  - {prefix: /}\n", "one", "one", "{[] [routes[/]] []}"},
		{"  - {path: /a, methods: POST}\n  - {prefix: /b}\n", "  - {prefix: /b}\n  - {path: /a, methods: POST}\n", "one", "one", "{[the order of routes] [] []}"},
		{"stale: {after: 60s}", "mode: shadow", "one", "one", "{[] [mode] [stale]}"},
	} {
		if got := fmt.Sprint(read(strings.Replace(file, c.old, c.new, 1), c.variable, c.key).ChangesSince(before)); got != c.want {
			t.Errorf("%q: got %s, want %s", c.new, got, c.want)
		}
	}
}
