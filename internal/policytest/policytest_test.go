package policytest

import (
	"os"
	"strings"
	"testing"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
)

// No key of this policy can be had.
const policyText = `
issuers:
  - {name: shop, issuer: "https://id.invalid", audiences: api, require_claims: {type: access}, max_token_lifetime: 7d}
  - {name: old, secret_file: gone, token_lifetime: 1h, require_claims: {table: users}}
  - {name: staff, secret_file: gone, require_claims: {table: staff}}
  - {name: blind, issuer: blind, verify: upstream}
routes:
  - {path: /open, auth: none}
  - {path: /refresh, token_from: [{body: refresh}], require_claims: {type: refresh}}
  - {prefix: /, hosts: staff.example.com, issuers: staff}
  - {path: /new, mode: shadow}
  - {path: /write, require_scopes: write}
  - {path: /blind, issuers: blind}
`

func run(t *testing.T, cases string) ([]Result, error) {
	t.Chdir(t.TempDir())
	lab.Check(t, os.WriteFile("p.yaml", []byte(policyText), 0o600))
	lab.Check(t, os.WriteFile("c.yaml", []byte(cases), 0o600))
	c, _, err := config.LoadWithoutSecrets("p.yaml")
	lab.Check(t, err)
	return Run("c.yaml", c)
}

func TestACaseGetsTheCoresVerdict(t *testing.T) {
	const shop, cutOff = "issuer: shop, request: GET /, ", "revocations: {kind: user, value: a}, "
	for text, want := range map[string]string{
		"request: GET /open":                                                           "allow",
		"request: get /OPEN":                                                           "missing",
		"request: GET /a/../b":                                                         "bad_path",
		"request: GET /new":                                                            "missing in shadow mode",
		shop + "claims: {}":                                                            "allow",
		shop + "claims: {aud: null}":                                                   "wrong_audience",
		shop + "claims: {iss: other}":                                                  "wrong_issuer",
		shop + "claims: {exp: 1h ago}":                                                 "expired",
		shop + "claims: {iat: 8d ago}":                                                 "too_old",
		shop + "claims: {nbf: in 1h}":                                                  "not_yet_valid",
		shop + "claims: {type: refresh}":                                               "wrong_claims",
		shop + cutOff + "claims: {sub: a}":                                             "user_revoked",
		shop + cutOff + "claims: {sub: a, iat: now}":                                   "allow",
		shop + cutOff + "claims: {sub: b}":                                             "allow",
		shop + "revocations: {kind: token}, claims: {}":                                "token_revoked",
		shop + "revocations: {kind: issuer}, claims: {}":                               "issuer_revoked",
		shop + "revocations: {kind: ban, value: 007}, claims: {sub: 007}":              "banned",
		shop + "revocations: {kind: ban, value: 7}, claims: {sub: 007}":                "allow",
		shop + "revocations: {kind: user, value: a, before: 1h ago}, claims: {sub: a}": "allow",
		shop + "revocations: {kind: user, value: A@b.c, by: email}, claims: {email: a@b.c}":             "claim_revoked",
		shop + "revocations: {kind: claim, claim: org.ids, value: 2}, claims: {org: {ids: [1, 2]}}":     "claim_revoked",
		shop + "revocations: {kind: version, value: a, version: 2}, claims: {sub: a, token_version: 1}": "old_version",
		cutOff + "issuer: shop, request: POST /refresh, claims: {sub: a, type: refresh}":                "user_revoked",
		cutOff + "issuer: old, request: GET /, claims: {sub: a, exp: in 59m}":                           "user_revoked",
		cutOff + "issuer: old, request: GET /, claims: {sub: a, exp: in 1h}":                            "allow",
		cutOff + "issuer: old, request: GET /, claims: {sub: a, table: staff}":                          "allow",
		cutOff + "issuer: blind, request: GET /blind, claims: {sub: a}":                                 "user_revoked",
		"issuer: shop, request: 'GET https://staff.example.com/', claims: {}":                           "wrong_issuer",
		"issuer: shop, request: GET /, headers: {host: staff.example.com}, claims: {}":                  "wrong_issuer",
		"issuer: shop, request: GET /write, claims: {scope: read}":                                      "insufficient_scope",
	} {
		results, err := run(t, "cases: [{name: n, expect: allow, "+text+"}]")
		if err != nil || results[0].Got.String() != want {
			t.Errorf("%s: got %+v and %v, want %s", text, results, err, want)
		}
	}
}

func TestOneCasesRevocationsDoNotReachTheNext(t *testing.T) {
	results, err := run(t, `cases:
  - &first {name: out, issuer: shop, claims: {sub: a}, revocations: [{kind: ban, value: a}], request: GET /, expect: banned}
  - {<<: *first, name: in, revocations: [], expect: allow}`)
	if err != nil || len(results) != 2 || results[0].Got != results[0].Want || results[1].Got != results[1].Want || results[1].Line != 3 {
		t.Errorf("got %+v and %v", results, err)
	}
}

func TestAMistakeIsReportedWithItsLine(t *testing.T) {
	const good = "cases:\n  - name: n\n    issuer: shop\n    request: GET /\n    expect: allow\n"
	for text, want := range map[string]string{
		"":                                "c.yaml: the file is empty",
		"cases: []":                       "c.yaml:1: cases: is an empty list",
		"tests: []":                       `c.yaml:1: tests: unknown setting; did you mean "cases"?`,
		good + "    claim: {sub: a}":      `c.yaml:6: cases[0].claim: unknown setting; did you mean "claims"?`,
		good + "    claims: {sub: }":      "c.yaml:6: cases[0].claims.sub: has no value",
		good + "    claims: {a: 1, a: 2}": "c.yaml:6: cases[0].claims.a: is set twice",
		good + "    claims: {exp: 1h}":    "c.yaml:6: cases[0].claims.exp: must be a time",
		good + "    claims: &a {b: *a}":   "is nested more than 32 deep",
		good + "    shadow: true":         "c.yaml:6: cases[0].shadow: needs the reason",
		good + "    revocations:\n      - {kind: usr, value: a}": "c.yaml:7: cases[0].revocations[0]: kind must be one of",
		good + "    revocations: [{kind: token}]":                "c.yaml:6: cases[0].revocations[0]: kind token needs a value",
		good + "    revocations: {kind: signing-key, value: a}":  "c.yaml:6: cases[0].revocations: a signing key cannot",
		strings.Replace(good, "allow", "401", 1):                 `c.yaml:5: cases[0].expect: "401" is not one of [allow `,
		strings.Replace(good, "GET /", "/orders", 1):             "c.yaml:4: cases[0].request: must be a method and then a path",
		strings.Replace(good, "shop", "shoop", 1):                "c.yaml:3: cases[0].issuer: ",
		strings.Replace(good, "issuer: shop", "claims: {}", 1):   "c.yaml:2: cases[0].issuer: is missing",
		strings.Replace(good, "    expect: allow\n", "", 1):      "c.yaml:2: cases[0].expect: is missing",
	} {
		if results, err := run(t, text); err == nil || !strings.Contains(err.Error(), want) || results != nil {
			t.Errorf("%s\ngot %v, want %s", text, err, want)
		}
	}
}
