package config

import (
	"fmt"
	"strings"
	"testing"
)

const (
	limits = "max_token_lifetime: 1d, max_session_lifetime: 1d"
	realm  = "preset: keycloak, issuer: 'https://id.example.com/realms/shop', audiences: api, " + limits
	client = "provider: {client_id: rescind, client_secret: hush}"
)

func withIssuer(settings, rest string) string {
	return "issuers:\n  - {name: shop, " + settings + "}\n" + rest
}

func TestKeycloaksAddressesComeFromItsIssuer(t *testing.T) {
	for settings, want := range map[string]string{
		client: "https://id.example.com/admin/realms/shop https://id.example.com/realms/shop/protocol/openid-connect/token",
		"provider: {client_id: a, client_secret: b, realm_url: 'http://kc:8080/auth/realms/shop/'}": "http://kc:8080/auth/admin/realms/shop http://kc:8080/auth/realms/shop/protocol/openid-connect/token",
	} {
		if p := mustLoad(t, withIssuer(realm+", "+settings, "")).Issuers["shop"].Provider; p.KeycloakAdmin+" "+p.TokenURL != want {
			t.Errorf("got %+v", p)
		}
	}
}

func TestWarningsAboutLogins(t *testing.T) {
	const logout, lockOut = "routes: [{path: /out, action: logout}]", "set cut_off: logins"
	for text, want := range map[string]string{
		withIssuer(realm, logout): lockOut,
		withIssuer("issuer: 'https://id.example.com/realms/shop', audiences: api, "+limits, logout): lockOut,
		withIssuer(realm, "sessions: {idle_timeout: 1h}"):                                           lockOut,
		withIssuer(realm, "routes: [{path: /out, on_success: {revoke: session}}]"):                  lockOut,
		withIssuer(realm, "routes: [{path: /out, action: logout, scope: token}]"):                   "",
		withIssuer(realm+", cut_off: logins", logout):                                               "",
		withIssuer(realm+", "+client, logout):                                                       "",

		withIssuer(realm+", require_claims: {tenant: a}", "routes: [{path: /, require_claims: {role: b}}]"):            "tenant is not checked here",
		withIssuer(realm+", require_claims: {tenant: a}", "routes: [{path: /, require_claims: {role: b, tenant: a}}]"): "",
	} {
		if got := mustLoad(t, text).Warnings; len(got) != min(len(want), 1) || !strings.Contains(fmt.Sprint(got), want) {
			t.Errorf("%s:\n got %v\nwant %q", text, got, want)
		}
	}
}

func TestWhetherARefreshCanEscape(t *testing.T) {
	const refresh = "routes: [{path: /refresh, token_from: [{body: t}]"
	for text, stopped := range map[string]bool{
		withIssuer(realm, ""):                     false,
		withIssuer(realm+", cut_off: logins", ""): false,
		withIssuer(realm, refresh+"}]"):           false,
		withIssuer(realm+", "+client, ""):         true,
		minimal + refresh + "}]":                  true,
		minimal + refresh + ", mode: shadow}]":    false,
		withIssuer("secret: s, provider: {session: {url: 'https://a/{session}'}}", ""): false,
	} {
		if got := mustLoad(t, text).Refresh("shop"); got.Stopped != stopped || strings.Contains(got.Detail, "To stop that") == stopped {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

func TestEachProblemWithLoginsHasItsCause(t *testing.T) {
	own := func(settings string) string { return withIssuer("secret: s, provider: {"+settings+"}", "") }
	route := func(settings string) string { return minimal + "routes: [{path: /, " + settings + "}]" }
	for text, want := range map[string]string{
		withIssuer("secret: s, cut_off: login", ""):                                    "cut_off:",
		own("client_id: a, client_secret: hush, token_url: 'https://a'"):               "provider: needs the request that ends a user",
		own("user: {url: 'https://a/?key=hush'}"):                                      "provider.user: must have {user}",
		own("user: {url: 'https://{user}.example.com/hush'}"):                          "provider.user.url: is not an http",
		own("user: {url: 'https://a/{user}', json: {a: b}, form: {a: b}}"):             "provider.user: has both json and form",
		own("user: {url: 'https://a/{user}'}, client_id: a, client_secret: hush"):      "provider.token_url: is missing",
		own("user: {url: 'https://a/{user}'}, client_secret: hush"):                    "provider: needs both client_id and client_secret",
		own(`user: {url: 'https://a/{user}'}, headers: {A: "hush\nB: c"}`):             "provider.headers: has a name",
		withIssuer("preset: keycloak, issuer: 'https://a', "+client, ""):               "provider.realm_url: must be given as",
		withIssuer(realm+", claims: {user: email}, "+client, ""):                       "provider: needs Keycloak's own ids",
		withIssuer(realm, "sources: [{name: a, type: keycloak}]"):                      "sources[0].type: is keycloak, which reads events",
		route("on_success: {reason: logout}"):                                          "on_success.revoke: is missing",
		route("on_success: {revoke: user, statuses: [500]}"):                           "on_success.statuses[0]: must be",
		route("on_success: {revoke: user}, auth: none"):                                "with auth: none no token says who that is",
		route("on_success: {revoke: user}, action: logout"):                            "on_success: cannot go with an action",
		minimal + "sources: [{name: a, type: standard_webhooks, bearer_secret: hush}]": "bearer_secret: must have 16 characters",
	} {
		_, err := loadText(t, text)
		if problems, _ := err.(Problems); len(problems) != 1 || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") { //nolint:errorlint // Load promises this type.
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}
