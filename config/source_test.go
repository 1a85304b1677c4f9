package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestProblemsInSourcesAndPresets(t *testing.T) {
	const whsec = "whsec_MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIz"
	source := func(settings string) string { return minimal + "sources: [{name: a, " + settings + "}]\n" }
	issuer := func(settings string) string { return "issuers: [{name: shop, " + settings + "}]\n" }
	upstream, mixed := issuer("verify: upstream"), minimal+"  - {name: old, issuer: old, verify: upstream}\n"
	for _, c := range [][2]string{
		{source("type: webhook"), `type: "webhook" is not one of`},
		{source("type: clerk, issuer: other, secret: " + whsec), "sources[0].issuer:"},
		{source("type: clerk, secret: " + whsec + "}, {name: a, type: clerk, secret: " + whsec), "names an earlier source"},
		{source("type: clerk, client_ids: web, secret: " + whsec), "client_ids: unknown setting"},
		{source("type: oidc_backchannel"), "client_ids: is missing"},
		{source("type: shared_signals"), "audiences: is missing"},
		{source("type: shared_signals, audiences: a, jwks_url: 'https://a.example.com/keys'"), "transmitter: is missing"},
		{source("type: global_token_revocation"), "audiences: is missing"},
		{source("type: global_token_revocation, secret: private"), "16 characters or more"},
		{source("type: supabase"), "secret: is missing"},
		{source("type: supabase, secret: whpk_" + strings.Repeat("A", 43)), "is a public key"},
		{source("type: standard_webhooks, secret: 'private, and not in base64'"), "must be whsec_"},
		{source("type: standard_webhooks, secret: " + whsec + ", events: {a: {kind: version, value: id}}"), "version: is missing"},
		{source("type: standard_webhooks, secret: " + whsec + ", events: {a: {kind: user, value: id, until: x}}"), "until: unknown setting"},
		{source("type: redis_keys, kind: token, pattern: 'a:{value}'"), "url: is missing"},
		{source("type: redis_keys, kind: token, url: 'redis://a', pattern: 'a:*'"), "must have {value} once"},
		{source("type: redis_keys, url: 'redis://a', pattern: '{value}'"), "kind: is missing"},
		{source("type: postgres, url: 'host=a password=private', query: SELECT 1"), "must be a URL"},
		{source("type: postgres, url: 'postgres://a'"), "query: is missing"},

		{issuer("secret: s, preset: octa"), `preset: "octa" is not one of`},
		{issuer("preset: auth0, issuer: 'https://a.example.com'"), "must end in /"},
		{issuer("preset: entra, issuer: 'https://a.example.com/common/v2.0'"), "one tenant"},
		{issuer("preset: laravel, secret: s, issuer: 'https://a.example.com'"), "must be left out"},
		{issuer("preset: firebase, jwks_url: 'https://a.example.com/keys'"), "the project's id"},

		{issuer("verify: upstream, secret: s"), "keys would not be used"},
		{issuer("verify: upstream, learn_versions: true"), "learn_versions: cannot go with"},
		{upstream + "forward_claims: {X-User-Id: sub}", "forward_claims: cannot go with"},
		{upstream + "routes: [{path: /out, action: logout}]", "has an action or step_up"},
		{upstream + "sources: [{name: a, type: oidc_backchannel, client_ids: web}]", "no keys to verify"},
		{mixed + "routes: [{path: /pay, issuers: old, step_up: true}]", "has an action or step_up"},
		{mixed + "routes: [{path: /a, issuers: [old, shop]}]", "mixes verify: upstream"},
		{mixed + "sources: [{name: a, type: clerk, secret: " + whsec + "}]", "sources[0].issuer: is missing"},
	} {
		if _, err := loadText(t, c[0]); err == nil || !strings.Contains(err.Error(), c[1]) || strings.Contains(err.Error(), "private") {
			t.Errorf("%s\ngot %v, want %s", c[0], err, c[1])
		}
	}
}

func TestWherePresetsFindKeys(t *testing.T) {
	for settings, want := range map[string]string{
		"firebase, issuer: 'https://securetoken.google.com/shop'":    "https://www.googleapis.com/robot/v1/metadata/x509/securetoken@system.gserviceaccount.com",
		"supabase, issuer: 'https://a.example.com/auth/v1'":          "https://a.example.com/auth/v1/.well-known/jwks.json",
		"supabase, issuer: 'https://a.example.com', secret: s":       "",
		"clerk, issuer: 'https://a.example.com'":                     "https://a.example.com/.well-known/jwks.json",
		"clerk, issuer: 'https://a.example.com', verify: upstream":   "",
		"clerk, issuer: 'https://a', jwks_url: 'https://b/own-keys'": "https://b/own-keys",
	} {
		if got := mustLoad(t, "issuers: [{name: shop, preset: "+settings+"}]").Issuers["shop"].Endpoint; got.JWKSURL != want || got.IssuerURL != "" {
			t.Errorf("%s: got %+v", settings, got)
		}
	}
}

func TestAnIssuersSettingsAddToItsPreset(t *testing.T) {
	for settings, want := range map[string]string{
		"require_claims: {role: staff}":         "user_id [{role [staff] false} {token_type [access] true}]",
		"require_claims: {token_type: sliding}": "user_id [{token_type [sliding] true}]",
		"claims: {user: uuid}":                  "uuid [{token_type [access] true}]",
	} {
		issuer := mustLoad(t, "issuers: [{name: shop, secret: s, preset: simplejwt, "+settings+"}]").Policy.Issuers[0]
		if got := fmt.Sprint(issuer.Claims.User, " ", issuer.Require); got != want {
			t.Errorf("%s: got %s", settings, got)
		}
	}
}

func TestWebhookSecretsAsSupabaseWritesThem(t *testing.T) {
	c := mustLoad(t, minimal+"sources: [{name: a, type: standard_webhooks, secret_file: secrets}]", "secrets",
		"\ufeffv1,whsec_MDEyMzQ1Njc4OTAxMjM0NQ==|v1,whsec_YWJjZGVmZ2hpamtsbW5vcA\r\n")
	if got := fmt.Sprintf("%s", c.Sources[0].SigningKeys); got != "[0123456789012345 abcdefghijklmnop]" {
		t.Errorf("got %s", got)
	}
}
