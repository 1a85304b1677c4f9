package gateways

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestDemandsInTraefiksFile(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	g := s.Front(rig.TraefikWithDemands("traefik"))[0]
	s.ExpectDemands(g)
	s.ExpectMistakes(g, "odd", "flag", "empty")

	const typo = `the middleware typo@file has the unknown setting "caFiel"`
	if printed := s.MustRun("gateways"); !strings.Contains(printed, typo) {
		t.Errorf("rescind gateways prints:\n%s", printed)
	}
	g.ReplaceDynamic(strings.Replace(g.Dynamic(), ", caFiel: 'hush'", "", 1))
	lab.Await(t, "the typo is no longer shown", func() bool { return !strings.Contains(s.Problems(), typo) })
	s.AwaitProblems("the middleware wrong@file denies")
	if times := strings.Count(g.Process.Log(), "the middleware wrong@file denies"); times != 1 {
		t.Errorf("a problem that has outlasted a reload is logged %d times", times)
	}
}

func TestDemandsInTraefiksLabels(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	g := s.Front(rig.TraefikWithLabels(t, s, "traefik"))[0]
	s.ExpectDemands(g)
	s.ExpectMistakes(g)
}

func TestDemandsInContextExtensions(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	g := s.Front(rig.EnvoyWithDemands("envoy"))[0]
	s.ExpectDemands(g)
	s.ExpectMistakes(g)
	if got := g.On("both", "/orders", "") + " " + g.On("both", "/orders", lab.Mint(claims{"scope": "admin"})); got != "missing allow" {
		t.Errorf("with auth: none beside a scope: %s", got)
	}
}

func TestDemandsInTheModulesRoutes(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	s.ExpectDemands(s.Front(rig.ModuleWithDemands())[0])
}

func TestAWrongDemandFailsTheModulesConfiguration(t *testing.T) {
	t.Parallel()
	for config, want := range map[string]string{
		rig.ModuleExampleWith("auth: hush"):     "a route's filter_config: auth must be required",
		rig.ModuleExampleWith("audiences: []"):  "audiences is empty",
		rig.ModuleExampleWith("audience: hush"): `"audience" is not one of the settings [audiences auth`,
		lab.Must(proc.Variant("../../config/examples/envoy-module.yaml", "keyFile: config", "auth: required\n                          keyFile: config")): "auth belongs in a route's",
	} {
		envoy := exec.Command(lab.Must(proc.Tool("envoy")), "--mode", "validate", "--config-yaml", config)
		envoy.Dir = rig.ModuleFolder()
		if printed, err := envoy.CombinedOutput(); err == nil || !strings.Contains(string(printed), want) {
			t.Errorf("want %s: %v\n%s", want, err, printed)
		}
	}
}
