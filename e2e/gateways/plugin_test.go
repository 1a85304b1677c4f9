package gateways

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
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

// Go's server closes a request's body when the reply begins, and Traefik's proxy may read it once more after that.
func TestABodyThatWasReadWholeOutlivesTheClientsOwn(t *testing.T) {
	t.Parallel()
	s := rig.StartExample(t)
	body := `{"refresh_token":"` + lab.Mint(lab.Claims{"token_type": "refresh"}) + `"}`
	var sent *os.File
	var got []byte
	var err error
	next := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		lab.Check(t, sent.Close())
		got, err = io.ReadAll(r.Body)
	})
	handler := lab.Must(rig.CompiledPlugin(t)(t.Context(), next, map[string]any{"Servers": []string{s.API.Server}, "Key": lab.GatewayKey}))
	s.Write("body", body)
	lab.Await(t, "the plugin admits the request", func() bool {
		sent = lab.Must(os.Open(s.Path("body")))
		defer sent.Close()
		request := httptest.NewRequest("POST", "/auth/refresh", sent)
		request.ContentLength = int64(len(body))
		request.Header.Set("Content-Type", "application/json")
		handler.ServeHTTP(httptest.NewRecorder(), request)
		return got != nil
	})
	if string(got) != body || err != nil {
		t.Errorf("got %d bytes of %d, and %v", len(got), len(body), err)
	}
}
