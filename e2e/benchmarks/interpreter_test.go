package benchmarks

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

// BenchmarkInterpretedList has the plugin, in Yaegi, load a million records.
func BenchmarkInterpretedList(b *testing.B) {
	held := func(s *rig.Server) float64 {
		before := heapBytes()
		rig.Expect(b, s.Front(rig.Interpreted), lab.TokenSpec{Alg: "RS256"}.Sign(), "allow")
		return heapBytes() - before
	}
	small, large := rig.StartExample(b, withPublicKey...), startLoaded(b)
	held(small) // The first interpreter also fills caches that are shared.
	say(b, "%.1f bytes for each record", (held(large)-held(small))/listLength)
}

// BenchmarkInterpretedRequest is the quick way to see what a change costs Traefik. Yaegi allocates
// every variable of a function on each call, so the allocations are what to watch.
func BenchmarkInterpretedRequest(b *testing.B) {
	const times = 500
	s, tokens, revoked := rig.StartExample(b, withPublicKey...), rsaTokens(8*times), listedToken()
	s.Revoke(operator.ByToken(revoked))
	admitted := false
	next := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { admitted = true })
	handler := lab.Must(rig.InterpretedPlugin(b)(b.Context(), next, map[string]any{"Servers": []string{s.API.Server}, "Key": lab.GatewayKey}))
	request := httptest.NewRequest("GET", "/orders/42?expand=items", nil)
	for name := range strings.FieldsSeq(`Accept Accept-Encoding Accept-Language Origin Referer Sec-Ch-Ua Sec-Ch-Ua-Mobile Sec-Ch-Ua-Platform Sec-Fetch-Dest Sec-Fetch-Mode
		Sec-Fetch-Site User-Agent X-Real-Ip X-Forwarded-Host X-Forwarded-Port X-Forwarded-Proto X-Forwarded-Server`) {
		request.Header.Set(name, "x")
	}
	admits := func(authorization, cookies string) bool {
		admitted = false
		delete(request.Header, "X-User-Id")
		delete(request.Header, "X-User-Email")
		request.Header["Authorization"], request.Header["Cookie"] = []string{authorization}, []string{cookies}
		handler.ServeHTTP(&httptest.ResponseRecorder{}, request)
		return admitted
	}
	const others = "_ga=GS2.1.1766340000; theme=dark"
	lab.Await(b, "the plugin is ready", func() bool { return admits("Bearer "+tokens[0], others) })
	for _, row := range []struct {
		name  string
		serve func(n int) bool
	}{
		{"warm", func(int) bool { return admits("Bearer "+tokens[0], others) }},
		{"cookie", func(n int) bool { return admits("", fmt.Sprint("_ga=", n, "; session=", tokens[0], "; cart=%7B", n)) }},
		{"revoked", func(int) bool { return !admits("Bearer "+revoked, others) }},
		{"new", func(n int) bool { return admits("Bearer "+tokens[n], others) }},
	} {
		sent := 0
		serve := func(int) bool { sent++; return row.serve(sent) }
		interleave(b, "ns", 5, &side{name: row.name, measure: nanosecondsEach(b, times, serve)})
		say(b, "%s: %.0f allocations", row.name, testing.AllocsPerRun(times, func() { serve(0) }))
	}
}
