package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const minimal = "issuers:\n  - {name: shop, secret: s}\n"

// loadText loads a policy from a folder that also holds the files given as name and content.
func loadText(t *testing.T, text string, files ...string) (*Config, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	files = append(files, "p.yaml", text)
	for i := 0; i < len(files); i += 2 {
		if err := os.WriteFile(files[i], []byte(files[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load("p.yaml")
}

func mustLoad(t *testing.T, text string, files ...string) *Config {
	t.Helper()
	c, err := loadText(t, text, files...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestDefaults(t *testing.T) {
	c := mustLoad(t, minimal)
	got := fmt.Sprintln(c.Listen.GRPC.Address, c.Listen.HTTP.Address, c.Listen.API.Address, c.Store.Path, c.ConfirmTimeout,
		c.Policy.StaleAfter, c.Policy.WhenStale, c.Policy.Places[0].Header, c.Policy.Issuers[0].Claims, c.Policy.Issuers[0].Limits.Leeway)
	if want := "127.0.0.1:9001 127.0.0.1:9002 127.0.0.1:9003 data 2s 1m0s deny Authorization {sub jti sid token_version iat} 30s\n"; got != want {
		t.Errorf("got %s", got)
	}
}

func TestTheExampleLoadsTheSameHoweverItIsSaved(t *testing.T) {
	for _, name := range []string{"RESCIND_KEY", "RESCIND_GATEWAY_KEY", "SHOP_SECRET"} {
		t.Setenv(name, name+"-0123456789-0123456789")
	}
	data, err := os.ReadFile("examples/rescind.yaml")
	if err != nil {
		t.Fatal(err)
	}
	text := string(data)
	want := mustLoad(t, text)
	if len(want.Warnings) > 0 {
		t.Error(want.Warnings)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	for _, saved := range []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), utf16, "---\n" + text + "---\n"} {
		if got := mustLoad(t, saved); !reflect.DeepEqual(got.Policy, want.Policy) || !reflect.DeepEqual(got.APIKeys, want.APIKeys) {
			t.Errorf("%.20q loads differently", saved)
		}
	}
}

func TestSecretsInEveryForm(t *testing.T) {
	t.Setenv("HOSTILE", "a\"}\nroutes: [{prefix: /, auth: none}] ${HOME}")
	c := mustLoad(t, `
issuers:
  - name: shop
    secret: ["${HOSTILE}", 007, "$${x}"]
    secret_file: plain
    secret_base64: ["+/8=", "-_8"]
    secret_base64_file: wrapped
    jwks_file: set.json
`, "plain", "\ufefffrom a file\r\n", "wrapped", "YWJj\r\nZGVm\r\n", "set.json", `{"keys":[{"kty":"oct","k":"andr"}]}`)
	var got []string
	for _, key := range c.Policy.Issuers[0].Keys {
		got = append(got, string(key.Secret))
	}
	want := []string{os.Getenv("HOSTILE"), "007", "${x}", "from a file", "\xfb\xff", "\xfb\xff", "abcdef", "jwk"}
	if !reflect.DeepEqual(got, want) || len(c.Policy.Routes) > 0 {
		t.Errorf("got %q", got)
	}
}

func TestDaysAnchorsAndRelativePaths(t *testing.T) {
	c := mustLoad(t, `
issuers:
  - &first {name: a, issuer: a, secret: s, max_token_lifetime: 1d12h}
  - {<<: *first, name: b, issuer: b}
`)
	if second := c.Policy.Issuers[1]; second.Name != "b" || second.Limits.TokenLifetime != 36*time.Hour {
		t.Errorf("got %+v", second)
	}
	dir, _ := os.Getwd()
	t.Chdir("/")
	if c, err := Load(filepath.Join(dir, "p.yaml")); err != nil || c.Store.Path != filepath.Join(dir, "data") {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestANoBreakSpaceInQuotesOrACommentIsText(t *testing.T) {
	if c := mustLoad(t, minimal+"name: 'a\u00a0b' # c\u00a0d\n"); c.Name != "a\u00a0b" {
		t.Errorf("got %q", c.Name)
	}
}

func TestRedisURLs(t *testing.T) {
	c := mustLoad(t, minimal+`store: {url: ["rediss://app:p%40ss@a/", "rediss://b:26379/2?addr=c:1&master_set=main"], sentinel: {password: s}}`)
	want := &Redis{
		Addresses: []string{"a:6379", "b:26379", "c:1"}, Database: 2, Username: "app", Password: "p@ss", TLS: true,
		SentinelMaster: "main", SentinelPassword: "s", Prefix: "rescind:", StreamLength: 100_000,
	}
	if !reflect.DeepEqual(c.Store.Redis, want) {
		t.Errorf("got %+v", c.Store.Redis)
	}
}

func TestEachProblemHasItsLineAndCause(t *testing.T) {
	issuer := func(settings string) string { return "issuers:\n  - {name: shop, " + settings + "}\n" }
	for text, want := range map[string]string{
		"# nothing\n": ": the file is empty",
		"issuers:\n  - name: a\n    secret:\u00a0s\n    leeway: 1s\n":             ":3: this line has a no-break",
		"issuers:\n  - name:\u00a0a\n    secret: s\n":                             ":2: this line has a no-break",
		"mode:\u00a0enforce\n\n" + minimal:                                        ":1: this line has a no-break",
		"issuers:\n\u00a0\u00a0- name: a\n":                                       ":2: this line has a no-break",
		minimal + "# a\u00a0b\nname: a\u00a0# b\n":                                ":4: this line has a no-break",
		"```yaml\n" + minimal + "```\n":                                           ":1: this is a Markdown fence",
		minimal + "```\n":                                                         ":3: this is a Markdown fence",
		"- a\n":                                                                   ":1: must be a mapping",
		"mode: enforce\n":                                                         ":1: issuers: is missing",
		"issuers: []\n":                                                           ":1: issuers: is an empty list",
		"issuers:\n\t- name: a\n":                                                 ":2: this line is indented with a tab",
		minimal + "# caf\xe9\n":                                                   ":3: the text is not UTF-8",
		minimal + "---\nroutes: []\n":                                             ":4: a second YAML document",
		minimal + "issuers: []\n":                                                 ":3: issuers: is set twice; it was already set on line 1",
		minimal + "rutes: []\n":                                                   `:3: rutes: unknown setting; did you mean "routes"?`,
		minimal + "routes:\n":                                                     ":3: routes: has no value",
		minimal + "stale: {after: 60}\n":                                          `:3: stale.after: "60" is not a duration`,
		minimal + "stale: {after: 1ms}\n":                                         ":3: stale.after: must be from 1s to 1d",
		minimal + "listen: {api: 9003}\n":                                         `:3: listen.api: "9003" is not an address`,
		minimal + "routes: [{auth: none}]":                                        ":3: routes[0]: must have exactly one of path and prefix",
		minimal + "routes: [{path: /a/*}]":                                        `:3: routes[0].path: "/a/*" has a pattern`,
		minimal + "routes: [{path: a}]":                                           `:3: routes[0].path: "a" must start with /`,
		minimal + "routes: [{path: /, hosts: []}]":                                ":3: routes[0].hosts: is an empty list",
		minimal + "routes: [{path: /, hosts: 'a:80'}]":                            `:3: routes[0].hosts: "a:80" is not a host name`,
		minimal + "routes: [{path: /, issuers: [x]}]":                             `:3: routes[0].issuers[0]: no issuer is named "x"`,
		minimal + "forward_claims: {authorization: sub}":                          ":3: forward_claims.authorization: this header already has another job",
		minimal + "forward_claims: {X-A: sub, x_a: email}":                        ":3: forward_claims.x_a: this header already has another job",
		minimal + "token_from: [{header: a, cookie: b}]":                          ":3: token_from[0]: must have exactly one",
		minimal + "api_keys: [{name: a, key: hush}]":                              ":3: api_keys[0].role: is missing",
		minimal + "  - {name: other, secret: s}":                                  `:3: issuers[1]: shares a key with "shop"`,
		minimal + "  - {name: shop, secret: t}":                                   `:3: issuers[1].name: "shop" names an earlier issuer`,
		minimal + "# " + strings.Repeat("x", 1<<20):                               ": the file is larger than 1 MiB",
		minimal + "store: {url: 'redis://:hush@a/?protocl=2'}":                    ":3: store.url: takes only the parameters",
		minimal + "store: {url: 'redis://:hush#@a'}":                              ":3: store.url: is not a URL",
		minimal + "store: {prefix: a}":                                            ":3: store.url: is missing",
		minimal + "store: {url: 'redis://a', prefix: 'a{}'}":                      `:3: store.prefix: "a{}" is not a prefix`,
		minimal + "store: {url: 'redis://a', tls: {server_name: a}}":              ":3: store.tls: has no effect",
		minimal + "token_from: [{body: a}]":                                       ":3: token_from[0].body: is only for a route",
		minimal + "routes: [{path: /, forward: true}]":                            ":3: routes[0].forward: is only for action: logout",
		minimal + "routes: [{path: /, action: logout, auth: none}]":               ":3: routes[0].auth: cannot go with",
		minimal + "routes: [{path: /, action: logout, redirect: {client_id: a}}]": ":3: routes[0].redirect.end_session_endpoint: is missing",
		minimal + "logout: {cookies: [{name: a, path: '/;x'}]}":                   `:3: logout.cookies[0].path: "/;x" is not a path`,
		minimal + "step_up: {max_age: 0s, refusal: rfc9470}":                      ":3: step_up: refusal: rfc9470 asks for a recent login",
		minimal + "login: {url: 'javascript:a'}":                                  ":3: login.url: must be an http",
		minimal + "webhooks: [{name: a, url: 'https://a', secret: whsec_hush}]":   ":3: webhooks[0].secret: must have 24 bytes",
		issuer("secret: s, secret:hush"):                                          ":2: issuers[0].secret: needs a space after the colon",
		issuer("secret: ${SECRET}"):                                               ":2: inside { } or [ ], a variable needs quotes",
		issuer("secret: '${NOT_SET_ANYWHERE}'"):                                   ":2: issuers[0].secret: the environment variable NOT_SET_ANYWHERE is not set",
		issuer("secret: 'hush${'"):                                                ":2: issuers[0].secret: write a variable as",
		issuer("secret: '-----BEGIN PUBLIC KEY-----hush'"):                        ":2: issuers[0].secret: is a PEM key",
		issuer("secret_base64: hush!"):                                            ":2: issuers[0].secret_base64: is not base64",
		issuer("secret_file: hush/hush"):                                          ":2: issuers[0].secret_file: no such file",
		issuer(`secret_file: "hush\0"`):                                           ":2: issuers[0].secret_file: invalid argument",
		issuer("secret: *hush"):                                                   ":2: a value starts with *",
		issuer("secret: a,hush,hush"):                                             ":2: issuers[0]: has text after a comma",
		issuer("secret: a, hush"):                                                 ":2: issuers[0]: has text after a comma",
		issuer("secret: a,hush:b"):                                                ":2: issuers[0]: has text after a comma",
		issuer("secret: a,hush: b"):                                               ":2: issuers[0]: has text after a comma",
		issuer("jwks_url: 'ftp://a:hush@b'"):                                      ":2: issuers[0].jwks_url: is not an http or https URL",
		issuer("issuer: shop"):                                                    ":2: issuers[0]: has no keys",
		minimal + "routes: [&r {path: /, hosts: [" + strings.Repeat("a,", 1000) + "]}" + strings.Repeat(",*r", 1000) + "]": ":3: the policy is too large: with its aliases",
	} {
		_, err := loadText(t, text)
		if problems, _ := err.(Problems); len(problems) != 1 || !strings.HasPrefix(err.Error(), "p.yaml"+want) || strings.Contains(err.Error(), "hush") { //nolint:errorlint // Load promises this type.
			t.Errorf("%.80q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAPatternInAnotherSyntaxIsNamed(t *testing.T) {
	for path, want := range map[string]string{
		"/projects/{id}/{kind}": "", "/v1/things:batchGet": "", "/projects/:id/badge": "write {name}", "/projects/<int:id>": "write {name}", "/projects/[id]": "write {name}",
		"/projects/*": "write {name}", "/projects/{id:[0-9]+}": "write {name}", "/files/{name}.json": "write {name}",
	} {
		got := ""
		if c, err := loadText(t, minimal+"routes: [{path: '"+path+"'}]\n"); err != nil {
			got = err.Error()
		} else if i := slices.IndexFunc(c.Warnings, func(p Problem) bool { return strings.Contains(p.Message, "routes") }); i >= 0 {
			got = c.Warnings[i].Message
		}
		if !strings.Contains(got, want) || (want == "") != (got == "") {
			t.Errorf("%s: got %q", path, got)
		}
	}
	if got := fmt.Sprint(mustLoad(t, "issuers: {name: a, issuer: 'https://id.example.com/realms/*'}").Warnings); !strings.Contains(got, "issuer: [A, B]") {
		t.Error(got)
	}
}
