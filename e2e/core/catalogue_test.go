package core

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/go-viper/mapstructure/v2"
	"go.yaml.in/yaml/v3"
	"golang.org/x/mod/modfile"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// These are the rules by which traefik/piceus takes a plugin into Traefik's catalogue. It also
// wants a public repository with the topic traefik-plugin and a version tag, which no test can give.

type manifest struct {
	DisplayName           string `yaml:"displayName"`
	Type, Import, Summary string
	BasePkg               string         `yaml:"basePkg"`
	UseUnsafe             bool           `yaml:"useUnsafe"`
	TestData              map[string]any `yaml:"testData"`
}

// readManifest points the test data at a port where nothing listens.
func readManifest(t *testing.T) (m manifest) {
	nowhere := site.Site{Ports: map[int]int{site.APIPort: proc.FreePort()}}
	lab.Check(t, yaml.Unmarshal([]byte(nowhere.Localise(lab.ReadFile(t, "../../.traefik.yml"))), &m))
	return m
}

func TestTheCatalogueWouldTakeTheModule(t *testing.T) {
	m := readManifest(t)
	if m.Type != "middleware" || m.DisplayName == "" || m.Summary == "" || len(m.TestData) == 0 || m.UseUnsafe || lab.ReadFile(t, "../../README.md") == "" {
		t.Errorf("the manifest is %+v", m)
	}
	module := lab.Must(modfile.Parse("go.mod", []byte(lab.ReadFile(t, "../../go.mod")), nil))
	if name := module.Module.Mod.Path; !strings.HasPrefix(name, "github.com/") || !strings.HasPrefix(m.Import, name) {
		t.Errorf("%s is not on GitHub, or does not hold %s", name, m.Import)
	}
	refused := regexp.MustCompile(`github\.com/(traefik|containous)/(yaegi|traefik|mesh|maesh)`)
	// The catalogue would take these, but whoever installs the binary has no use for them.
	forTests := regexp.MustCompile(`chromedp|compose-spec`)
	for _, required := range module.Require {
		if name := required.Mod.Path; refused.MatchString(name) || forTests.MatchString(name) {
			t.Errorf("go.mod requires %s, which belongs in e2e/go.mod", name)
		}
	}
}

func TestThePluginStartsOnItsTestDataAsTheCatalogueRunsIt(t *testing.T) {
	t.Parallel()
	m, yaegi := readManifest(t), rig.NewInterpreter(t)
	yaegi.Eval(fmt.Sprintf("import %q", m.Import))
	name := cmp.Or(m.BasePkg, strings.ReplaceAll(path.Base(m.Import), "-", "_"))
	settings, create := yaegi.Eval(name+".CreateConfig()"), yaegi.Eval(name+".New")
	lab.Check(t, mapstructure.WeakDecode(m.TestData, settings.Interface()))

	want := reflect.FuncOf(
		[]reflect.Type{reflect.TypeFor[context.Context](), reflect.TypeFor[http.Handler](), settings.Type(), reflect.TypeFor[string]()},
		[]reflect.Type{reflect.TypeFor[http.Handler](), reflect.TypeFor[error]()}, false)
	if create.Type() != want {
		t.Fatalf("New is a %s", create.Type())
	}
	results := create.Call([]reflect.Value{reflect.ValueOf(t.Context()), reflect.ValueOf(http.NotFoundHandler()), settings, reflect.ValueOf("test")})
	if !results[1].IsNil() {
		t.Fatal(results[1])
	}
	w := httptest.NewRecorder()
	results[0].Interface().(http.Handler).ServeHTTP(w, httptest.NewRequest("GET", "/", nil))
	if w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") == "" {
		t.Errorf("got %d %v", w.Code, w.Header())
	}
}
