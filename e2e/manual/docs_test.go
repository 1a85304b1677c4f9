package manual

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\d _-]`)
)

func manual() []string {
	return append(lab.Must(filepath.Glob("../../docs/*.md")), lab.Must(filepath.Glob("../../*.md"))...)
}

// blocks returns a page's fenced blocks in one language.
func blocks(t *testing.T, page, language string) (found []string) {
	for _, match := range fencedBlock.FindAllStringSubmatch(lab.ReadFile(t, page), -1) {
		if match[1] == language {
			found = append(found, match[2])
		}
	}
	return found
}

func prose(t *testing.T, page string) string {
	return fencedBlock.ReplaceAllString(lab.ReadFile(t, page), "")
}

func TestNoBlockInTheManualEscapesItsCheckByItsLabel(t *testing.T) {
	for _, page := range manual() {
		for _, label := range []string{"", "bash", "shell", "console", "zsh", "yml"} {
			for _, block := range blocks(t, page, label) {
				t.Errorf("%s: label this sh, yaml or text:\n%s", page, block)
			}
		}
	}
}

// Links to other sites are not followed.
func TestTheLinksInTheManualLeadSomewhere(t *testing.T) {
	for _, page := range manual() {
		for _, match := range linkTarget.FindAllStringSubmatch(prose(t, page), -1) {
			u, err := url.Parse(match[1])
			if err != nil || (u.IsAbs() && (u.Scheme != "https" || u.Host == "")) {
				t.Errorf("%s: %s is neither a path nor an https URL", page, match[1])
			}
			if err != nil || u.IsAbs() {
				continue
			}
			target := page
			if u.Path != "" {
				target = filepath.Join(filepath.Dir(page), u.Path)
			}
			isAnchor := func(title []string) bool {
				return u.Fragment == strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-")
			}
			if _, err := os.Stat(target); err != nil || (u.Fragment != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(prose(t, target), -1), isAnchor)) {
				t.Errorf("%s: %s leads nowhere", page, match[1])
			}
		}
	}
}

var (
	inlineCommand = regexp.MustCompile("`(rescind|make) ([a-z][^`]*)`")
	flagName      = regexp.MustCompile(`--[a-z-]+`)
)

func TestTheCommandsNamedInTheManualExist(t *testing.T) {
	t.Parallel()
	s, help := rig.Newcomer(t, rig.Binary), map[string]string{}
	for _, page := range manual() {
		for _, match := range inlineCommand.FindAllStringSubmatch(prose(t, page), -1) {
			name := strings.Fields(match[2])[0]
			if match[1] == "make" {
				if !strings.Contains(lab.ReadFile(t, "../../Makefile"), "\n"+name+":") {
					t.Errorf("%s: %s has no target", page, match[0])
				}
				continue
			}
			if help[name] == "" {
				help[name], _ = s.Run(name, "--help")
			}
			for _, word := range append(flagName.FindAllString(match[2], -1), "Usage:\n  rescind "+name) {
				if !strings.Contains(help[name], word+" ") {
					t.Errorf("%s: %s: the help has no %q", page, match[0], word)
				}
			}
		}
	}
}

func TestTheCommandsInTheManualWork(t *testing.T) {
	t.Parallel()
	for _, page := range manual() {
		if scripts := blocks(t, page, "sh"); len(scripts) > 0 && page != runbook { // That has a test of its own.
			t.Run(filepath.Base(page), func(t *testing.T) {
				t.Parallel()
				// A page is one terminal: a block may use what an earlier one has set.
				if err := newTerminal(t).run(strings.Join(scripts, "")); err != nil {
					t.Error(err)
				}
			})
		}
	}
}

func TestAWrongCommandInTheManualWouldBeNoticed(t *testing.T) {
	t.Parallel()
	terminal := newTerminal(t)
	for _, script := range []string{
		"frobnicate", "export A=$(frobnicate)", "rescind revoke usr 42 | cat", "rescind serve --frobnicate &", "make frobnicate", "echo $UNSET",
		"curl http://127.0.0.1:9003/v1/frobnicate", "go install ./cmd/frobnicate", "tools/get frobnicate", "tar -xzf rescind_plan9_386.tar.gz",
	} {
		if terminal.run(script+"\n") == nil {
			t.Errorf("%s passes", script)
		}
	}
}

// A terminal is a folder with the files that the manual speaks of, and a server and a gateway to talk to.
type terminal struct {
	server *rig.Server
	dir    string
	env    []string
	issuer string
	record string
}

func newTerminal(t *testing.T) *terminal {
	s := rig.StartExample(t, "routes:", "sessions: {}\nroutes:")
	gatewayPort := s.Front(rig.Compiled)[0].Port
	s.Ports[site.EnvoyPort], s.Ports[site.TraefikPort] = gatewayPort, gatewayPort
	provider, dir, bin := lab.Unique(), t.TempDir(), t.TempDir()
	token := lab.Mint(claims{"sub": "42"})

	lab.Check(t, os.Mkdir(dir+"/data", 0o700))
	for name, content := range map[string]string{
		"token.jwt": token, "hmac.jwt": token, "jwt.secret": string(lab.Secrets["shop"]), "data/admin.key": lab.AdminKey, "data/gateway.key": lab.GatewayKey,
		// Init would look for the example's issuer, so it gets a token of one on loopback.
		"init.jwt":       lab.TokenSpec{Provider: provider, Key: "first"}.Sign(),
		"admin.password": "hush", "cases.yaml": lab.ReadFile(t, "../../config/examples/cases.yaml"),
		"ids.txt": "7f3a9c\n", "leavers.csv": "Employee ID,Name\n1007,Ada\n", "rescind.yaml": s.Read("rescind.yaml"),
		"envoy.yaml": lab.ReadFile(t, "../../config/examples/envoy.yaml"), "traefik.yaml": lab.ReadFile(t, "../../config/examples/traefik.yaml"),
	} {
		lab.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	lab.Check(t, os.CopyFS(dir+"/config", os.DirFS("../../config")))
	lab.Check(t, os.Symlink(rig.Binary, bin+"/rescind"))
	for _, name := range []string{"cat", "grep", "head", "mkdir", "mktemp", "openssl"} {
		lab.Check(t, os.Symlink(lab.Must(exec.LookPath(name)), filepath.Join(bin, name)))
	}
	return &terminal{
		server: s, dir: dir, issuer: lab.ProviderURL() + "/" + provider, record: s.Revoke(service.Request{Kind: "ban", Value: "mallory"}).ID,
		env: append([]string{
			"PATH=" + bin, "HOME=" + dir, "TMPDIR=" + dir, "ROOT=" + proc.Root(), "FAILURES=" + dir + "/failures",
			"CURL=" + lab.Must(exec.LookPath("curl")), "MAKE=" + lab.Must(exec.LookPath("make")), "RESCIND_SERVER=" + s.API.Server, "TOKEN=" + token,
		}, s.Env...),
	}
}

var (
	background  = regexp.MustCompile(`(?m) &( +#.*)?$`)
	anyServer   = regexp.MustCompile(`https?://[\w.-]+:(900[123]|8000|10000)\b`)
	initLine    = regexp.MustCompile(`(?m)^.*rescind init .*$`)
	issuerInDoc = regexp.MustCompile(`https://\S+`)
	recordID    = regexp.MustCompile(`\b[0-9a-f]{24}\b`)
)

// run points a script at the terminal's own servers, and runs it.
func (term *terminal) run(script string) error {
	script = strings.NewReplacer("https://app.example.com", "http://127.0.0.1:10000", "127.0.0.1:8088", "127.0.0.1:10000").Replace(script)
	script = term.server.Localise(anyServer.ReplaceAllString(background.ReplaceAllString(script, ""), "http://127.0.0.1:$1"))
	script = initLine.ReplaceAllStringFunc(script, func(line string) string {
		if strings.Contains(line, "--secret-file") {
			return line
		}
		return strings.NewReplacer("token.jwt", "init.jwt", "$TOKEN", "$(cat init.jwt)").Replace(issuerInDoc.ReplaceAllString(line, term.issuer))
	})
	script = recordID.ReplaceAllString(script, term.record)

	cmd := exec.Command("bash", "-c", lab.ReadFile(term.server.T, "manual.bash")+script)
	cmd.Dir, cmd.Env = term.dir, term.env
	printed, err := cmd.CombinedOutput()
	failures, _ := os.ReadFile(term.dir + "/failures")
	if _ = os.Remove(term.dir + "/failures"); err != nil || len(failures) > 0 {
		return fmt.Errorf("%s\nprinted:\n%s\nand failed: %s", script, printed, failures)
	}
	return nil
}
