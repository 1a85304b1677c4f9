package fuzz

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/listfile"
	"github.com/rescind/rescind/internal/server"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/store/boltstore"
)

const policyFile = `
api_keys: [{name: ops, role: admin, key: ` + secret + `}]
issuers: [{name: shop, secret: ` + secret + `, leeway: 1m}]
sessions: {idle_timeout: 1d}
routes: [{prefix: /a/, methods: [GET], action: sessions}]
sources:
  - {name: standard, type: standard_webhooks, secret: whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA}
  - {name: clerk, type: clerk, secret: whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA}
  - {name: supabase, type: supabase, secret: ` + secret + `}
  - {name: logto, type: logto, secret: ` + secret + `}
  - {name: global, type: global_token_revocation, secret: ` + secret + `}
  - {name: signals, type: shared_signals, audiences: [us]}
  - {name: channel, type: oidc_backchannel, client_ids: [us]}
`

func load(dir, text string) (*config.Config, error) {
	file := filepath.Join(dir, "rescind.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		panic(err)
	}
	return config.Load(file)
}

func newServer(f *testing.F) http.Handler {
	c, log := must(load(f.TempDir(), policyFile)), slog.New(slog.DiscardHandler)
	db := must(boltstore.Open(c.Store.Path, log))
	s := must(server.New(c, db, log))
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = s.Run(ctx) })
	f.Cleanup(func() { stop(); running.Wait(); _ = db.Close() })
	<-s.Node.Ready()
	return s.API
}

// post authenticates in every way at once, and wants no body to be blamed on the server.
func post(t *testing.T, server http.Handler, path, body string) int {
	mac := func(key []byte, text string) []byte {
		h := hmac.New(sha256.New, key)
		h.Write([]byte(text))
		return h.Sum(nil)
	}
	now, id := fmt.Sprint(time.Now().Unix()), fmt.Sprintf("%x", mac(nil, body))
	r, w := httptest.NewRequest(http.MethodPost, path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header = http.Header{
		"Authorization": {"Bearer " + secret}, "Logto-Signature-Sha-256": {hex.EncodeToString(mac([]byte(secret), body))},
		"Content-Type": {"application/x-www-form-urlencoded"}, "Webhook-Id": {id}, "Webhook-Timestamp": {now},
		"Webhook-Signature": {"v1," + base64.StdEncoding.EncodeToString(mac(make([]byte, 24), id+"."+now+"."+body))},
	}
	if server.ServeHTTP(w, r); w.Code >= 500 {
		t.Errorf("%s, %q: got %d %s", path, body, w.Code, w.Body)
	}
	return w.Code
}

func FuzzWebhooks(f *testing.F) {
	const event = `{"aud":"us","jti":"1","iat":1700000000,`
	samples := map[string]string{
		"standard": `{"kind":"ban","value":42,"until":"2999-01-01T00:00:00Z","metadata":{"a":1}}`,
		"clerk":    `{"type":"user.updated","timestamp":1700000000000,"data":{"id":"u","banned":true}}`,
		"supabase": `{"type":"UPDATE","schema":"auth","table":"users","record":{"id":"u","email":"a","banned_until":"2999-01-01T00:00:00Z"},"old_record":{"id":"u","email":"b"}}`,
		"logto":    `{"event":"User.Deleted","createdAt":"2024-01-01T00:00:00.000Z","data":{"id":"u"}}`,
		"global":   `{"sub_id":{"format":"aliases","identifiers":[{"format":"email","email":"a@example.com"}]}}`,
		"signals":  event + `"events":{"https://schemas.openid.net/secevent/caep/event-type/session-revoked":{"subject":{"user":{"format":"opaque","id":"u"}}}}}`,
		"channel":  event + `"sub":"u","sid":"s","events":{"http://schemas.openid.net/event/backchannel-logout":{}}}`,
	}
	server := newServer(f)
	fuzz(f, 600, inOrder(samples), func(t *testing.T, input string) {
		for name, sample := range samples {
			body := map[string]string{"signals": sign(input), "channel": "logout_token=" + sign(input)}[name]
			if body == "" {
				body = input
			}
			if status := post(t, server, "/hooks/"+name, body); input == sample && status/100 != 2 {
				t.Errorf("%s refuses its own sample with %d", name, status)
			}
		}
	})
}

func FuzzAPIBodies(f *testing.F) {
	samples := map[string]string{
		"/v1/revocations?wait=false": `{"kind":"claim","claim":"a","value":"b","before":1700000000.5}`,
		"/v1/explain":                `{"token":"a.b.c","path":"http://h/a/?b","headers":{"cookie":"c"}}`,
		"/v1/import":                 `{"entries":[{"record":{"issuer":"shop","kind":"ban","value":"a","revocations":[{"at":1,"bound":2}],"expires":9007199254740991}}]}`,
		"/v1/feed":                   `{"format":1,"gateway":"g","gone":true,"cursor":"{\"next\":1}","counts":{"verdicts":{"deny a":1},"shadowed":[{"user":"a"}]}}`,
		"/v1/feed/action":            `{"method":"GET","path":"/a/","sightings":[{"token":"` + good + `","age":5,"network":"192.0.2.0/24"}]}`,
	}
	server := newServer(f)
	fuzz(f, 600, inOrder(samples), func(t *testing.T, body string) {
		for path, sample := range samples {
			if status := post(t, server, path, body); body == sample && status/100 != 2 {
				t.Errorf("%s refuses its own sample with %d", path, status)
			}
		}
	})
}

func inOrder(samples map[string]string) []string {
	return slices.Sorted(maps.Values(samples))
}

// Each thing that is found in a file has a line, which is in the file.
func FuzzImport(f *testing.F) {
	samples := []string{"a\nb\n", "sep=;\nUser ID;until\n=\"007\";2030-01-01 10:00\n", "kind,value\r\nban,\"a,b\"\r\n", `{"kind":"ban","value":1}` + "\n", "\xff\xfea\x00\n\x00"}
	fuzz(f, 500, samples, func(t *testing.T, file string) {
		lines := strings.Count(file, "\n") + strings.Count(file, "\r") + 2
		for item, err := range listfile.Read(strings.NewReader(file), listfile.Options{Defaults: service.Request{Kind: "ban"}, Zone: time.UTC}) {
			if err == nil && (item.Line < 0 || item.Line > lines || (item.Row != nil && item.Line == 0)) {
				t.Errorf("%q gives %+v", file, item)
			}
		}
	})
}

// A policy loads, or has problems that can be shown.
func FuzzPolicy(f *testing.F) {
	dir := f.TempDir()
	fuzz(f, 500, []string{policyFile}, func(t *testing.T, text string) {
		if c, err := load(dir, text); (c == nil) == (err == nil) || (err != nil && err.Error() == "") {
			t.Errorf("%q gives %v, %v", text, c, err)
		}
	})
}
