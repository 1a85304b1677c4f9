package benchmarks

import (
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab/proc"
)

var bareTraefik = rig.TraefikWith("bare", false, "traefik-dynamic.yaml", "middlewares: [rescind]", "")

// emptyPlugin is the most that any plugin could keep.
var emptyPlugin = rig.External("empty", false, site.TraefikPort, func(place site.Site) (*proc.Process, error) {
	folder := filepath.Join(place.Dir, "plugins-local/src/example.com/empty")
	if err := os.CopyFS(folder, fstest.MapFS{
		".traefik.yml": {Data: []byte("displayName: Empty\ntype: middleware\nimport: example.com/empty\nsummary: Nothing.\ntestData: {}\n")},
		"empty.go": {Data: []byte(`package empty
import ("context"; "net/http")
type Config struct { Servers []string; Key string }
func CreateConfig() *Config { return &Config{} }
func New(_ context.Context, next http.Handler, _ *Config, _ string) (http.Handler, error) {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(w, r) }), nil
}`)},
	}); err != nil {
		return nil, err
	}
	return place.Traefik("traefik-dynamic.yaml", site.Module, "example.com/empty")
})

func BenchmarkTraefik(b *testing.B) {
	s, followed, base := startLoaded(b), startLoaded(b), newBaseline(b)
	plugin := contender{name: "Rescind's plugin", Gateway: followed.Front(rig.Traefik)[0], server: followed, caches: true, revokes: true}
	contenders := []contender{
		{name: "no middleware", Gateway: asking(s, bareTraefik, site.HTTPPort, 0)},
		{name: "an empty plugin", Gateway: asking(s, emptyPlugin, site.HTTPPort, 0)},
		plugin,
		{name: "ForwardAuth to Rescind", Gateway: s.Front(rig.ForwardAuth)[0], caches: true, revokes: true},
		{name: "ForwardAuth to the baseline", Gateway: asking(s, rig.ForwardAuth, site.HTTPPort, startRival(b, "http", base)), revokes: true},
	}
	keepRevokingUnderLoad(b, s, base)
	for _, row := range rows {
		b.Run(row.name, func(b *testing.B) {
			sides := row.race(b, s, 9, contenders...)
			compare(b, sides[2], sides[4])
			say(b, "Traefik with the plugin has %.0f MB", residentMB(plugin.Process))
			plot(b, "traefik-"+row.name, "Traefik, requests a second", sides...)
		})
	}
}
