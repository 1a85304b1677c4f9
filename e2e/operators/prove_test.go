package operators

import (
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

// prove fails the test unless the command prints the text, and exits with 0 exactly if that is "1 passed".
func prove(s *rig.Server, token, want string, args ...string) {
	s.T.Helper()
	cmd := exec.Command(s.Binary, append([]string{"prove", args[0], "-", "--server", s.API.Server}, args[1:]...)...)
	cmd.Dir, cmd.Env, cmd.Stdin = s.Dir, s.Env, strings.NewReader(token+"\r\n")
	printed, err := cmd.CombinedOutput()
	if !strings.Contains(string(printed), want) || (err == nil) != (want == "1 passed") || strings.Contains(string(printed), "eyJ") {
		s.T.Errorf("%v: %v\n%s", args, err, printed)
	}
}

func TestProveShowsThatARouteIsCheckedOnEveryGateway(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "routes:", "routes:\n  - {path: /new, mode: shadow}\n  - {path: /orders, error_body: {text: no}}")
	for _, g := range s.Front(rig.AllGateways...) {
		token := lab.Mint(nil)
		prove(s, token, "1 passed", g.URL("/orders?copy="+token), "--junit", "report.xml")
		prove(s, token, "1 passed", g.URL("/orders"), "--cookie", "session", "--method", "post", "-H", "Host: shop.example.com")
		prove(s, token, "the revoked token still works", g.URL("/healthz"))
		prove(s, token, "the revoked token still works", g.URL("/new"))
		g.Want(g.Get("/other", token), "allow")
	}
	if report := s.Read("report.xml"); !strings.Contains(report, `tests="1" failures="0"`) || strings.Contains(report, "eyJ") || len(s.Records()) > 0 {
		t.Errorf("the report is\n%s\nor records are left: %v", report, s.Records())
	}
}

func TestProveTakesNoOtherRejectionForRescindsAndRevivesNothing(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "api_keys:", "api_keys:\n  - {name: pipeline, role: writer, key: a-key-that-cannot-undo}")
	g, token := s.Front(rig.Compiled)[0], lab.Mint(nil)

	var calls atomic.Int32
	unprotected := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moody" && calls.Add(1) == 2 {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer unprotected.Close()
	prove(s, token, "gets 401, which is not Rescind's", unprotected.URL+"/moody")
	prove(s, token, "nothing was revoked, because only an admin key", g.URL("/orders"), "--key", "a-key-that-cannot-undo")
	g.Want(g.Get("/orders", token), "allow")

	s.Revoke(operator.ByToken(token))
	prove(s, token, "does not work to begin with: it gets 401 token_revoked", g.URL("/orders"))
	prove(s, token, "the revoked token still works", unprotected.URL)
	g.Want(g.Get("/orders", token), "token_revoked")
}
