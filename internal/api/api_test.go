package api_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
)

func TestEachRouteNeedsAKeyWithItsRole(t *testing.T) {
	t.Parallel()
	s := local.Start(t, "api_keys:\n", "api_keys:\n  - {name: w, role: writer, key: writer}\n  - {name: r, role: reader, key: reader}\n")
	keys := map[string]string{"admin": lab.AdminKey, "gateway": lab.GatewayKey, "writer": "writer", "reader": "reader"}
	for route, roles := range routeRoles {
		method, path, _ := strings.Cut(route, " ")
		for _, key := range []string{"", "wrong"} {
			if got := lab.Send(method, s.API.Server+path, key, "{}"); got.Status != http.StatusUnauthorized || got.Field("error") != "unauthorized" {
				t.Errorf("%s with the key %q: got %+v", route, key, got)
			}
		}
		for role, key := range keys {
			got := lab.Send(method, s.API.Server+path, key, "{}")
			if got.Status == http.StatusUnauthorized || (got.Status != http.StatusForbidden) != strings.Contains(roles, role) {
				t.Errorf("%s as %s: got %d", route, role, got.Status)
			}
		}
	}
}

var routeRoles = map[string]string{
	"POST /v1/revocations":     "admin writer",
	"GET /v1/revocations":      "admin writer reader",
	"DELETE /v1/revocations/x": "admin",
	"GET /v1/users/x":          "admin writer reader",
	"GET /v1/export":           "admin writer reader",
	"POST /v1/import":          "admin",
	"GET /v1/audit":            "admin writer reader",
	"POST /v1/logout-tokens":   "admin writer",
	"POST /v1/feed/action":     "admin gateway",
	"GET /v1/sources":          "admin writer reader",
	"GET /v1/gateways":         "admin writer reader",
	"GET /v1/status":           "admin writer reader",
	"POST /v1/feed":            "admin gateway",
	"POST /v1/feed/keys":       "admin gateway",
	"GET /v1/sessions":         "admin writer reader",
	"DELETE /v1/sessions/x":    "admin writer",
	"POST /v1/explain":         "admin writer reader",
	"GET /v1/stats":            "admin writer reader",
	"GET /v1/whoami":           "admin writer reader gateway",
	"GET /v1/unknown":          "admin writer reader gateway",
}

func TestBadRevocationsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	genuine, forged := lab.Mint(nil), lab.TokenSpec{Key: "stranger"}.Sign()
	for body, want := range map[string]string{
		``:                                       "must be a JSON object",
		`[]`:                                     "must be a JSON object",
		`{"kind":"ban","value":"a"} {}`:          "nothing after it",
		`{"kind":"ban","vaule":"a"}`:             `unknown field "vaule"`,
		`{"kind":7}`:                             "kind cannot be a JSON number",
		`{"kind":"toke","value":"a"}`:            "kind must be one of",
		`{"kind":"user"}`:                        "needs a value",
		`{"kind":"user","value":["a"]}`:          "strings or numbers",
		"{\"kind\":\"user\",\"value\":\"\xf1\"}": "not UTF-8",
		`{"kind":"user","value":"a","version":2}`:                     "takes no version",
		`{"kind":"user","value":"a","issuer":"x"}`:                    "issuer must be one of [shop]",
		`{"kind":"user","value":"a","reason":"because"}`:              "reason must be one of",
		`{"kind":"user","value":"a","before":"01/02/2030"}`:           "before must be a time",
		`{"kind":"user","value":"a","before":"2999-01-01T00:00:00Z"}`: "in the future",
		`{"kind":"ban","value":"a","until":5}`:                        "in the past",
		`{"kind":"version","value":"a","version":1.5}`:                "whole number",
		`{"kind":"claim","value":"a"}`:                                "needs a claim",
		`{"kind":"ban","value":"a","metadata":"text"}`:                "metadata must be",
		`{"kind":"token","token":"` + forged + `"}`:                   "(bad_signature); if it may be cut short",
		`{"kind":"token","value":"` + genuine[:len(genuine)/2] + `"}`: "cut short",
		`{"kind":"user","value":"` + genuine + `"}`:                   "value is a whole token",
		strings.Repeat(" ", 64<<10+1):                                 "larger than 64 KiB",
	} {
		got := lab.Send("POST", s.API.Server+"/v1/revocations", lab.AdminKey, body)
		if got.Status/100 != 4 || !strings.Contains(got.Field("message"), want) || strings.Contains(got.Body, "eyJ") {
			t.Errorf("%.60s: got %d %s, want %s", body, got.Status, got.Body, want)
		}
	}
	if records := s.Status().Records; records != 0 {
		t.Errorf("%d records were written", records)
	}
}
