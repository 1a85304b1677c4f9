package operators

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// Each script gets a server of its own, on the example policy.
func TestCommandLine(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "scripts",
		Setup: func(env *testscript.Env) error {
			s := rig.StartExample(t, "routes:", "confirm_timeout: 300ms\nroutes:")
			env.Vars = append(env.Vars, s.Env...)
			env.Setenv("PATH", strings.TrimSuffix(rig.Binary, "rescind")+":"+env.Getenv("PATH"))
			env.Setenv("RESCIND_SERVER", s.API.Server)
			env.Setenv("EXAMPLE", s.Path("rescind.yaml"))
			env.Setenv("NOWHERE", proc.Address(proc.FreePort()))
			env.Values["server"] = s
			return os.WriteFile(env.WorkDir+"/token.jwt", []byte("Bearer "+lab.Mint(claims{"jti": "stolen-7"})+"\r\n"), 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exits CODE COMMAND...
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				if err := ts.Exec(args[1], args[2:]...); fmt.Sprint(err) != "exit status "+args[0] {
					ts.Fatalf("got %v, want exit status %s", err, args[0])
				}
			},
			// deadgateway NAME polls once, and is never heard from again.
			"deadgateway": func(ts *testscript.TestScript, _ bool, args []string) {
				poll := claims{"format": 1, "gateway": args[0], "name": args[0], "type": "traefik"}
				ts.Check(ts.Value("server").(*rig.Server).Call("POST", "/v1/feed", poll, new(any)))
			},
		},
	})
}

func TestDemo(t *testing.T) {
	dir := t.TempDir()
	lab.Check(t, rig.Build("..", dir+"/demo", "./demo"))
	demo := lab.Must(proc.Command{Path: dir + "/demo", Args: []string{rig.Binary}, Dir: dir, Env: []string{"RESCIND_CHECKOUT=" + proc.Root()}, Port: rig.Upstream()}.Start())
	defer demo.Kill()
	lab.Check(t, proc.Await(2*time.Minute, func() bool { return demo.Exited() || strings.Contains(demo.Log(), "Ctrl-C") }))
	if demo.Exited() {
		t.Fatal(demo.Log())
	}

	_, commands, _ := strings.Cut(demo.Log(), "clone:\n")
	commands, _, _ = strings.Cut(commands, "\nThe policy")
	pasted, err := exec.Command("sh", "-ec", strings.ReplaceAll(commands, "bin/rescind", rig.Binary)).CombinedOutput()
	if err != nil || !strings.Contains(string(pasted), "Hello, dave.") || !strings.Contains(string(pasted), "1 passed") || !strings.Contains(string(pasted), "user_revoked") {
		t.Errorf("the commands to paste printed:\n%s%v", pasted, err)
	}
	lab.Check(t, demo.Stop())
}
