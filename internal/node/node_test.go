package node_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
)

func TestAPolicyWithoutKeysGetsThemOnceAndPrivately(t *testing.T) {
	t.Parallel()
	keyless := []string{"api_keys:", "", "  - {name: ops", "# ", "  - {name: edge", "# "}
	first := local.Start(t, keyless...)
	key := strings.TrimSpace(lab.ReadFile(t, filepath.Join(first.Dir, "data/admin.key")))
	for _, name := range []string{"data/admin.key", "data/gateway.key"} {
		if mode := lab.Must(os.Stat(filepath.Join(first.Dir, name))).Mode().Perm(); mode != 0o600 || !strings.Contains(first.Log(), name) {
			t.Errorf("%s has the mode %o, or is not named in the log", name, mode)
		}
	}
	first.Stop()
	second := local.StartIn(t, first.Dir, keyless...)
	second.API.Key = key
	second.Revoke(operator.ByToken(lab.Mint(nil)))
	if strings.Contains(first.Log()+second.Log(), key) {
		t.Error("the key is in the log")
	}
}

func TestASettingCanNeedARestart(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	before := s.Status().PolicyVersion
	reload := s.Reload("grpc: 127.0.0.1:9001", "grpc: off", "path: data", "path: other", "60s", "30s")
	if fmt.Sprint(reload.NeedsRestart) != "[listen.grpc store]" || s.Status().PolicyVersion == before {
		t.Errorf("got %+v", reload)
	}
}

func TestAChangeThatWouldReviveTokensIsRefused(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	s.Revoke(service.Request{Kind: "ban", Value: "mallory"})
	for _, edit := range [][]string{{"name: shop", "name: store"}, {"user: sub", "user: email"}} {
		if reload := s.Reload(edit...); len(reload.Problems) != 1 || !strings.Contains(reload.Problems[0], "would revive") {
			t.Fatalf("%v: got %+v", edit, reload)
		}
		s.Expect(lab.Mint(lab.Claims{"sub": "mallory"}), "banned")
	}
}

func TestAMissingEndSessionEndpointIsNamedOnce(t *testing.T) {
	t.Parallel()
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"issuer": "http://%s", "jwks_uri": "http://%[1]s", "keys": []}`, r.Host)
	}))
	defer issuer.Close()
	edits := []string{"https://id.example.com", issuer.URL, `secret: "${SHOP_SECRET}"`, "", "action: logout}", "action: logout, redirect: {client_id: web}}"}
	s := local.Start(t, edits...)
	s.Reload(edits...)
	if warnings := strings.Count(s.Log(), "no end_session_endpoint"); warnings != 1 {
		t.Errorf("%d warnings", warnings)
	}
}

func TestAServerStartsOnItsLastKeysAndIsNotReadyWithoutAny(t *testing.T) {
	t.Parallel()
	name := lab.Unique()
	edits, issuer := []string{"https://id.example.com", "${PROVIDER}/" + name, `secret: "${SHOP_SECRET}"`, ""}, lab.ProviderNamed(name)
	token := lab.TokenSpec{Provider: name, Key: "first"}.Sign()
	s := local.Start(t, edits...)
	s.Stop()
	issuer.Keys.Store(nil)
	s = local.StartIn(t, s.Dir, edits...)
	s.Expect(token, "allow")
	lab.Check(t, s.Call("GET", "/readyz", nil, new(any)))

	s = local.Start(t, edits...)
	s.Expect(token, "unavailable")
	if err := s.Call("GET", "/readyz", nil, new(any)); err == nil || !strings.Contains(err.Error(), "no issuer's keys") {
		t.Errorf("got %v", err)
	}
	issuer.Publish("first")
	lab.Await(t, "it is ready", func() bool { return s.Call("GET", "/readyz", nil, new(any)) == nil })
}
