package demands

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/rescind/rescind/shared/policy"
)

func TestRead(t *testing.T) {
	p := &policy.Policy{Issuers: []policy.Issuer{{Name: "shop"}}}
	for given, want := range map[string]string{
		`{}`: `{ [] [] []}`,
		`{"auth": "optional", "ISSUERS": "shop"}`:                     `{optional [shop] [] []}`,
		`{"audiences": ["a, b", "c"], "requirescopes": "read,write"}`: `{required [] [a b c] [read write]}`,
		`{"issuers": "shop,hush"}`:                                    `{ [shop hush] [] []} it: issuers[1] is not the name of an issuer in the policy`,
		`{"caFiel": "hush", "audiences": "a"}`:                        `{ [] [a] []} it has the unknown setting "caFiel", which is ignored`,
		`{"key:hush": null}`:                                          `{ [] [] []} it has the unknown setting "key...", which is ignored`,
		`{"auth": "hush"}`:                                            `it denies every request: auth must be required, optional, revoked_only or none`,
		`{"auth": true, "issuers": "shop"}`:                           `it denies every request: auth has the wrong form; give it as text, in quotes`,
		`{"audiences": {"a": "hush"}}`:                                `it denies every request: audiences has the wrong form; give it as text, in quotes`,
		`{"audiences": []}`:                                           `it denies every request: audiences is empty; fill it, or remove it`,
		`{"issuers": null}`:                                           `it denies every request: issuers is empty; fill it, or remove it`,
		`{"audiences": "a", "Audiences": "b"}`:                        `it denies every request: audiences is given twice`,
	} {
		settings := map[string]any{}
		if err := json.Unmarshal([]byte(given), &settings); err != nil {
			t.Fatal(err)
		}
		route := Read(settings)
		got := strings.Join(route.Problems("it", p), "; ")
		if d := route.Demands; d != nil {
			got = fmt.Sprintf("{%s %v %v %v} %s", string(d.Auth), d.Issuers, d.Audiences, d.RequireScopes, got)
		}
		if strings.TrimSpace(got) != want {
			t.Errorf("%s: got %s, want %s", given, got, want)
		}
	}
}
