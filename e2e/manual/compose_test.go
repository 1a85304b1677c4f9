package manual

import (
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// No container runs here. This holds the file to the Compose specification, and to the
// files that the other tests do run.
func TestComposeFile(t *testing.T) {
	root := filepath.Clean(proc.Root())
	project, err := loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir:  root,
		ConfigFiles: types.ToConfigFiles([]string{filepath.Join(root, "docker-compose.yml")}),
		Environment: types.Mapping{"RESCIND_KEY": lab.AdminKey, "RESCIND_GATEWAY_KEY": lab.GatewayKey, "SHOP_SECRET": string(lab.Secrets["shop"])},
	})
	lab.Check(t, err)

	// source returns the file of the checkout that a service sees at a path.
	source := func(service types.ServiceConfig, file string) string {
		if !path.IsAbs(file) {
			file = path.Join(service.WorkingDir, file)
		}
		for _, volume := range service.Volumes {
			if rest, inside := strings.CutPrefix(file+"/", volume.Target+"/"); inside {
				lab.Must(os.Stat(filepath.Join(volume.Source, rest)))
				return lab.Must(filepath.Rel(root, filepath.Join(volume.Source, rest)))
			}
		}
		return "nothing"
	}
	for name, want := range map[string]string{"rescind": "config/rescind-redis.yaml", "envoy": "config/envoy.yaml", "traefik": "config/traefik.yaml"} {
		service := project.Services[name]
		if got := source(service, service.Command[len(service.Command)-1]); got != want || service.NetworkMode != "service:app" {
			t.Errorf("%s runs %s on the network %s", name, got, service.NetworkMode)
		}
	}
	module := "plugins-local/src/" + site.Module + "/"
	for file, want := range map[string]string{
		"traefik-dynamic.yaml": "config/traefik-dynamic.yaml", module + ".traefik.yml": ".traefik.yml",
		module + "shared/check": "shared/check", module + "traefik-plugin": "traefik-plugin",
	} {
		if got := source(project.Services["traefik"], file); got != want {
			t.Errorf("Traefik finds %s at %s", got, file)
		}
	}

	for name, value := range project.Services["rescind"].Environment {
		t.Setenv(name, *value)
	}
	c, err := config.Load("../../config/rescind-redis.yaml")
	lab.Check(t, err)
	if host, _, _ := strings.Cut(c.Store.Redis.Addresses[0], ":"); len(project.Services[host].Volumes) == 0 {
		t.Errorf("the store is at %s, which is no service with a volume", host)
	}
}
