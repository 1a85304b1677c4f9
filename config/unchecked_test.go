package config

import (
	"strings"
	"testing"
)

const withSecrets = `
listen: {api: {address: "127.0.0.1:9003", tls: {cert_file: server.pem, key_file: server.key}}}
store: {url: "${NO_REDIS}", password_file: redis.password, sentinel: {password: "${NO_SENTINEL}"}, tls: {ca_file: ca.pem}}
api_keys: [{name: a, role: admin, key: "${NO_A}"}, {name: b, role: gateway, key_file: b.key}, {name: c, role: reader, key_file: c.key}]
issuers:
  - {name: a, secret_base64: "${NO_SECRET}", max_token_lifetime: 1d, max_session_lifetime: 1d}
  - {name: b, secret_base64_file: b.secret, max_token_lifetime: 1d, max_session_lifetime: 1d}
  - {name: c, public_key_file: c.pem, jwks_file: c.json, max_token_lifetime: 1d, max_session_lifetime: 1d}
sources:
  - {name: users, issuer: a, type: mysql, url: "mysql://u:${NO_PASSWORD}@db/app?tls=true", ca_file: ca.pem, query: q, watch: password}
webhooks: [{name: siem, url: "${NO_URL}", secret: "${NO_SIGNING}"}]
`

func loadWithoutSecrets(t *testing.T, text string) (*Config, Unchecked, error) {
	t.Helper()
	if _, err := loadText(t, text); err == nil {
		t.Fatal("it loads as it is")
	}
	return LoadWithoutSecrets("p.yaml")
}

func TestWithoutSecretsEachMissingOneIsNamedAndNothingElseIsWrong(t *testing.T) {
	c, unchecked, err := loadWithoutSecrets(t, withSecrets)
	if err != nil || len(c.Warnings) > 0 {
		t.Fatal(err, c)
	}
	if got := unchecked.Secrets.Error(); len(unchecked.Secrets) != 17 || unchecked.Others != nil || !strings.Contains(got, "p.yaml:6: issuers[0].secret_base64: the environment variable NO_SECRET") {
		t.Errorf("got\n%s\nand\n%s", got, unchecked.Others)
	}
}

func TestWithoutSecretsTheVersionIsTheServers(t *testing.T) {
	const text = "issuers: [{name: a, secret: '${LATE_SECRET}'}]"
	c, _, _ := loadWithoutSecrets(t, text)
	t.Setenv("LATE_SECRET", "s")
	if whole := mustLoad(t, text); whole.Policy.Version != c.Policy.Version {
		t.Errorf("got %s, want %s", c.Policy.Version, whole.Policy.Version)
	}
}

func TestWithoutItsVariableAPlainSettingHasItsDefault(t *testing.T) {
	c, unchecked, err := loadWithoutSecrets(t, "mode: ${NO_MODE}\nissuers: [{name: a, issuer: '${NO_ISSUER}', leeway: '${NO_LEEWAY}'}]")
	if err != nil || len(unchecked.Others) != 3 || c.Policy.Mode != "enforce" || c.Policy.Issuers[0].Limits.Leeway.Seconds() != 30 {
		t.Errorf("got %v, %v and %+v", err, unchecked, c)
	}
}

func TestWithoutSecretsOtherMistakesAreStillFound(t *testing.T) {
	for text, want := range map[string]string{
		withSecrets + "routes: [{path: /a, auth: open}]":                                  `:12: routes[0].auth: "open" is not one of`,
		"issuers: [{name: a, secret: '${NO_SECRET}'}, {name: b, secret: '${NO_SECRET}'}]": "shares a key",
		"issuers: [{name: a, public_key_file: a.pem}, {name: b, public_key_file: a.pem}]": "shares a key",
		"issuers: [{name: a, secret: '${NO SECRET}'}]":                                    "write a variable as",
		"issuers: [{name: a, public_key_file: p.yaml}]":                                   "public_key_file: ",
	} {
		if _, _, err := loadWithoutSecrets(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
