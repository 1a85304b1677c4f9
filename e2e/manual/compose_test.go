package manual

import (
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/e2e/rig"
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
	for name, service := range project.Services {
		if service.Restart != "unless-stopped" || service.NetworkMode != "" {
			t.Errorf("%s would not come up by itself after a reboot", name)
		}
	}
	servers := project.Services["rescind"]
	if got := source(servers, servers.Command[2]); got != "config/examples/rescind-redis.yaml" || servers.GetScale() < 2 {
		t.Errorf("%d servers run %s", servers.GetScale(), got)
	}

	// Each gateway's command makes its file here, and is then held to it.
	rewritten := func(name, file string) string {
		dir := t.TempDir()
		script, _, _ := strings.Cut(project.Services[name].Command[0], " && exec ")
		cmd := exec.Command("sh", "-c", strings.NewReplacer("/config/", root+"/config/examples/", "/tmp/", "").Replace(script))
		cmd.Dir = dir
		lab.Check(t, cmd.Run())
		if text := lab.ReadFile(t, filepath.Join(dir, file)); strings.Contains(text, "127.0.0.1") || !strings.Contains(text, "rescind:9003") && strings.Count(text, "STRICT_DNS") != 2 {
			t.Errorf("%s gets:\n%s", name, text)
		}
		return filepath.Join(dir, file)
	}
	rewritten("traefik", "traefik-dynamic.yaml")
	if printed, err := exec.Command(lab.Must(proc.Tool("envoy")), "--mode", "validate", "-c", rewritten("envoy", "envoy.yaml")).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, printed)
	}
	module := "plugins-local/src/" + site.Module + "/"
	for file, want := range map[string]string{
		"/config/traefik.yaml": "config/examples/traefik.yaml", module + ".traefik.yml": ".traefik.yml",
		module + "shared/check": "shared/check", module + "traefik-plugin": "traefik-plugin",
	} {
		if got := source(project.Services["traefik"], file); got != want {
			t.Errorf("Traefik finds %s at %s", got, file)
		}
	}

	for name, value := range project.Services["rescind"].Environment {
		t.Setenv(name, *value)
	}
	c, err := config.Load("../../config/examples/rescind-redis.yaml")
	lab.Check(t, err)
	if host, _, _ := strings.Cut(c.Store.Redis.Addresses[0], ":"); len(project.Services[host].Volumes) == 0 {
		t.Errorf("the store is at %s, which is no service with a volume", host)
	}
}

func TestAServerListensOnTheHostThatItIsGiven(t *testing.T) {
	t.Parallel()
	s := rig.NewServer(t, "config/examples/rescind.yaml")
	s.Write("rescind.yaml", strings.ReplaceAll(s.Read("rescind.yaml"), " 127.0.0.1:", " 127.0.0.2:"))
	process, err := proc.Command{Path: s.Binary, Args: []string{"serve", "--host", "127.0.0.1"}, Dir: s.Dir, Env: s.Env, Port: s.Ports[site.GRPCPort]}.Start()
	lab.Check(t, err)
	s.Adopt(process)
	s.AwaitReady()
}
