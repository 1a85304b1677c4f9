package rig

import (
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

// StartForDemands runs the example policy with a second issuer, and a route that needs a scope.
func StartForDemands(t testing.TB) *Server {
	return StartExample(t, "\nissuers:\n", "\nissuers:\n  - {name: partner, issuer: 'https://partner.example.com', audiences: [api], secret: "+string(lab.Secrets["old"])+"}\n",
		"\nroutes:\n", "\nroutes:\n  - {path: /reports, require_scopes: [reports]}\n")
}

// ExpectDemands holds a gateway with demands to what they mean in every gateway.
func (s *Server) ExpectDemands(g *Gateway) {
	s.T.Helper()
	both := []string{"api", "billing"}
	tokens := map[string]string{
		"none":     "",
		"plain":    lab.Mint(nil),
		"clerk":    lab.Mint(lab.Claims{"aud": both, "scope": "invoices.write invoices.read"}),
		"reader":   lab.Mint(lab.Claims{"aud": both, "scope": "invoices.read"}),
		"outsider": lab.Mint(lab.Claims{"scope": "invoices.write invoices.read"}),
		"another":  lab.Mint(lab.Claims{"aud": []string{"api", "another"}}),
		"foreign":  lab.Mint(lab.Claims{"aud": "other"}),
		"partner":  lab.TokenSpec{Key: "old", Claims: lab.Claims{"iss": "https://partner.example.com"}}.Sign(),
	}
	// With ext_authz, auth replaces the policy's. Everywhere else it cannot loosen it.
	onOpenRoute := map[bool]string{true: "missing", false: "allow"}[g.Kind.Follows]
	for _, row := range []struct{ route, path, token, want string }{
		{"billing", "/orders", "clerk", "allow"},
		{"billing", "/orders", "reader", "insufficient_scope"},
		{"billing", "/orders", "outsider", "wrong_audience"},
		{"billing", "/healthz", "none", "missing"},
		{"billing", "/healthz", "clerk", "allow"},
		{"billing", "/reports", "clerk", "insufficient_scope"},
		{"partner", "/orders", "partner", "allow"},
		{"partner", "/orders", "plain", "wrong_issuer"},
		{"partner", "/healthz", "none", "allow"},
		{"other", "/orders", "another", "allow"},
		{"other", "/orders", "plain", "wrong_audience"},
		{"other", "/orders", "foreign", "wrong_audience"},
		{"closed", "/catalog/1", "none", "missing"},
		{"closed", "/healthz", "none", "missing"},
		{"closed", "/healthz", "plain", "allow"},
		{"open", "/orders", "none", onOpenRoute},
		{"open", "/orders", "plain", "allow"},
		{"lost", "/orders", "plain", "wrong_issuer"},
		{"usual", "/orders", "plain", "allow"},
		{"usual", "/healthz", "none", "allow"},
	} {
		// First a route without demands caches the token's admission. Then this route may cache its own.
		if got := g.On("usual", "/orders", tokens[row.token]); got != "allow" && row.token != "none" && row.token != "foreign" {
			s.T.Errorf("%s: without demands, the token %s gets %s", g.Name, row.token, got)
		}
		for range 2 {
			if got := g.On(row.route, row.path, tokens[row.token]); got != row.want {
				s.T.Errorf("%s: %+v: got %s", g.Name, row, got)
			}
		}
	}
	s.Revoke(operator.ByToken(tokens["another"]))
	if got := g.On("other", "/orders", tokens["another"]); got != "token_revoked" {
		s.T.Errorf("%s: a revoked token gets %s", g.Name, got)
	}
	if got := g.sendOn("POST", "billing", "/auth/logout", tokens["plain"]); got != "status 204" {
		s.T.Errorf("%s: a logout that lacks the scopes gets %s", g.Name, got)
	}
	s.AwaitProblems("issuers[0] is not the name of an issuer")
	// The server counts as a gateway, and all routes share one more at most.
	if all := s.Gateways(); len(all) > 2 {
		s.T.Errorf("%s: the gateways are %+v", g.Name, all)
	}
}

// ExpectMistakes holds a gateway with demands to what it does about wrong and unknown settings. More names other routes that must deny.
func (s *Server) ExpectMistakes(g *Gateway, more ...string) {
	s.T.Helper()
	token := lab.Mint(lab.Claims{"scope": "hush"})
	if got := g.On("typo", "/orders", token) + " " + g.On("typo", "/orders", ""); got != "allow missing" {
		s.T.Errorf("%s: with a typo: %s", g.Name, got)
	}
	for _, route := range append(more, "wrong", "spaces") {
		if got := g.On(route, "/orders", token) + " " + g.On(route, "/healthz", ""); got != "bad_check bad_check" {
			s.T.Errorf("%s: the route %s gives %s", g.Name, route, got)
		}
	}
	s.AwaitProblems(`has the unknown setting "cafiel"`, "denies every request: auth must be", "denies every request: requireScopes[0] is not one scope")
	log := s.Log
	if g.Kind.Follows {
		log = g.Process.Log
	}
	lab.Await(s.T, "the typo is logged", func() bool { return strings.Contains(strings.ToLower(log()), "cafiel") })
	if all := log() + s.MustRun("gateways"); strings.Contains(all, "hush") {
		s.T.Errorf("%s: a value is quoted:\n%s", g.Name, all)
	}
}

// Problems returns those of every gateway, one on each line.
func (s *Server) Problems() string {
	var all []string
	for _, g := range s.Gateways() {
		all = append(all, g.Problems...)
	}
	return strings.Join(all, "\n")
}

// AwaitProblems waits until the gateways have problems with each of these texts, in any case.
func (s *Server) AwaitProblems(texts ...string) {
	s.T.Helper()
	for _, text := range texts {
		lab.Await(s.T, "the problem "+text, func() bool { return strings.Contains(strings.ToLower(s.Problems()), strings.ToLower(text)) })
	}
}
