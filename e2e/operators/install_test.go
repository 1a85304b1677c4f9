package operators

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

func runIn(t *testing.T, dir string, env []string, args ...string) {
	t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	if printed, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", args, err, printed)
	}
}

func TestANewUserStartsFromTheArchives(t *testing.T) {
	t.Parallel()
	dist, name := t.TempDir(), "rescind_"+runtime.GOOS+"_"+runtime.GOARCH
	runIn(t, proc.Root(), nil, "make", "dist", "DIST="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	if sums := lab.ReadFile(t, filepath.Join(dist, "SHA256SUMS")); strings.Count(sums, ".tar.gz") != 3 {
		t.Errorf("the checksums are:\n%s", sums)
	}
	runIn(t, dist, nil, "sha256sum", "-c", "SHA256SUMS")
	runIn(t, dist, nil, "tar", "-xzf", name+".tar.gz")

	s := rig.Newcomer(t, filepath.Join(dist, name, "rescind"))
	program := lab.Must(elf.Open(s.Binary))
	defer program.Close()
	if program.Section(".interp") != nil {
		t.Error("the binary is not static")
	}
	commit := lab.Must(exec.Command("git", "describe", "--tags", "--always").Output())
	if version := s.MustRun("version"); !strings.Contains(version, strings.TrimSpace(string(commit[max(0, len(commit)-8):]))) {
		t.Errorf("the version is %s, at %s", version, commit)
	}
	// Init keeps a plugin that is there already.
	runIn(t, s.Dir, nil, "tar", "-xzf", filepath.Join(dist, "rescind_traefik_plugin.tar.gz"))
	token := lab.TokenSpec{Provider: lab.Unique(), Key: "first", Claims: claims{"sub": "alice"}}.Sign()
	followSteps(s, initialise(s, token, "-", "--gateway", "traefik"), token, site.TraefikPort)

	s = rig.Newcomer(t, s.Binary)
	runIn(t, s.Dir, nil, "tar", "-xzf", filepath.Join(dist, "rescind_envoy_module_linux_"+runtime.GOARCH+".tar.gz"))
	followSteps(s, initialise(s, token, "-", "--gateway", "envoy-module"), token, site.EnvoyPort, quietEnvoy...)
}

// This installs what is committed, and so notices a file that git ignores.
func TestANewUserStartsFromGoInstall(t *testing.T) {
	t.Parallel()
	clone, bin := t.TempDir(), t.TempDir()
	runIn(t, clone, nil, "git", "clone", "--quiet", "file://"+filepath.Clean(proc.Root()), ".")
	runIn(t, clone, []string{"GOBIN=" + bin}, "go", "install", "./cmd/rescind")
	lab.Check(t, os.RemoveAll(clone))

	token := lab.TokenSpec{Provider: lab.Unique(), Key: "first", Claims: claims{"sub": "alice"}}.Sign()
	s := rig.Newcomer(t, filepath.Join(bin, "rescind"))
	followSteps(s, initialise(s, token, "-"), token, site.EnvoyPort, quietEnvoy...)
	s = rig.Newcomer(t, s.Binary)
	followSteps(s, initialise(s, token, "-", "--gateway", "traefik"), token, site.TraefikPort)
	s.MustRun("plugin") // An init container may run twice.
	s.Write("plugins-local/src/github.com/rescind/rescind/traefik-plugin/plugin.go", "package other")
	if printed, err := s.Run("plugin"); err == nil || !strings.Contains(printed, "there is a plugin already") {
		t.Errorf("over another plugin: %v, %s", err, printed)
	}
}

func TestCtrlCEndsMakeDemoQuietly(t *testing.T) {
	dir := t.TempDir()
	demo := lab.Must(proc.Command{Path: lab.Must(exec.LookPath("make")), Args: []string{"-C", proc.Root(), "demo"}, Dir: dir, Env: []string{"TMPDIR=" + dir}, Port: rig.Upstream()}.Start())
	defer demo.Kill()
	lab.Check(t, proc.Await(10*time.Minute, func() bool { return demo.Exited() || strings.Contains(demo.Log(), "Ctrl-C") }))
	lab.Check(t, syscall.Kill(-demo.Pid(), syscall.SIGINT)) // A terminal signals the whole group.
	_ = demo.Wait()                                         // Make itself ends by the signal.
	if left := lab.Must(filepath.Glob(dir + "/rescind-demo-*")); strings.Contains(demo.Log(), "***") || len(left) > 0 {
		t.Errorf("it left %v, and printed:\n%s", left, demo.Log())
	}
}
