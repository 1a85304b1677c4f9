package config

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
)

const (
	platform = `issuers: {name: shop, issuer: [shop, id.example], secret_file: shop.secret}
api_keys: {name: ops, role: admin, key: the-key-of-the-platform}
teams:
  - {name: a, file: teams/a.yaml, hosts: a.example, shared_issuers: shop}
  - {name: b, file: teams/b.yaml, hosts: b.example}
  - {name: c, file: teams/c/policy.yaml, hosts: c.example, own_issuers: kept}
`
	ownIssuer = "issuers: {name: own, secret: the-secret-of-a}\n"
)

// platformWith writes the files of three teams, and returns the path of the main one. Files are pairs of a name and a text.
func platformWith(t *testing.T, files ...string) string {
	dir := t.TempDir()
	usual := []string{
		"rescind.yaml", platform, "shop.secret", "the-secret-of-shop", "teams/a.yaml", ownIssuer, "teams/a.key", "the-key-of-a", "teams/common.key", "a-key-for-anyone",
		"teams/b.yaml", "issuers: {name: b, secret_file: b.secret}", "teams/b.secret", "the-secret-of-b", "teams/c/policy.yaml", "mode: enforce", "teams/c/x.secret", "the-secret-of-c",
	}
	for pair := range slices.Chunk(append(usual, files...), 2) {
		lab.WriteFile(t, filepath.Join(dir, pair[0]), pair[1])
	}
	return filepath.Join(dir, "rescind.yaml")
}

func TestATeamsProblemNamesItsTeamFileAndLineAndStopsNoOther(t *testing.T) {
	t.Setenv("TEAM_TEST", "a-secret-of-the-server")
	secretIn := func(path string) string { return "\nissuers: {name: own, secret_file: " + path + "}" }
	route := func(settings string) string { return ownIssuer + `routes: {path: "/u/{id}", ` + settings + "}" }
	source := func(settings string) string { return ownIssuer + "sources: {name: s, query: q, " + settings + "}" }
	for text, want := range map[string]string{
		ownIssuer + "store: {path: x}":                       "store: is only for the main file",
		ownIssuer + "stale: {then: allow}":                   "stale: is only for the main file",
		ownIssuer + "rotues: []":                             `did you mean "routes"`,
		"\nissuers: {name: own, secret: '${TEAM_TEST}'}":     "cannot read the environment",
		secretIn("../shop.secret"):                           "is outside the folder",
		secretIn("/etc/hostname"):                            "is outside the folder",
		secretIn("../absent"):                                "is outside the folder",
		secretIn("out.link"):                                 "is outside the folder",
		secretIn("b.secret"):                                 "of another team",
		secretIn("b.yaml"):                                   "of another team",
		secretIn("in.link"):                                  "of another team",
		secretIn("c/x.secret"):                               "of another team",
		secretIn("pipe"):                                     "is not a plain file",
		"\nissuers: {name: shop, secret: x}":                 `"shop" belongs to the platform or to another team`,
		"\nissuers: {name: b, secret: x}":                    `"b" belongs to`,
		"\nissuers: {name: id.example, secret: x}":           `"id.example" belongs to`,
		"\nissuers: {name: kept, secret: x}":                 `"kept" belongs to`,
		"\nissuers: {name: own, issuer: shop, secret: x}":    `could be taken for the shared issuer "shop"`,
		"\nissuers: {name: own, secret: the-secret-of-shop}": `could be taken for the shared issuer "shop"`,

		ownIssuer + "api_keys: {name: k, role: admin, key: the-key-of-the-platform}": "this key cannot be used",
		ownIssuer + "api_keys: {name: k, role: admin, key: k, issuers: shop}":        "reach only its own",
		ownIssuer + "api_keys: {name: k, role: admin, key: k, issuers: b}":           `no issuer is named "b"`,
		route("issuers: b"): `no issuer is named "b"`,
		route("on_success: {revoke: ban, user: caller}"):                    "takes the shared issuer shop",
		route("issuers: shop, on_success: {revoke: user, user: path.id}"):   "takes the shared issuer shop",
		route("on_success: {revoke: user, keep_new_tokens: true}"):          "takes the shared issuer shop",
		route("accept_expired: 1h"):                                         "takes the shared issuer shop",
		route("rotating: true, token_from: {body: refresh}"):                "takes the shared issuer shop",
		source("type: sqlite, path: a.db, issuer: shop"):                    "reach only its own",
		source("type: sqlite, path: ../data/rescind.db"):                    "is outside the folder",
		source("type: postgres, url: 'postgres:///app'"):                    "must have a user and a host",
		source("type: postgres, url: 'postgres://u@h/app?passfile=/x'"):     "takes only the parameters",
		ownIssuer + "routes: [" + strings.Repeat("{path: /a},", 501) + "]":  "more than 500 items",
		ownIssuer + "routes: {path: /" + strings.Repeat("a", 100_000) + "}": "is too large",
	} {
		path := platformWith(t, "teams/a.yaml", text)
		folder := filepath.Join(filepath.Dir(path), "teams")
		lab.Check(t, os.Symlink("../shop.secret", filepath.Join(folder, "out.link")))
		lab.Check(t, os.Symlink("b.secret", filepath.Join(folder, "in.link")))
		lab.Check(t, syscall.Mkfifo(filepath.Join(folder, "pipe"), 0o600))
		c, err := Load(path)
		lab.Check(t, err)
		got := c.Team("a").Problems.Error()
		if !strings.Contains(got, "teams/a.yaml:2: team a: ") || !strings.Contains(got, want) || strings.Contains(got, "secret-of") {
			t.Errorf("%.100s:\ngot  %.300s\nwant %s", text, got, want)
		}
		if c.Team("a").Version() != "" || c.Team("b").Version() == "" || c.Policy.Issuer("shop").Team != "" || c.Policy.Issuer("b").Team != "b" {
			t.Errorf("%.100s: got %+v", text, c.Policy.Teams)
		}
	}
}

func TestTheMainFilesListOfTeamsIsChecked(t *testing.T) {
	for edit, want := range map[[2]string]string{
		{"hosts: b.example", "hosts: A.example"}:            ":5: teams[1].hosts: a.example belongs to the team a already",
		{"name: b,", "name: a,"}:                            `:5: teams[1].name: "a" names an earlier team too`,
		{"teams/b.yaml", "teams/a.yaml"}:                    "belongs to the team a already",
		{", hosts: b.example", ""}:                          ":5: teams[1].hosts: is missing",
		{"shared_issuers: shop", "shared_issuers: b"}:       `no issuer is named "b"`,
		{"own_issuers: kept", "own_issuers: b"}:             "b belongs to the team b already",
		{"teams:", "routes: {path: /, issuers: b}\nteams:"}: `no issuer is named "b"`,
	} {
		if _, err := Load(platformWith(t, "rescind.yaml", strings.Replace(platform, edit[0], edit[1], 1))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", edit, err, want)
		}
	}
	c, err := Load(platformWith(t, "rescind.yaml", strings.Replace(platform, "platform}", "platform, issuers: [own, gone]}\nroutes: {path: /, hosts: b.example}", 1),
		"teams/a.yaml", ownIssuer+"routes:\n  - {prefix: /, auth: none}\n  - {path: /logout, action: logout}"))
	lab.Check(t, err)
	ofTeam, _ := c.Team("a").Warnings()
	for _, want := range []string{
		"give each team a folder", `has the issuer "gone", which no file has now`, "is never used on b.example",
		"a.yaml:4: team a: routes[1]: is never used, because the route on line 3",
	} {
		if got := c.Warnings.Error() + ofTeam.Error(); !strings.Contains(got, want) {
			t.Errorf("no warning says %q:\n%s", want, got)
		}
	}
}

func TestATeamTakesItsDefaultsFromTheMainFileAndItsNamesAreItsOwn(t *testing.T) {
	const named = `api_keys: [{name: ci, role: writer, key_file: %s}]
sources: {name: users, type: sqlite, path: %s.db, query: q, watch: password}
routes: {path: /reset, auth: none, on_success: {read: users}}
`
	c, err := Load(platformWith(t,
		"rescind.yaml", platform+"forward_claims: {X-User: sub}\ntoken_from: {cookie: main}\n",
		"teams/a.yaml", ownIssuer+fmt.Sprintf(named, "a.key", "a")+"token_from: {cookie: own}\nforward_claims: {}",
		"teams/b.yaml", "issuers: {name: b, secret_file: b.secret}\n"+fmt.Sprintf(named, "common.key", "b")))
	lab.Check(t, err)
	a, b := c.Policy.Team("a"), c.Policy.Team("b")
	got := fmt.Sprintln(c.Team("a").Problems, c.Team("b").Problems, a.Places[0].Cookie, a.Forward, a.Cookies, b.Places[0].Cookie, b.Forward, b.Routes[0].OnSuccess.Read,
		c.Sources[0].Name, c.APIKeys[1].Name, *c.APIKeys[1].Scope, c.APIKeys[2].Name, c.Policy.Demands[0].Setting)
	if want := "  own [] [{main / } {own / }] main [{X-User sub}] [b/users] own/users a/ci {[own] a} b/ci teams\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestALastGoodVersionStaysWhileItGoesWithTheMainFile(t *testing.T) {
	path := platformWith(t, "teams/a.yaml", "issuers: {name: own, secret_file: a.key}\nroutes: {path: /x, issuers: shop}")
	good, err := Load(path)
	lab.Check(t, err)
	lab.WriteFile(t, filepath.Join(filepath.Dir(path), "teams/a.yaml"), "routes: {")
	lab.Check(t, os.Remove(filepath.Join(filepath.Dir(path), "teams/a.key")))
	broken := good.WithTeamsReread([]string{"a"})
	if broken.Team("a").Problems == nil || broken.Policy.Version != good.Policy.Version || broken.Policy.Issuer("own") == nil {
		t.Fatalf("got %+v", broken.Team("a"))
	}
	for edit, stays := range map[[2]string]bool{{"a.example", "[a.example, more.example]"}: true, {", shared_issuers: shop", ""}: false} {
		lab.WriteFile(t, path, strings.Replace(platform, edit[0], edit[1], 1))
		next := lab.Must(Load(path)).Following(broken)
		if a := next.Team("a"); a.Problems == nil || (a.Version() == good.Team("a").Version()) != stays || (next.Policy.Issuer("own") != nil) != stays {
			t.Errorf("%q: got %+v", edit, a)
		}
	}
}

func TestATeamWhoseFileKeepsChangingHoldsUpNoOther(t *testing.T) {
	path := platformWith(t)
	c, reloaded := lab.Must(Load(path)), make(chan []string, 100)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go WatchTeams(ctx, func() *Config { return c }, func(teams []string) {
		c = c.WithTeamsReread(teams)
		reloaded <- teams
	})
	lab.WriteFile(t, filepath.Join(filepath.Dir(path), "teams/b.secret"), "another-secret")
	for deadline := time.After(time.Minute); ; {
		lab.WriteFile(t, filepath.Join(filepath.Dir(path), "teams/a.yaml"), ownIssuer+"# "+lab.Unique())
		select {
		case teams := <-reloaded:
			if slices.Contains(teams, "b") {
				return
			}
		case <-deadline:
			t.Fatal("b was not reloaded")
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func TestATeamsFileIsReadAlone(t *testing.T) {
	folder := filepath.Join(filepath.Dir(platformWith(t, "teams/a.yaml", "issuers: {name: own, secret_file: absent}\nroutes: {path: /x, issuers: shop, action: sessions}")), "teams")
	if _, _, err := LoadTeam(filepath.Join(folder, "a.yaml"), false); err == nil || !strings.Contains(err.Error(), "a.yaml:1: issuers.secret_file") {
		t.Errorf("got %v", err)
	}
	c, unchecked, err := LoadTeam(filepath.Join(folder, "a.yaml"), true)
	lab.Check(t, err)
	if len(c.Policy.Issuers) != 2 || len(unchecked.Secrets) != 1 || !strings.Contains(unchecked.Others.Error(), `a.yaml:2: the issuer "shop" is taken for a shared one`) {
		t.Errorf("got %+v and %v", c.Policy.Issuers, unchecked)
	}
	lab.WriteFile(t, filepath.Join(folder, "a.yaml"), "routes: {path: /x}\nlisten: {api: ':1'}")
	if _, _, err := LoadTeam(filepath.Join(folder, "a.yaml"), true); err == nil || !strings.Contains(err.Error(), "a.yaml:2: listen: is only for the main file") {
		t.Errorf("got %v", err)
	}
}
