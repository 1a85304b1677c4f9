package fleet

import (
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

func TestKillingTheServerLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	var acknowledged sync.Map
	for round := range 8 {
		var writes atomic.Int64
		var writers sync.WaitGroup
		for range 8 {
			writers.Go(func() {
				for {
					receipt, err := s.TryRevoke(service.Request{Kind: "session", Value: service.Text(lab.Unique())})
					if err != nil {
						return
					}
					acknowledged.Store(receipt.ID, true)
					writes.Add(1)
				}
			})
		}
		lab.Await(t, "some writes", func() bool { return writes.Load() > int64(20*(round+1)) })
		s.Kill()
		writers.Wait()

		s.Start()
		stored := s.Records()
		for id := range acknowledged.Range {
			if _, found := stored[id.(string)]; !found {
				t.Fatalf("round %d lost %s", round, id)
			}
		}
	}
}

// A limit on file size fails writes as a full disk does, and needs no privileges.
func TestAFullDiskRefusesWritesAndLosesNothing(t *testing.T) {
	t.Parallel()
	s := rig.NewServer(t, "config/examples/rescind.yaml")
	limited := proc.Command{Path: "/bin/sh", Args: []string{"-c", `ulimit -f 512; exec "$0" serve`, rig.Binary}, Dir: s.Dir, Env: s.Env, Port: s.Ports[site.APIPort]}
	s.Adopt(lab.Must(limited.Start()))
	s.AwaitReady()
	gateways := s.Front(rig.Envoy)

	var stored []string
	var err error
	for err == nil && len(stored) < 1000 {
		token := lab.Mint(nil)
		if _, err = s.TryRevoke(claims{"kind": "token", "token": token, "metadata": claims{"note": strings.Repeat("x", 4000)}}); err == nil {
			stored = append(stored, token)
		}
	}
	if len(stored) == 0 || lab.StatusOf(err) != http.StatusServiceUnavailable || !strings.Contains(err.Error(), "rescind.db") {
		t.Fatalf("after %d writes: %v", len(stored), err)
	}
	rig.Expect(t, gateways, stored[0], "token_revoked")
	rig.Expect(t, gateways, lab.Mint(nil), "allow")

	s.Kill()
	s.Start()
	if kept := len(s.Records()); kept != len(stored) {
		t.Errorf("%d of %d records are left", kept, len(stored))
	}
}

func TestALockedOrDamagedStoreStopsTheServer(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	s.Revoke(service.Request{Kind: "ban", Value: "mallory"})

	second := rig.NewServer(t, "config/examples/rescind.yaml", "path: data ", "path: "+s.Path("data")+" ")
	if printed := second.Refusal(); !strings.Contains(printed, "is locked by another process") {
		t.Errorf("a second server printed %s", printed)
	}

	lab.Check(t, s.Stop())
	damaged := strings.ReplaceAll(s.Read("data/rescind.db"), "mallory", "mallorx")
	lab.Check(t, os.WriteFile(s.Path("data/rescind.db"), []byte(damaged), 0o600))
	if printed := s.Refusal(); !strings.Contains(printed, "is damaged") {
		t.Errorf("the server printed %s", printed)
	}
}
