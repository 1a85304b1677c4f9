package gateways

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

func TestThePluginNamesWhatIsWrongWithItsSettings(t *testing.T) {
	t.Parallel()
	create := rig.InterpretedPlugin(t)
	servers := []string{"http://" + proc.Address(proc.FreePort())}
	for want, settings := range map[string]map[string]any{
		"servers is empty":  {"Key": "k"},
		"servers[1] is not": {"Key": "k", "Servers": []string{servers[0] + ", 127.0.0.1:1"}},
		"key or keyFile":    {"Servers": servers},
		"reading caFile":    {"Key": "k", "Servers": servers, "CAFile": "absent.pem"},
		"holds no PEM":      {"Key": "k", "Servers": servers, "CAFile": "../../LICENSE"},
	} {
		if _, err := create(t.Context(), http.NotFoundHandler(), settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAPluginWithoutRoutersSaysGoodbye(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t, "after: 60s", "after: 1h")
	s.Front(rig.Interpreted)[0].Stop()
	lab.Await(t, "the goodbye", func() bool { return len(s.Gateways()) == 1 })
}
