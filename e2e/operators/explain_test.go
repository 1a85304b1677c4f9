package operators

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

func TestExplainNamesTheStepThatFailsAndAgreesWithTheGateways(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "\nroutes:\n", "\nsessions: {renewal_timeout: 1h}\nroutes:\n  - {path: /pay, step_up: true}\n")
	gateways := s.Front(rig.BothGateways()...)
	s.Revoke(service.Request{Kind: "version", Value: "old", Version: "3"})
	for _, c := range []struct{ path, token, step, detail string }{
		{"/orders", lab.Mint(nil), "", ""},
		{"/healthz", "x", "", ""},
		{"/catalog/x", "", "", ""},
		{"/a/%2e%2e/b", lab.Mint(nil), "route", "dot segment"},
		{"/orders", "", "token", "token_from"},
		{"/orders", "a.b", "token", "three base64url parts"},
		{"/orders", lab.Mint(claims{"iss": "https://id.example.com/"}), "issuer", `["https://id.example.com/"]`},
		{"/orders", lab.TokenSpec{Key: "stranger"}.Sign(), "signature", "HS256"},
		{"/orders", lab.Mint(claims{"aud": "web"}), "claims", `aud ["web"], and needs one of ["api"]`},
		{"/orders", lab.Mint(claims{"exp": 1700000000}), "times", "Expires: 2023-11-14"},
		{"/orders", lab.Mint(claims{"sub": "old", "token_version": 2}), "revocation", `token_version ["2"]`},
		{"/orders", lab.Mint(claims{"iat": time.Now().Unix() - 7200}), "renewal", "refresh"},
		{"/pay", lab.Mint(nil), "step-up", "auth_time"},
	} {
		var e service.Explanation
		lab.Check(t, s.Call(http.MethodPost, "/v1/explain", service.Question{Token: c.token, Path: c.path}, &e))
		var failed service.Step
		for _, step := range e.Steps {
			if failed.Step != "" && step.Result != "skip" {
				t.Errorf("%s runs after a failure", step.Step)
			} else if step.Result == "fail" {
				failed = step
			}
		}
		if failed.Step != c.step || !strings.Contains(failed.Detail, c.detail) || e.Allow != (c.step == "") || (e.Record != nil) != (c.step == "revocation") {
			t.Errorf("want %s to fail with %q, and got %+v", c.step, c.detail, e)
		}
		if got := gateways[0].Get(c.path, c.token); got.Status != e.Status || got.Field("reason") != string(e.Reason) {
			t.Errorf("%s: the gateway says %s, and explain %+v", c.step, got.Outcome(), e)
		}
	}
}

func TestExplainShowsTheRecordAndCarriesNothingOut(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	token := lab.Mint(claims{"sub": "alice", "token_type": "refresh"})
	for _, path := range []string{"/auth/logout", "/auth/refresh", "/auth/logout"} {
		if printed := s.MustRun("explain", token, "--method", "post", "--path", path); !strings.HasPrefix(printed, "Admitted.") {
			t.Errorf("got %s", printed)
		}
	}
	id := s.Revoke(service.Request{Kind: "ban", Value: "alice", Reason: "security_incident", Metadata: []byte(`{"ticket":"T-1"}`)}).ID
	printed := s.MustRun("explain", "--path", "https://shop.example.com/catalog/1", "-H", "cookie: session="+token)
	for _, want := range []string{"Rejected with 401: banned.", "routes[2]: prefix /catalog/", id, "ops", "security_incident", "T-1"} {
		if !strings.Contains(printed, want) {
			t.Errorf("%q is not in %s", want, printed)
		}
	}
}
