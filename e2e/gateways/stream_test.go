package gateways

import (
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/service"
)

func TestAGatewayWithItsOwnListEndsARevokedTokensStreams(t *testing.T) {
	for _, kind := range []rig.GatewayKind{rig.Traefik, rig.Interpreted, rig.Module} {
		t.Run(kind.Name, func(t *testing.T) { endsStreams(t, kind) })
	}
}

func endsStreams(t *testing.T, kind rig.GatewayKind) {
	t.Parallel()
	s := rig.StartExample(t)
	g := s.Front(kind)[0]
	open := func(token string) []rig.Stream { return []rig.Stream{g.OpenEvents(t, token), g.OpenSocket(t, token)} }
	bystander := open(lab.Mint(nil))

	for name, revoke := range map[string]func(token string){
		"a logout": func(token string) { g.Want(g.Post("/auth/logout", token, ""), "status 204") },
		// No record has used this claim when the streams open.
		"a claim": func(string) { s.Revoke(service.Request{Kind: "claim", Claim: "tenant", Value: "acme"}) },
	} {
		token := lab.Mint(claims{"tenant": map[string]string{"a claim": "acme"}[name]})
		streams := open(token)
		for _, next := range streams {
			lab.Check(t, next())
		}
		var slow sync.WaitGroup
		id := lab.Unique()
		slow.Go(func() {
			if got := g.Get("/slow?id="+id, token); got.Status == http.StatusOK || (got.Err != nil && strings.Contains(got.Err.Error(), "Timeout")) {
				t.Errorf("after %s, a long request got %+v", name, got)
			}
		})
		lab.Await(t, "the long request arrives", func() bool { _, arrived := rig.Nudges.Load(id); return arrived })

		revoke(token)
		for _, next := range streams {
			lab.Await(t, "a stream ends after "+name, func() bool { return next() != nil })
		}
		slow.Wait()
		for _, next := range bystander {
			lab.Check(t, next())
		}
	}
}

func TestEnvoyBoundsHowLongAStreamOutlastsARevocation(t *testing.T) {
	t.Parallel()
	g := rig.StartExample(t).Front(rig.EnvoyWith("envoy", "envoy.yaml", "900s", "3s"))[0]
	token := lab.Mint(nil)
	for _, next := range []rig.Stream{g.OpenEvents(t, token), g.OpenSocket(t, token)} {
		lab.Await(t, "the stream ends", func() bool { return next() != nil })
	}
}
