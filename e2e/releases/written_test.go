package releases

import (
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
)

func TestWhatAnOldServerStoredOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		for _, f := range storeKinds {
			policy := fixtures[old.level].policy()
			s, save := f.open(t, old.binary, policy, nil)
			want := fixtures[old.level].fill(old, s)
			s.MustRun("export", "backup.jsonl")
			upgraded, _ := f.open(t, today().binary, policy, []byte(save()))
			expectWhole(upgraded, want)

			restored, _ := f.open(t, today().binary, policy, nil)
			restored.MustRun("import", s.Path("backup.jsonl"))
			_, was, _ := strings.Cut(s.Read("backup.jsonl"), "\n") // The first line has the time.
			if _, is, _ := strings.Cut(restored.MustRun("export"), "\n"); is != was {
				t.Errorf("%s: the export was\n%s\nand is\n%s", f.name, was, is)
			}
			gateways := restored.Front(rig.Envoy)
			for token, outcome := range want.Outcomes {
				rig.Expect(t, gateways, token, outcome)
			}
		}
	})
}

func TestOldPoliciesStayValid(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		for _, policy := range []string{"config/examples/rescind.yaml", "config/examples/rescind-redis.yaml", "testdata/policy.yaml"} {
			s := old.server(t, policy)
			s.Binary, s.Env = today().binary, append(s.Env, "REDIS_URL=redis://127.0.0.1:1")
			s.MustRun("validate")
		}
	})
}

func TestWhatAnOldInitWroteRunsOnANewServer(t *testing.T) {
	eachRelease(t, func(t *testing.T, old release) {
		s, token := rig.Newcomer(t, old.binary), lab.Mint(nil)
		s.Write("secret", string(lab.Secrets["shop"]))
		s.MustRun("init", token, "--secret-file", "secret")
		s.Write("rescind.yaml", s.Localise(s.Read("rescind.yaml")))
		s.Binary, s.API.Key = today().binary, strings.TrimSpace(s.Read("data/admin.key"))
		s.Start()
		revokesEverywhere(t, s, old.front(s, rig.Envoy), 1)

		// Scripts may have the old command line for a while yet.
		s.Binary = old.binary
		if printed := s.MustRun("revoke", "token", token, "--key", s.API.Key); !strings.Contains(printed, "confirmed by 1 of 1") {
			t.Error(printed)
		}
	})
}

// Only the first release stored a pasted token as it was given.
func TestATokenThatAnOldReleaseStoredIsHiddenAndRevoked(t *testing.T) {
	eachReleaseBelow(t, 1, func(t *testing.T, old release) {
		s, token := old.server(t, "config/examples/rescind.yaml"), lab.Mint(nil)
		s.Start()
		s.MustRun("revoke", "token", "Authorization: Bearer "+token)
		s.MustRun("revoke", "ban", "token="+token, "--metadata", "seen="+token)
		s.MustRun("export", "backup.jsonl")
		lab.Check(t, s.Stop())
		s.Binary = today().binary
		restored := today().server(t, "config/examples/rescind.yaml")
		rig.StartAll(s, restored)
		restored.MustRun("import", s.Path("backup.jsonl"))

		for _, each := range []*rig.Server{s, restored} {
			rig.ExpectSoon(t, each.Front(rig.Envoy), "/orders", token, "token_revoked")
			shown := each.MustRun("list", "--json") + each.MustRun("audit", "--json") + each.MustRun("export")
			if strings.Contains(shown, "eyJ") || !strings.Contains(shown, "a token, not shown") {
				t.Error(shown)
			}
		}
	})
}
