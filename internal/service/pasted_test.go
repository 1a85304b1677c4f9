package service_test

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"html"
	"math/rand/v2"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

type wrapping func(string) string

func around(before, after string) wrapping {
	return func(text string) string { return before + text + after }
}

func folded(width int, between string) wrapping {
	return func(text string) string {
		var lines []string
		for ; len(text) > width; text = text[width:] {
			lines = append(lines, text[:width])
		}
		return strings.Join(append(lines, text), between)
	}
}

func asJSON(value any) string { return string(lab.Must(json.Marshal(value))) }

// usual wrappings must each be seen through. Harsh ones, and mixtures, may be refused.
var (
	usual = []wrapping{
		around("", ""), around("Bearer ", "\n"), around("Authorization: Bearer ", "\r\nHost: api.example.com"), around("Authorization: Bearer ", "Host: api"),
		around(`curl 'https://api.example.com/a' -H 'authorization: bearer `, `' --compressed`), around("Cookie: a=b; session=", "; c=d"),
		around(`10.0.0.1 - - [21/Dec/2026:10:00:00 +0000] "GET /ws?access_token=`, `&v=2 HTTP/1.1" 101`), around("export TOKEN='", "'"),
		around("```\n", "\n```"), around("found this in a gist: “", "”. Kill it?"), around("It is ", "."), around("\x1b[0;32m\"", "\"\x1b[0m"), around("\ufeff\u200b", "\u00a0"),
		around("token_", ""), around("Bearer%20", ""), around("| alice | ", " | admin |"),
		folded(76, "\r\n"), folded(64, "\n> "), folded(80, " \\\n  "), folded(50, " "), folded(75, "=\r\n"), folded(60, "\" +\n  \""), folded(30, "\u200b"), folded(70, " │\n│ "),
		url.QueryEscape, html.EscapeString, strings.NewReplacer("_", `\_`, "-", `\-`, ".", `\.`).Replace, strings.NewReplacer(".", "%2E").Replace,
		strings.NewReplacer(".", "[.]").Replace, strings.NewReplacer(".", `\u002e`).Replace, strings.NewReplacer(".", "&#46;").Replace,
		func(text string) string { return asJSON(map[string]any{"access_token": text, "expires_in": 300}) },
		func(text string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte("alice:"+text)) },
		func(text string) string {
			return "sb-x-auth-token=base64-" + base64.RawURLEncoding.EncodeToString([]byte(asJSON([]string{text})))
		},
		func(text string) string { return hex.EncodeToString([]byte(text)) },
		func(text string) string { return text + "\n" + text },
	}
	harsh = []wrapping{
		folded(40, "\n2026-12-21T10:00:00Z app[1]: "), folded(1, " "), folded(45, `", "more": "`),
		func(text string) string { return text[:len(text)*2/3] + "…" },
		func(text string) string { return text[strings.Index(text, ".")+1:] },
		func(text string) string { return text + " " + lab.Mint(nil) },
	}
)

func TestAPastedTokenIsDeadOrRefusedAndIsNeverKept(t *testing.T) {
	t.Parallel()
	s := local.Start(t, `secret: "${SHOP_SECRET}"`, "secret: \"${SHOP_SECRET}\"\n    public_key_file: public.pem", "routes:", "sessions: {}\nroutes:")
	random, all := rand.New(rand.NewPCG(1, 2)), slices.Concat(usual, harsh)
	post := func(path string, body any, headers ...string) lab.Answer {
		return lab.Send("POST", s.API.Server+path, lab.AdminKey, asJSON(body), headers...)
	}
	someBan := s.Revoke(service.Request{Kind: "ban", Value: "mallory"})

	var pasted []string
	var replies strings.Builder
	for i := range 150 {
		token := lab.TokenSpec{Alg: []string{"HS256", "RS256", "ES256"}[i%3]}.Sign()
		text := all[i%len(all)](token)
		for range min(i/len(all), 2) {
			text = usual[random.IntN(len(usual))](text)
		}
		pasted = append(pasted, text, token)

		// Nowhere else is it taken.
		for _, got := range []lab.Answer{
			post("/v1/revocations", claims{"kind": []string{"user", "ban", "session"}[i%3], "value": text}),
			post("/v1/revocations", claims{"kind": "ban", "value": "x", "metadata": claims{"note": text}}),
			post("/v1/revocations", claims{"kind": "claim", "value": "x", "claim": text}),
			post("/v1/revocations", claims{"kind": "ban", "value": "x", "until": text, text: 1}),
			post("/v1/undo", claims{"write": someBan.Write, "note": text}),
			lab.Send("DELETE", s.API.Server+"/v1/revocations/"+someBan.ID+"?note="+url.QueryEscape(text), lab.AdminKey, ""),
		} {
			if replies.WriteString(got.Body); got.Status != 400 {
				t.Fatalf("%q: got %+v", text, got)
			}
		}
		oneLine := strings.Join(strings.Fields(strings.ReplaceAll(text, "\x1b", "")), " ")
		s.Client.Want(s.Client.Post("/auth/logout", lab.Mint(nil), "", "User-Agent: "+oneLine, "X-Device-Id: "+oneLine, "X-Request-Id: "+oneLine), "status 204")

		request, got := claims{"kind": "token", []string{"value", "token"}[i%2]: text}, lab.Answer{}
		if i%5 == 0 {
			got = post("/v1/import", claims{"entries": []claims{{"line": 1, "row": request}}})
		} else {
			got = post("/v1/revocations", request, "X-Request-Id: "+token)
		}
		replies.WriteString(got.Body)
		refused := strings.Contains(got.Body, `"message":`)
		if dead := s.Outcome(token) == "token_revoked"; dead == refused || (refused && i < len(usual)) {
			t.Errorf("%q: dead is %t after %s", text, dead, got.Body)
		}
	}

	kept := map[string]string{"the replies": replies.String()}
	for _, path := range []string{"/v1/export", "/v1/audit?limit=1000", "/v1/revocations?limit=1000"} {
		kept[path] = lab.Send("GET", s.API.Server+path, lab.AdminKey, "").Body
	}
	s.Stop()
	kept["the log"], kept["the store"] = s.Log(), string(lab.Must(os.ReadFile(s.Dir+"/data/rescind.db")))
	for place, content := range kept {
		if leak := sharedRun(content, pasted); leak != "" {
			t.Errorf("%s has %q", place, leak)
		}
	}
	if sharedRun(fmt.Sprint("x", pasted[1][40:70]), pasted) == "" {
		t.Error("a leak would not be noticed")
	}
}

// sharedRun returns some part of one of the texts that the content has too, or "".
func sharedRun(content string, texts []string) string {
	const length = 24
	parts := map[string]bool{}
	for _, text := range texts {
		for i := range len(text) - length {
			parts[text[i:i+length]] = true
		}
	}
	for i := range len(content) - length + 1 {
		if parts[content[i:i+length]] {
			return content[i : i+length]
		}
	}
	return ""
}

func TestATokenCanBeRevokedWhateverItsHeaderBeginsWith(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	for header, prefix := range map[string]string{`{"0":0,"alg":"HS256"}`: "Authorization: Bearer ", `{"é":0,"alg":"HS256"}`: "token=", "\r\n" + `{"alg":"HS256"}`: ""} {
		_, rest, _ := strings.Cut(lab.Mint(nil), ".")
		payload, _, _ := strings.Cut(rest, ".")
		signed := base64.RawURLEncoding.EncodeToString([]byte(header)) + "." + payload
		token := signed + "." + base64.RawURLEncoding.EncodeToString(lab.Must(jwt.SigningMethodHS256.Sign(signed, lab.Secrets["shop"])))
		s.Expect(token, "allow")
		s.Revoke(service.Request{Kind: "token", Token: prefix + token})
		s.Expect(token, "token_revoked")
	}
}
