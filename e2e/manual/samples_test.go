package manual

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

func TestTheSchemaTakesTheExamplesAndNotTheirMistakes(t *testing.T) {
	for _, path := range append(lab.Must(filepath.Glob("../../config/examples/rescind*.yaml")), "../../testdata/policy.yaml") {
		if err := rig.FitsSchema(t, lab.ReadFile(t, path)); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
	for _, mistake := range []string{
		"rutes: []", "mode: watch", "stale: {after: 60}", "routes: [{path: /, auth: open}]", "audit: {max_events: 0}", "cors: {preflight: maybe}",
		"sources: [{name: a, type: clerk, query: b}]", "api_keys: [{name: a, key: b}]",
	} {
		if rig.FitsSchema(t, "issuers: {name: shop}\n"+mistake) == nil {
			t.Errorf("the schema takes %s", mistake)
		}
	}
}

// A sample is either part of a policy, or an excerpt from a file in config/examples that another test runs.
func TestTheYAMLSamplesInTheManual(t *testing.T) {
	var examples []any
	for _, path := range append(lab.Must(filepath.Glob("../../config/examples/*.yaml")), lab.Must(filepath.Glob("../../config/examples/*/*.yaml"))...) {
		examples = append(examples, rig.Documents(t, lab.ReadFile(t, path))...)
	}
	s := rig.NewServer(t, "config/examples/rescind.yaml")
	s.WriteCertificate("server")
	s.WriteCertificate("gateways")
	lab.Check(t, os.Mkdir(s.Path("data"), 0o700))
	for _, name := range []string{"admin.key", "gateway.key", "gateway-2.key", "provider.secret", "old.secret", "new.secret"} {
		s.Write("data/"+name, strings.Repeat(name, 4))
	}
	s.Write("jwt.secret", strings.Repeat("secret", 8))
	s.Write("ops.key", strings.Repeat("key", 8))
	for _, page := range manual() {
		earlier := ""
		for _, sample := range blocks(t, page, "yaml") {
			// Routes may read the source of the sample before them.
			if strings.HasPrefix(sample, "routes:") && strings.HasPrefix(earlier, "sources:") {
				sample = earlier + sample
			}
			earlier = sample
			parsed := rig.Documents(t, sample)[0]
			top, _ := parsed.(map[string]any)
			// An Envoy filter has a name, as a policy may, and a drill has a login.
			if top["typed_config"] == nil && top["events"] == nil && slices.ContainsFunc(slices.Collect(maps.Keys(top)), func(name string) bool { return rig.PolicySchema().Properties[name] != nil }) {
				if err := loadSample(s, sample); err != nil {
					t.Errorf("%s:\n%s%v", page, sample, err)
				}
			} else if !occursIn(examples, parsed) {
				t.Errorf("%s: this is neither a policy nor an excerpt from a file in config/examples:\n%s", page, sample)
			}
		}
	}
}

var variable = regexp.MustCompile(`\$\{(\w+)\}`)

// loadSample supplies an issuer, and a value for each variable that suits its name.
func loadSample(s *rig.Server, sample string) error {
	if !strings.Contains("\n"+sample, "\nissuers:") {
		sample += "issuers: [{name: shop, issuer: 'https://id.example.com'}]\n"
	}
	for _, match := range variable.FindAllStringSubmatch(sample, -1) {
		name, sum := match[1], sha256.Sum256([]byte(match[1]))
		switch {
		case !strings.HasSuffix(name, "_URL"):
			s.T.Setenv(name, "whsec_"+base64.StdEncoding.EncodeToString(sum[:]))
		case strings.Contains(name, "REDIS"):
			s.T.Setenv(name, "redis://127.0.0.1")
		default:
			s.T.Setenv(name, "postgres://127.0.0.1/app")
		}
	}
	s.Write("sample.yaml", sample)
	_, err := config.Load(s.Path("sample.yaml"))
	return errors.Join(err, rig.FitsSchema(s.T, sample))
}

// occursIn reports whether an excerpt matches a tree, or anything inside it.
func occursIn(tree, excerpt any) bool {
	children, _ := tree.([]any)
	if mapping, ok := tree.(map[string]any); ok {
		children = slices.Collect(maps.Values(mapping))
	}
	return rig.Matches(tree, excerpt) || slices.ContainsFunc(children, func(child any) bool { return occursIn(child, excerpt) })
}
