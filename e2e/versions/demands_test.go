package versions

import (
	"testing"

	"github.com/rescind/rescind/e2e/rig"
)

func TestDemandsInTheOldestTraefiksFile(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	g := s.Front(rig.TraefikWithDemands("traefik-oldest"))[0]
	s.ExpectDemands(g)
	s.ExpectMistakes(g, "odd", "flag", "empty")
}

func TestDemandsInTheOldestTraefiksLabels(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	g := s.Front(rig.TraefikWithLabels(t, s, "traefik-oldest"))[0]
	s.ExpectDemands(g)
	s.ExpectMistakes(g)
}

func TestDemandsInTheOldestEnvoy(t *testing.T) {
	t.Parallel()
	s := rig.StartForDemands(t)
	s.ExpectDemands(s.Front(rig.EnvoyWithDemands("envoy-oldest"))[0])
}
