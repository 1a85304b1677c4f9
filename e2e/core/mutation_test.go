package core

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/proc"
)

// Each mutation breaks one condition that a cached admission, or the end of an open request, rests on.
var mutations = []struct{ name, file, old, new string }{
	{"a stale list", "check/check.go", "now > s.freshUntil || ", ""},
	{"the gateway's own auth", "check/check.go", ` || r.Auth != ""`, ""},
	{"another route", "check/check.go", "rule != nil && rule.Ordinary", "rule != nil"},
	{"a bad path", "check/check.go", "rule != nil && rule.Ordinary", "rule == nil || rule.Ordinary"},
	{"a reserved header", "check/check.go", "reservedIn(r.Header, rules.reserved) != nil", "false"},
	{"another network", "internal/find/key.go", "if spec.byPeer {", "if false {"},
	{"another header", "internal/find/key.go", "range spec.headers", "range spec.headers[:1]"},
	{"another cookie", "internal/find/key.go", "key += relevantCookies(spec, cookies)", ""},
	{"another query", "internal/find/key.go", "key += query", ""},
	{"an earlier generation", "internal/cache/cache.go", "e.Generation != generation || now", "now"},
	{"an earlier time", "internal/cache/cache.go", " || now < e.from", ""},
	{"the last moment", "internal/cache/cache.go", "now >= e.until", "now > e.until"},
	{"expiry", "check/tokens.go", "earliest(entry.Token.ValidUntil, entry.Token.RenewAt)", "entry.Token.RenewAt"},
	{"the renewal timeout", "check/tokens.go", "earliest(entry.Token.ValidUntil, entry.Token.RenewAt)", "entry.Token.ValidUntil"},
	{"the next sighting", "check/tokens.go", "earliest(nextReport, ", "earliest(revocation.Forever, "},
	{"a route's own places", "check/tokens.go", "if rule.Ordinary && ", "if "},
	{"a second token", "check/tokens.go", " && len(candidates) == 1 && len(passed) == 1", " && len(passed) > 0"},
	{"a token that needed leniency", "check/tokens.go", "if candidate.Lenient {\n\t\t// The", "if false {\n\t\t// The"},
	{"a new policy", "check/checker.go", "s.generation = generations.Add(1)", ""},
	{"requests under a new policy", "check/checker.go", "c.endRejectedRequests(c.current.Load().(*state).registries(), &listChange{wide: true})", ""},
	{"an eviction", "check/evict.go", "c.cache.Remove(entry)", ""},
	{"a new claim", "check/evict.go", "change.wide = true", ""},
	{"a wide record", "check/evict.go", "next.wide[entry.Digest]", "false"},
	{"a snapshot", "check/evict.go", "change.buckets[bucket] = true", "_ = bucket"},
	{"a wide record in a snapshot", "check/evict.go", "change.buckets[revocation.BucketOf(digest)]", "len(digest) == 0"},
	{"requests after a change", "check/evict.go", "c.endRejectedRequests(next.registries(), change)", ""},
	{"a change before the hold", "check/hold.go", "c.current.Load().(*state) != judged", "false"},
	{"requests after a wide change", "check/evict.go", "return change.wide", "return false"},
	{"a held token's probes", "check/hold.go", "t = t.WithProbesFor(s.policy, s.qualifiers)", ""},
	{"Guard's hold", "check/guard.go", "hold(c, s, open, request)", ""},
	{"requests in shadow mode", "check/hold.go", "rule.Shadow || ", ""},
	{"requests on a stale list", "check/hold.go", " && now <= s.freshUntil", ""},
	{"requests that may be stale", "check/hold.go", " || (rule.AllowStale && !revoked)", ""},
	{"revoked requests that may be stale", "check/hold.go", "rule.AllowStale && !revoked", "rule.AllowStale"},
	{"Guard's identity", "check/guard.go", "[]string{header.Value}", "nil"},
}

const modelTest = "TestCachedAdmissionsAndOpenRequestsAgreeWithAFreshChecker"

// runModel returns what the model's test prints if one file of the core is edited.
func runModel(t *testing.T, name string, edits ...string) string {
	file, dir := filepath.Join(proc.Root(), "shared", name), t.TempDir()
	mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	lab.Check(t, os.WriteFile(mutant, []byte(lab.Must(proc.Variant(file, edits...))), 0o600))
	lab.Check(t, os.WriteFile(overlay, lab.Must(json.Marshal(claims{"Replace": claims{file: mutant}})), 0o600))
	cmd := exec.Command("go", "test", "-overlay", overlay, "-vet=off", "-v", "-run", modelTest, "./shared/check")
	cmd.Dir = proc.Root()
	printed, _ := cmd.CombinedOutput()
	return string(printed)
}

func TestTheModelOfTheCoreNoticesEachBrokenCondition(t *testing.T) {
	if printed := runModel(t, "check/check.go"); !strings.Contains(printed, "--- PASS: "+modelTest) {
		t.Fatalf("the model fails with nothing broken:\n%s", printed)
	}
	for _, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			if printed := runModel(t, m.file, m.old, m.new); !strings.Contains(printed, "--- FAIL: "+modelTest) || strings.Contains(printed, "too few") {
				t.Errorf("the model did not notice:\n%s", printed)
			}
		})
	}
}
