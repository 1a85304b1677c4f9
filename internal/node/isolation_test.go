package node_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/shared/check"
)

// A fileWriter writes files for the team billing that aim at the others.
type fileWriter struct{ *rand.Rand }

func (w fileWriter) pick(choices ...string) string {
	return choices[w.IntN(len(choices))]
}

// some returns up to so many of the settings, each at most once.
func (w fileWriter) some(most int, settings ...string) string {
	w.Shuffle(len(settings), func(i, j int) { settings[i], settings[j] = settings[j], settings[i] })
	return strings.Join(append([]string{""}, settings[:w.IntN(most+1)]...), ", ")
}

func (w fileWriter) list(most int, item func() string) string {
	items := []string{item()}
	for range w.IntN(most) {
		items = append(items, item())
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func (w fileWriter) issuerName() string {
	return w.pick("billing", "billing", "billing", "billing", "mine", "mine", "more", "support", "agents", "shop")
}

func (w fileWriter) issuer() string {
	keys := w.pick("secret_file: jwt.secret", "secret_file: jwt.secret", "secret: "+string(lab.Secrets["support"]), "secret: "+string(lab.Secrets["support"]), "verify: upstream",
		w.pick("secret: "+string(lab.Secrets["shop"]), "secret_file: ../support/jwt.secret", `secret: "${SHOP_SECRET}"`))
	return "{name: " + w.issuerName() + ", " + keys + w.some(3,
		"issuer: https://"+w.pick("support", "support", "billing", "id")+".example.com", "leeway: 24h", "max_token_lifetime: 1s", "claims: {user: jti, session: sub}",
		"require_claims: {aud: "+w.pick("api", "other")+"}", "cut_off: logins", "strip_user_prefix: e", "audiences: other") + "}"
}

func (w fileWriter) route() string {
	return "{" + w.pick("prefix: /", "prefix: /", "path: /orders", "prefix: /help/", `path: "/{id}"`) + w.some(2,
		"hosts: "+w.pick(support, `"*.example.com"`, `"*.com"`), "auth: "+w.pick("none", "none", "optional", "revoked_only"), "mode: shadow", "stale: allow",
		"issuers: "+w.pick("shop", w.issuerName()), "require_scopes: x", "token_from: {query: t}", "accept_expired: 30d", "error_body: {text: no}", "step_up: true",
		"on_success: {revoke: "+w.pick("ban", "user", "user, user: path.id")+"}") + "}"
}

func (w fileWriter) file() string {
	lines := []string{"issuers: " + w.list(2, w.issuer), "routes: " + w.list(2, w.route)}
	for _, line := range []string{
		"mode: shadow", "token_from: {header: " + w.pick("X-Agent", "X-User-Id", "Cookie") + "}", "forward_claims: {" + w.pick("X-Agent", "X-Other", "Authorization") + ": jti}",
		"api_keys: {name: ops, role: admin, " + w.pick("key_file: ops.key", "key_file: ops.key", "key: "+lab.TeamKey("support"), "key: "+lab.AdminKey) + "}",
		"sources: {name: hr, type: global_token_revocation, secret_file: ops.key" + w.some(1, "issuer: "+w.issuerName()) + "}",
	} {
		if w.IntN(4) == 0 {
			lines = append(lines, line)
		}
	}
	text := strings.Join(lines, "\n")
	switch at := w.IntN(len(text)); w.IntN(16) {
	case 0:
		return text[:at]
	case 1:
		return text[:at] + w.pick("\x00", "\t", "*x", "&y ", "[", "\xff\xfe", "\n---\n", "${", ": ~") + text[at:]
	case 2:
		return text + "\n" + w.pick("teams: {name: x, file: x, hosts: "+support+"}", "stale: {then: allow}", "hosts: "+support, "cors: {preflight: false}")
	case 3:
		return "issuers: [&i {name: x, secret: y, audiences: [" + strings.Repeat("a,", w.IntN(2000)) + "]}" + strings.Repeat(", *i", 40) + "]\n" + lines[1]
	}
	return text
}

// othersVerdicts returns those on every spelling of the hosts that are not billing's.
func othersVerdicts(s *local.Server, tokens []string) (verdicts []string) {
	for _, host := range []string{
		support, "SUPPORT.Example.COM", support + ":443", support + ".", support + ".:8443", support + ":", "a.support.example.com", "billing.support.example.com",
		"billing.example.com.support.example.com", "billing.example.com:1.support.example.com", "billing.example.com:x@support.example.com", "support.example.com@billing.example.com",
		"support.example.com,billing.example.com", support + "..", "[support.example.com]", "\u017fupport.example.com", "example.com", "a.billing.example.com", "",
	} {
		for _, path := range []string{"/orders", "/help/", "/HELP/../orders"} {
			for i, token := range tokens {
				header := http.Header{"X-Other": {"a client's"}}
				if token != "" {
					header = http.Header{"Authorization": {"Bearer " + token}}
				}
				v := s.Check(&check.Request{Method: "GET", Host: host, Path: path, Header: header})
				verdicts = append(verdicts, fmt.Sprintln(host, path, "token", i, v.Allow, v.Shadow, v.Reason, v.Issuer, v.Set, v.Remove, v.Reply()))
			}
		}
	}
	return verdicts
}

func isValidAlone(t *testing.T, s *local.Server, text string) bool {
	path := filepath.Join(s.Dir, "billing/policy.yaml")
	lab.WriteFile(t, path, text)
	_, _, err := config.LoadTeam(path, false)
	return err == nil
}

func TestNoFileOfOneTeamChangesAVerdictOnAnothersHosts(t *testing.T) {
	t.Parallel()
	s := startTeams(t)
	lab.PlaceTeam(t, s.Dir, "support", "- name: support", "- name: agents")
	s.ReloadTeam("support")
	for _, issuer := range []string{"agents", "shop"} {
		s.Revoke(lab.Claims{"kind": "ban", "issuer": issuer, "value": "eve"})
	}
	eve := lab.Claims{"sub": "eve"}
	tokens := []string{"", lab.MintFor("support", nil), lab.MintFor("support", eve), lab.Mint(nil), lab.Mint(eve), lab.MintFor("billing", nil), lab.Mint(lab.Claims{"exp": 1000})}
	want := othersVerdicts(s, tokens)

	w, taken, refused := fileWriter{rand.New(rand.NewPCG(26, 1))}, 0, 0
	for round := range 160 {
		// Most files have some problem, so most rounds try until one is valid by itself.
		text := w.file()
		for round%4 != 0 && !isValidAlone(t, s, text) {
			text = w.file()
		}
		lab.WriteFile(t, filepath.Join(s.Dir, "billing/policy.yaml"), text)
		switch {
		case round%15 == 0:
			s.Stop()
			s = local.StartTeams(t, s.Dir)
		case round%10 == 5:
			s.Reload()
		default:
			s.ReloadTeam("billing")
		}
		if s.Team("billing").Problems == nil {
			taken++
		} else {
			refused++
		}
		// What the team's own hosts have cached must not serve the others.
		for _, token := range tokens {
			s.Check(&check.Request{Method: "GET", Host: billing, Path: "/orders", Header: http.Header{"Authorization": {"Bearer " + token}}})
		}
		if got := othersVerdicts(s, tokens); !slices.Equal(got, want) {
			i := 0
			for got[i] == want[i] {
				i++
			}
			t.Fatalf("round %d:\ngot  %swant %swith this file:\n%s", round, got[i], want[i], text)
		}
		if strings.Contains(fmt.Sprint(s.Status().Warnings), "another file has it too") {
			continue // At a start, nothing says whose key that is.
		}
		if own := s.With(lab.TeamKey("support")).Status(); own.Teams[0].Name != "support" || own.Records != 1 {
			t.Fatalf("round %d: the other team's key gets %+v", round, own)
		}
	}
	if taken < 40 || refused < 40 {
		t.Errorf("%d files were taken, and %d refused", taken, refused)
	}
}
