package clients

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
)

// padTo fills the one "~" in a text until that has the length.
func padTo(length int, text, filler string) string {
	return strings.Replace(text, "~", strings.Repeat(filler, length-len(text)+1), 1)
}

// tokenOf returns a good token of exactly that length.
func tokenOf(length int) string {
	// The ids are fixed, because new ones may have another digit.
	id := lab.Unique()
	sign := func(header string, padding int) string {
		return lab.TokenSpec{Header: claims{"p": header}, Claims: claims{"sub": id, "jti": id, "sid": id, "p": strings.Repeat("x", padding)}}.Sign()
	}
	least := (length-len(sign("", 0)))*3/4 - 4
	for padding := least; padding < least+8; padding++ {
		// Base64 has no text of every fourth length, so the header varies too.
		for _, header := range []string{"", "x", "xx"} {
			if token := sign(header, padding); len(token) == length {
				return token
			}
		}
	}
	panic(fmt.Sprint("no token has the length ", length))
}

// The server has 512 MiB, which rules out the race detector. Each call has httpClient's timeout.
func TestEachLimitTakesItsValueAndRefusesMore(t *testing.T) {
	t.Parallel()
	s := rig.NewServer(t, "config/examples/rescind.yaml", "routes:", "sources: [{name: hook, type: supabase, secret: the-secret-of-the-hook}]\nroutes:")
	s.Binary = rig.PlainBinary(proc.Root())
	s.Adopt(lab.Must(proc.Command{Path: "/bin/sh", Args: []string{"-c", `ulimit -d 524288; exec "$0" serve`, s.Binary}, Dir: s.Dir, Env: s.Env, Port: s.Ports[site.APIPort]}.Start()))
	s.AwaitReady()

	api := func(path, body string) bool {
		return lab.Send(http.MethodPost, s.API.Server+path, lab.AdminKey, body).Status/100 == 2
	}
	runs := func(content string, args ...string) bool {
		s.Write("input", content)
		_, err := s.Run(args...)
		return err == nil
	}
	type limit struct {
		value int
		takes func(n int) bool
	}
	limits := map[string]limit{
		"an API body": {64 << 10, func(n int) bool { return api("/v1/revocations", padTo(n, `{"kind":"token","value":"a"~}`, " ")) }},
		"metadata": {4 << 10, func(n int) bool {
			return api("/v1/revocations", `{"kind":"token","value":"a","metadata":`+padTo(n, `{"a":"~"}`, "x")+`}`)
		}},
		"a value": {32 << 10, func(n int) bool {
			return api("/v1/revocations", `{"kind":"token","value":"`+strings.Repeat("x", n)+`"}`)
		}},
		"a claim's name": {256, func(n int) bool {
			return api("/v1/revocations?wait=false", `{"kind":"claim","value":"a","claim":"`+strings.Repeat("x", n)+`"}`)
		}},
		"a page": {1000, func(n int) bool {
			return lab.Send(http.MethodGet, s.API.Server+"/v1/revocations?limit="+strconv.Itoa(n), lab.AdminKey, "").Status == http.StatusOK
		}},
		"an import's batch": {1000, func(n int) bool {
			return api("/v1/import", `{"entries":[`+strings.Repeat(`{"row":{"kind":"token","value":"a"}},`, n-1)+`{}]}`)
		}},
		"a delivery": {256 << 10, func(n int) bool {
			return lab.Send(http.MethodPost, s.API.Server+"/hooks/hook", "the-secret-of-the-hook", padTo(n, `{"type":"INSERT"~}`, " ")).Status/100 == 2
		}},
		"a policy": {1 << 20, func(n int) bool { return runs(padTo(n, s.Read("rescind.yaml")+"#~\n", "x"), "validate", "input") }},
		"an error body": {8 << 10, func(n int) bool {
			return runs(s.Read("rescind.yaml")+"error_body: {text: "+strings.Repeat("x", n)+"}\n", "validate", "input")
		}},
		"an import's line": {512<<10 - 1, func(n int) bool {
			return runs(padTo(n, `{"kind":"token","value":"a"~}`, " ")+"\n", "import", "input")
		}},
	}
	for _, g := range s.Front(rig.BothGateways()...) {
		admits := func(token string, headers ...string) bool {
			return lab.Send(http.MethodGet, g.URL("/orders"), token, "", headers...).Outcome() == "allow"
		}
		limits[g.Name+": a token"] = limit{32 << 10, func(n int) bool { return admits(tokenOf(n)) }}
		limits[g.Name+": tokens in a request"] = limit{8, func(n int) bool { return admits("", "Cookie: "+strings.Repeat("session="+lab.Mint(nil)+"; ", n)) }}
		limits[g.Name+": chunks of a cookie"] = limit{32, func(n int) bool {
			token, chunks := lab.Mint(claims{"p": strings.Repeat("x", n)}), ""
			for i := range n {
				chunks += fmt.Sprintf("session.%d=%s; ", i, token[i*len(token)/n:(i+1)*len(token)/n])
			}
			return admits("", "Cookie: "+chunks)
		}}
		limits[g.Name+": nesting"] = limit{32, func(n int) bool {
			return admits(lab.Mint(claims{"deep": json.RawMessage(strings.Repeat("[", n-1) + strings.Repeat("]", n-1))}))
		}}
		limits[g.Name+": a body with a token"] = limit{64 << 10, func(n int) bool {
			body := padTo(n, `{"refresh_token":"`+lab.Mint(claims{"token_type": "refresh"})+`"~}`, " ")
			return g.Post("/auth/refresh", "", body, lab.AsJSON).Outcome() == "allow"
		}}
	}
	for name, l := range limits {
		if below, at, above, far := l.takes(l.value-1), l.takes(l.value), l.takes(l.value+1), l.takes(100*l.value); !below || !at || above || far {
			t.Errorf("%s, around %d: taken below %v, at %v, above %v, and far above %v", name, l.value, below, at, above, far)
		}
	}
	s.Revoke(operator.ByToken(lab.Mint(nil)))
}
