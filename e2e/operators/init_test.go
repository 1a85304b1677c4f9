package operators

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// initialise runs init, and then moves what it wrote to free loopback ports.
func initialise(s *rig.Server, stdin string, args ...string) string {
	s.T.Helper()
	cmd := exec.Command(s.Binary, append([]string{"init"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stdin = s.Dir, s.Env, strings.NewReader(stdin)
	printed, err := cmd.CombinedOutput()
	if err != nil {
		s.T.Fatalf("init: %v\n%s", err, printed)
	}
	for _, path := range lab.Must(filepath.Glob(s.Path("*.yaml"))) {
		s.Write(filepath.Base(path), s.Localise(lab.ReadFile(s.T, path)))
	}
	return string(printed)
}

// followSteps does what init has printed, for a token that must first pass and then be rejected.
func followSteps(s *rig.Server, printed, token string, port int, extraArgs ...string) {
	s.T.Helper()
	_, steps, _ := strings.Cut(s.Localise(printed), "rescind serve &\n")
	start, steps, _ := strings.Cut(steps, " &\n")
	s.Start()

	words := strings.Fields(start)
	process, err := proc.Command{Path: lab.Must(proc.Tool(words[0])), Args: slices.Concat(words[1:], extraArgs), Dir: s.Dir, Port: s.Ports[port]}.Start()
	lab.Check(s.T, err)
	s.T.Cleanup(process.Kill)
	g := &rig.Gateway{Client: lab.Client{T: s.T, Name: words[0], Port: s.Ports[port]}}
	rig.ExpectSoon(s.T, []*rig.Gateway{g}, "/", token, "allow")
	if got := g.Get("/", token); got.Outcome() != "allow" || got.UpstreamSaw().Get("X-User-Id") != "alice" {
		s.T.Fatalf("before the revocation: %+v", got)
	}

	before, after, _ := strings.Cut(shell(s, steps, "TOKEN="+token), "Revoked ")
	if !strings.Contains(before, "alice") || !strings.Contains(after, "token_revoked") {
		s.T.Errorf("the steps printed:\n%s\n%s", before, after)
	}
}

// shell runs a script in the server's folder, with its binary on PATH.
func shell(s *rig.Server, script string, env ...string) string {
	s.T.Helper()
	cmd := exec.Command("bash", "-e", "-o", "pipefail", "-c", script)
	cmd.Dir = s.Dir
	cmd.Env = slices.Concat(s.Env, env, []string{"RESCIND_SERVER=" + s.API.Server, "PATH=" + filepath.Dir(s.Binary) + ":" + os.Getenv("PATH")})
	printed, err := cmd.CombinedOutput()
	if err != nil {
		s.T.Errorf("%s\n%v\n%s", script, err, printed)
	}
	return string(printed)
}

var quietEnvoy = []string{"--disable-hot-restart", "--concurrency", "1"}

func TestInitFromAnIssuerURL(t *testing.T) {
	t.Parallel()
	s, provider := rig.Newcomer(t, rig.Binary), lab.Unique()
	printed := initialise(s, "", lab.ProviderURL()+"/"+provider+"/", "--audience", "api", "--upstream", "localhost:8080")
	followSteps(s, printed, lab.TokenSpec{Provider: provider, Key: "first", Claims: claims{"sub": "alice"}}.Sign(), site.EnvoyPort, quietEnvoy...)
	if validated := s.MustRun("validate"); strings.Contains(validated, "warning") {
		t.Error(validated)
	}
}

func TestInitCanLeaveAllButRevocationToTheApplication(t *testing.T) {
	t.Parallel()
	s, provider := rig.Newcomer(t, rig.Binary), lab.Unique()
	printed := initialise(s, "", lab.ProviderURL()+"/"+provider+"/", "--audience", "api", "--revoked-only")
	followSteps(s, printed, lab.TokenSpec{Provider: provider, Key: "first", Claims: claims{"sub": "alice"}}.Sign(), site.EnvoyPort, quietEnvoy...)
	envoy := &rig.Gateway{Client: lab.Client{T: t, Name: "envoy", Port: s.Ports[site.EnvoyPort]}}
	envoy.Want(envoy.Get("/", "key_live_0123"), "allow")
}

func TestInitFromATokenKeepsSecretsPrivateAndReplacesNothing(t *testing.T) {
	t.Parallel()
	s, token := rig.Newcomer(t, rig.Binary), lab.Mint(claims{"sub": "alice", "sid": nil})
	s.Write("secret", "\ufeff"+string(lab.Secrets["shop"])+"\r\n")
	printed := initialise(s, "Authorization: Bearer "+token+"\r\n", "-", "--secret-file", "secret")
	policy := s.Read("rescind.yaml")
	lab.Check(t, rig.FitsSchema(t, policy))
	if !strings.Contains(printed, "No session id") {
		t.Error(printed)
	}
	for _, name := range []string{"data/admin.key", "data/gateway.key", "data/issuer.secret"} {
		if mode := lab.Must(os.Stat(s.Path(name))).Mode().Perm(); mode != 0o600 || strings.Contains(printed+policy, strings.TrimSpace(s.Read(name))) {
			t.Errorf("%s has the mode %o, or was given away", name, mode)
		}
	}

	again, err := s.Run("init", token, "--secret-file", "secret", "--gateway", "traefik")
	if _, missing := os.Stat(s.Path("traefik.yaml")); err == nil || missing == nil || !strings.Contains(again, "nothing was written") || s.Read("rescind.yaml") != policy {
		t.Errorf("a second time: %v, %s", err, again)
	}
	if strings.Contains(printed+policy+again, "eyJ") {
		t.Error("the token was printed or kept")
	}
	followSteps(s, printed, token, site.EnvoyPort, quietEnvoy...)
}
