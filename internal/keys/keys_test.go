package keys

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/store/boltstore"
)

const oneKey = `{"keys":[{"kty":"OKP","crv":"Ed25519","x":"WGZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmY"}]}`

// follow serves the document that body holds, at every path.
func follow(t *testing.T, body *atomic.Value, endpointAt func(url string) config.KeyEndpoint) (*Set, config.KeyEndpoint) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body.Load().(string)) }))
	t.Cleanup(server.Close)
	set, endpoint := NewSet(func() {}, slog.New(slog.DiscardHandler)), endpointAt(server.URL)
	endpoint.Refresh = 1 << 60
	t.Cleanup(set.Close)
	set.Add([]config.KeyEndpoint{endpoint})
	return set, endpoint
}

func TestWhatARefetchDoesToKnownKeys(t *testing.T) {
	for next, want := range map[string]int{
		`<html>maintenance</html>`:                    1,
		`{"error":"busy"}`:                            1,
		oneKey + strings.Repeat(" ", maxDocument):     1,
		`{"keys":[]}`:                                 0,
		`{"keys":[{"kty":"oct","k":"cHVibGlzaGVk"}]}`: 0,
	} {
		var body atomic.Value
		body.Store(oneKey)
		set, endpoint := follow(t, &body, func(url string) config.KeyEndpoint { return config.KeyEndpoint{JWKSURL: url + "/keys?apikey=hush"} })
		body.Store(next)
		set.Refetch(endpoint)
		state := set.State(endpoint)
		if len(state.Keys) != want || (state.Err != nil) != (want == 1) || (state.Err != nil && strings.Contains(state.Err.Error(), "hush")) {
			t.Errorf("%.40s: %d keys, %v", next, len(state.Keys), state.Err)
		}
	}
}

func TestDiscoveryInsistsOnTheIssuer(t *testing.T) {
	var body atomic.Value
	body.Store(`{"issuer":"https://other.example","jwks_uri":"https://other.example/keys"}`)
	set, endpoint := follow(t, &body, func(url string) config.KeyEndpoint { return config.KeyEndpoint{IssuerURL: url} })
	if state := set.State(endpoint); !state.Fetched.IsZero() || !strings.Contains(state.Err.Error(), `calls itself "https://other.example"`) {
		t.Errorf("got %+v", state)
	}
}

func TestWhichStoredKeysAServerStartsWithWhileTheIssuerIsDown(t *testing.T) {
	secrets := []string{"admin", "gateway"}
	for name, c := range map[string]struct {
		meanwhile func(first *Set, endpoint config.KeyEndpoint, body *atomic.Value)
		only      bool
		secrets   []string
		want      int
	}{
		"the last":                      {secrets: secrets, want: 1},
		"after one API key was rotated": {secrets: []string{"admin", "next"}, want: 1},
		"none that a stranger has put":  {secrets: []string{"other"}},
		"none of a dropped endpoint":    {secrets: secrets, only: true, meanwhile: func(first *Set, _ config.KeyEndpoint, _ *atomic.Value) { first.Keep(nil) }},
		"none that the issuer took back": {secrets: secrets, meanwhile: func(first *Set, e config.KeyEndpoint, body *atomic.Value) {
			body.Store(`{"keys":[]}`)
			first.Refetch(e)
		}},
	} {
		db := lab.Must(boltstore.Open(t.TempDir(), slog.New(slog.DiscardHandler)))
		defer db.Close()
		var body atomic.Value
		body.Store(oneKey)
		first, endpoint := follow(t, &body, func(url string) config.KeyEndpoint { return config.KeyEndpoint{JWKSURL: url + "/keys?apikey=hush"} })
		lab.Check(t, first.Share(t.Context(), db, secrets, false))
		if c.meanwhile != nil {
			c.meanwhile(first, endpoint, &body)
			lab.Check(t, first.Share(t.Context(), db, secrets, c.only))
		}

		body.Store("down")
		second, _ := follow(t, &body, func(string) config.KeyEndpoint { return endpoint })
		lab.Check(t, second.Share(t.Context(), db, c.secrets, true))
		stored := lab.Must(db.Swap(t.Context(), valueName, 0, func([]byte) ([]byte, error) { return nil, nil }))
		if state := second.State(endpoint); len(state.Keys) != c.want || state.Err == nil || strings.Contains(string(stored), "hush") {
			t.Errorf("%s: got %+v from %s", name, state, stored)
		}

		later := time.Now().Add(KeepFor + time.Minute)
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(later))
			lab.Check(t, second.Share(t.Context(), db, c.secrets, false))
		})
		if state := second.State(endpoint); len(state.Keys) > 0 {
			t.Errorf("%s: three days later, got %+v", name, state)
		}
	}
}
