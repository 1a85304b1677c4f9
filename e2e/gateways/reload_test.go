package gateways

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/service"
)

func TestThePolicyIsReplacedInEveryWayAndNoRequestFails(t *testing.T) {
	s := rig.StartExample(t)
	gateways := s.Front(rig.Envoy, rig.Traefik, rig.Interpreted)
	original, file := s.Read("rescind.yaml"), s.Path("rescind.yaml")
	revoked := lab.Mint(nil)
	s.Revoke(operator.ByToken(revoked))
	defer rig.Load(t, gateways, lab.Mint(nil))()

	// Kubernetes links the file through ..data to a folder, and then swaps ..data.
	configMap := func(text string) {
		folder := ".." + lab.Unique()
		lab.Check(t, os.Mkdir(s.Path(folder), 0o700))
		s.Write(folder+"/rescind.yaml", text)
		lab.Check(t, os.Symlink(folder, s.Path("..data_tmp")))
		lab.Check(t, os.Rename(s.Path("..data_tmp"), s.Path("..data")))
	}
	var last string
	for _, way := range []struct {
		name    string
		replace func(text string)
	}{
		{"in-place", func(text string) { s.Write("rescind.yaml", text) }},
		{"renamed-over", func(text string) { s.Write("new", text); lab.Check(t, os.Rename(s.Path("new"), file)) }},
		{"moved-away", func(text string) { lab.Check(t, os.Rename(file, file+"~")); s.Write("rescind.yaml", text) }},
		{"removed-for-a-while", func(text string) {
			s.Reloaded(func() { lab.Check(t, os.Remove(file)) })
			s.Write("rescind.yaml", text)
		}},
		{"made-a-link", func(text string) {
			configMap(text)
			lab.Check(t, os.Symlink("..data/rescind.yaml", s.Path("new")))
			lab.Check(t, os.Rename(s.Path("new"), file))
		}},
		{"config-map", configMap},
		{"behind-the-link", func(text string) { s.Write("..data/rescind.yaml", text) }},
	} {
		last = "/" + way.name
		way.replace(lab.WithOpenRoute(original, last))
		rig.ExpectSoon(t, gateways, last, "", "allow")
		rig.Expect(t, gateways, revoked, "token_revoked")
	}

	for text, want := range map[string]string{
		"": "the file is empty",
		original[:strings.Index(original, "audiences: [")+14]:                       "rescind.yaml:",
		original[:strings.Index(original, "forward_claims:")+15]:                    "has no value",
		strings.NewReplacer("leeway", "leway", "60s", "a minute").Replace(original): `did you mean "leeway"? rescind.yaml:`,
	} {
		reload := s.Reloaded(func() { s.Write("rescind.yaml", text) })
		if !strings.Contains(strings.Join(reload.Problems, " "), want) {
			t.Errorf("got %q, want %q", reload.Problems, want)
		}
		for _, g := range gateways {
			if got := g.Get(last, "").Outcome(); got != "allow" {
				t.Errorf("%s lost the last good policy: %s", g.Name, got)
			}
		}
	}
}

func TestSecretsAndKeysRotateThroughTheirFiles(t *testing.T) {
	t.Parallel()
	s := rig.NewServer(t, "config/examples/rescind.yaml", `secret: "${SHOP_SECRET}"`, "secret_file: shop.secret", `key: "${RESCIND_GATEWAY_KEY}"`, "key_file: edge.key")
	s.Write("shop.secret", string(lab.Secrets["old"])+"\r\n")
	s.Write("edge.key", "the-first-gateway-key\n")
	s.Start()
	gateways := s.Front(rig.Envoy, rig.InProcess("interpreted", map[string]any{"Key": "", "KeyFile": s.Path("edge.key")}, rig.InterpretedPlugin))
	old := lab.TokenSpec{Key: "old"}.Sign()
	rig.Expect(t, gateways, old, "allow")

	s.Write("edge.key", "the-second-gateway-key\n")
	s.Write("shop.secret", string(lab.Secrets["shop"]))
	rig.ExpectSoon(t, gateways, "/orders", lab.Mint(nil), "allow")
	rig.Expect(t, gateways, old, "bad_signature")
}

func TestSIGHUPReloads(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	if reload := s.Reloaded(func() { s.Signal(syscall.SIGHUP) }); len(reload.Problems)+len(reload.NeedsRestart) > 0 {
		t.Errorf("got %+v", reload)
	}
}

func TestAServerDoesNotStartOnAPolicyThatWouldReviveTokens(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	gateways := s.Front(rig.Compiled)
	token := lab.Mint(claims{"sub": "mallory"})
	s.Revoke(service.Request{Kind: "ban", Value: "mallory"})

	lab.Check(t, s.Stop())
	s.SetPolicy("config/examples/rescind.yaml", "user: sub", "user: email")
	acceptance := regexp.MustCompile(`allow_revival: \w+`).FindString(s.Refusal())
	rig.Expect(t, gateways, token, "banned")
	s.Write("rescind.yaml", s.Read("rescind.yaml")+acceptance+"\n")
	s.Start()
	rig.ExpectSoon(t, gateways, "/orders", token, "allow")
}

func TestEachShellFetchesANewKeyItself(t *testing.T) {
	t.Parallel()
	for _, kind := range rig.BothGateways() {
		name := lab.Unique()
		s := rig.StartExample(t, "https://id.example.com", "${PROVIDER}/"+name, `secret: "${SHOP_SECRET}"`, "")
		gateways := s.Front(kind)
		lab.ProviderNamed(name).Publish("first", "second")
		token := lab.TokenSpec{Provider: name, Key: "second"}.Sign()
		lab.InParallel(16, 16, func(int) {
			if got := gateways[0].Get("/orders", token).Outcome(); got != "allow" {
				t.Errorf("%s: got %s", kind.Name, got)
			}
		})
		if fetches := lab.ProviderNamed(name).Fetches.Load(); fetches != 2 {
			t.Errorf("%s: %d fetches, want one at the start and one more", kind.Name, fetches)
		}
	}
}

func TestAServerStartsWhileItsIssuerIsDown(t *testing.T) {
	t.Parallel()
	name := lab.Unique()
	lab.ProviderNamed(name).Keys.Store(nil)
	s := rig.NewServer(t, "config/examples/rescind.yaml", "https://id.example.com", "${PROVIDER}/"+name, `secret: "${SHOP_SECRET}"`, "")
	s.Launch()
	gateways := s.Front(rig.BothGateways()...)
	token := lab.TokenSpec{Provider: name, Key: "first"}.Sign()
	rig.Expect(t, gateways, token, "unavailable")
	if s.Call("GET", "/readyz", nil, new(any)) == nil {
		t.Error("it is ready without any key")
	}
	if problem := s.Status().Issuers[0].KeysError; !strings.Contains(problem, "502") {
		t.Errorf("the status says %q", problem)
	}
	lab.ProviderNamed(name).Publish("first")
	rig.ExpectSoon(t, gateways, "/orders", token, "allow")
}

func TestKeysBehindABearerTokenThatRotates(t *testing.T) {
	t.Parallel()
	name, wanted := lab.Unique(), atomic.Value{}
	wanted.Store("Bearer monday")
	cluster := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != wanted.Load() {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		fmt.Fprint(w, lab.Send("GET", lab.ProviderURL()+"/"+name+"/keys", "", "").Body)
	}))
	t.Cleanup(cluster.Close)
	s := rig.NewServer(t, "config/examples/rescind.yaml", "https://id.example.com", "${PROVIDER}/"+name, `secret: "${SHOP_SECRET}"`, "jwks_url: "+cluster.URL+"\n    jwks_bearer_file: token")
	s.Write("token", "monday\n")
	s.Start()
	gateways := s.Front(rig.BothGateways()...)
	rig.Expect(t, gateways, lab.TokenSpec{Provider: name, Key: "first"}.Sign(), "allow")

	wanted.Store("Bearer tuesday")
	lab.ProviderNamed(name).Publish("second")
	s.Reloaded(func() { s.Write("token", "tuesday") })
	rig.ExpectSoon(t, gateways, "/orders", lab.TokenSpec{Provider: name, Key: "second"}.Sign(), "allow")
	skipped := lab.TokenSpec{Provider: name, Key: "second", Header: claims{"kid": "enc"}}.Sign()
	if printed := s.MustRun("explain", skipped); !strings.Contains(printed, `kid "enc": it is not for signatures`) {
		t.Error(printed)
	}
}
