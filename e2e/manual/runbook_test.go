package manual

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

const runbook = "../../docs/incidents.md"

// An incident is the state that one entry of the runbook finds.
type incident struct {
	*rig.Server
	gateways []*rig.Gateway
	issuer   string
	// token is alice's, and in use.
	token string
	env   []string
	// before runs ahead of the entry's block of commands with that number.
	before map[int]func()
	// write is the last id that a command has printed.
	write string
}

func (in *incident) sign(key string, differences claims) string {
	return lab.TokenSpec{Provider: in.issuer, Key: key, Claims: differences}.Sign()
}

var incidents = map[string]func(*incident){
	"A token has leaked": func(in *incident) {
		in.Write("leak.txt", "curl 'https://app.example.com/orders' \\\r\n  -H 'authorization: Bearer "+in.token+"' \\\r\n  --compressed")
	},
	"An account has been taken over": func(*incident) {},
	"You have a list of accounts": func(in *incident) {
		in.Write("phished.csv", "\ufeffName;Email;Reason\r\nAlice;alice@example.com;Clicked the link\r\nBob;bob@example.com;\r\n")
	},
	"A signing key has leaked": func(in *incident) {
		lab.ProviderNamed(in.issuer).Publish("first", "second")
		in.env = append(in.env, "NEW_TOKEN="+in.sign("second", nil))
	},
	"One of Rescind's API keys has leaked": func(in *incident) {
		in.MustRun("revoke", "ban", "42", "--key", "the-key-of-ci")
		in.env = append(in.env, "LEAKED_KEY=the-key-of-ci")
		in.before[1] = func() { lab.Await(in.T, "the reload", func() bool { return in.Status().LastReload != nil }) }
	},
	"You have revoked the wrong thing": func(in *incident) {
		in.env = append(in.env, "STOLEN_TOKEN="+in.sign("first", claims{"iat": time.Now().Unix() - 7200}))
		in.MustRun("revoke", "issuer", "shop", "--before", "1h ago")
		in.MustRun("revoke", "issuer", "shop")
		rig.Expect(in.T, in.gateways, in.token, "issuer_revoked")
	},
	"Rescind itself is down": func(in *incident) {
		stolen := in.sign("first", nil)
		in.env = append(in.env, "STOLEN_TOKEN="+stolen)
		in.Revoke(operator.ByToken(stolen))
		in.Kill()
		in.before[1] = func() {
			rig.Expect(in.T, in.gateways[:1], in.token, "unavailable")
			rig.Expect(in.T, in.gateways[1:], in.token, "allow")
			rig.Expect(in.T, in.gateways[1:], stolen, "token_revoked")
			in.Start()
			rig.ExpectSoon(in.T, in.gateways, "/orders", in.token, "allow")
		}
	},
}

func TestEachEntryOfTheRunbookWorksAsWritten(t *testing.T) {
	t.Parallel()
	entries := strings.Split(lab.ReadFile(t, runbook), "\n## ")
	if len(entries)-1 != len(incidents) {
		t.Fatalf("there are %d entries", len(entries)-1)
	}
	for _, entry := range entries[1:] {
		title, _, _ := strings.Cut(entry, "\n")
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			in := newIncident(t)
			bystander := in.sign("first", nil)
			incidents[title](in)
			in.follow(fencedBlock.FindStringSubmatch(entries[0])[2], fencedBlock.FindAllStringSubmatch(entry, -1))
			if !strings.Contains(title, "signing key") {
				rig.Expect(t, in.gateways, bystander, "allow")
			}
		})
	}
}

func newIncident(t *testing.T) *incident {
	in := &incident{issuer: lab.Unique(), before: map[int]func(){}}
	in.Server = rig.NewServer(t, "config/examples/rescind.yaml", "issuer: https://id.example.com", "issuer: ${PROVIDER}/"+in.issuer, `secret: "${SHOP_SECRET}"`, "",
		"api_keys:\n", "api_keys:\n  - {name: ci, role: writer, key_file: ci.key}\n")
	in.Write("ci.key", "the-key-of-ci")
	in.Start()
	in.Write("data/admin.key", lab.AdminKey)
	in.gateways, in.token = in.Front(rig.BothGateways()...), in.sign("first", claims{"sub": "42", "email": "Alice@Example.com"})
	rig.Expect(t, in.gateways, in.token, "allow")
	in.env = []string{"TOKEN=" + in.token, "RESCIND_SERVER=" + in.API.Server, "PATH=" + filepath.Dir(rig.Binary) + ":/usr/bin:/bin"}
	return in
}

var (
	writeID = regexp.MustCompile(`\bw[\da-z]{16}\b`)
	hexID   = regexp.MustCompile(`\b[\da-f]{16,24}\b`)
)

// follow runs each block of commands, and holds it to the block of text after it, if there is one.
func (in *incident) follow(preamble string, blocks [][]string) {
	step := 0
	for i, block := range blocks {
		if block[1] != "sh" {
			continue
		}
		if prepare := in.before[step]; prepare != nil {
			prepare()
		}
		step++
		want, gateways := "", in.gateways
		if i+1 < len(blocks) && blocks[i+1][1] == "text" {
			want = blocks[i+1][2]
		}
		if !strings.Contains(block[2], "try ") {
			gateways = gateways[:1]
		}
		for _, g := range gateways {
			script := strings.Replace(preamble, "https://app.example.com", g.URL(""), 1) + writeID.ReplaceAllString(block[2], in.write)
			cmd := exec.Command("bash", "-euo", "pipefail", "-c", script)
			cmd.Dir, cmd.Env = in.Dir, in.env
			printed, err := cmd.CombinedOutput()
			if err != nil || !hasLines(string(printed), want) {
				in.T.Fatalf("%s through %s: %v\ngot:\n%s\nwant:\n%s", block[2], g.Name, err, printed, want)
			}
			in.write = writeID.FindString(string(printed) + " " + in.write)
		}
	}
}

// hasLines reports whether lines of the text start with the wanted ones, in order. Ids and spacing may differ.
func hasLines(text, wanted string) bool {
	plain := func(line string) string {
		return strings.Join(strings.Fields(writeID.ReplaceAllString(hexID.ReplaceAllString(line, "ID"), "ID")), " ")
	}
	lines := strings.Split(text, "\n")
	for want := range strings.Lines(wanted) {
		i := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(plain(line), plain(want)) })
		if i < 0 {
			return false
		}
		lines = lines[i+1:]
	}
	return true
}
