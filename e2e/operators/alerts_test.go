package operators

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
	"github.com/rescind/rescind/internal/lab/proc"
	"github.com/rescind/rescind/internal/service"
)

const (
	alertsFile    = "../../config/examples/prometheus-alerts.yaml"
	dashboardFile = "../../config/examples/grafana-dashboard.json"
)

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	path, err := proc.Tool("promtool")
	lab.Check(t, err)
	cmd := exec.Command(path, args...)
	cmd.Stdin = strings.NewReader(input)
	if printed, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, printed)
	}
}

func TestTheAlertsFireWhenTheyShouldAndNotOtherwise(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", alertsFile)
	promtool(t, "", "test", "rules", "alerts_test.yaml")
	cases := lab.ReadFile(t, "alerts_test.yaml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(lab.ReadFile(t, alertsFile), -1) {
		if !strings.Contains(cases, `alertname="`+alert[1]+`"`) {
			t.Errorf("no case makes %s fire", alert[1])
		}
	}
}

func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	lab.Check(t, json.Unmarshal([]byte(lab.ReadFile(t, dashboardFile)), &dashboard))
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

func TestTheDashboardsQueriesParse(t *testing.T) {
	t.Parallel()
	rules := "groups:\n  - name: dashboard\n    rules:\n"
	for i, query := range dashboardQueries(t) {
		rules += fmt.Sprintf("      - {record: query%d, expr: %q}\n", i, query)
	}
	file := filepath.Join(t.TempDir(), "rules.yaml")
	lab.Check(t, os.WriteFile(file, []byte(rules), 0o600))
	promtool(t, "", "check", "rules", file)
}

// fullScrape gives a server some of everything to count.
func fullScrape(t *testing.T) (scrape string) {
	t.Helper()
	r := &receiver{port: proc.FreePort()}
	r.start(t)
	s := rig.StartExample(t, append(r.edit("min_risk: LOW_RISK"),
		"issuers:\n", "sources:\n  - {name: idp, type: oidc_backchannel, issuer: shop, client_ids: [web]}\n"+
			"issuers:\n  - {name: oidc, issuer: '"+lab.ProviderURL()+"/"+lab.Unique()+"'}\n",
		"api_keys:\n", "teams: [{name: unborn, file: unborn/missing.yaml, hosts: [unborn.example.com]}]\napi_keys:\n",
		"leeway: 30s", "provider: {user: {url: 'http://127.0.0.1:8080/{user}'}}",
		"{path: /login, auth: none}", "{path: /trial, mode: shadow}")...)
	gateways, token := s.Front(rig.Envoy), lab.Mint(nil)
	s.Revoke(service.Request{Kind: "ban", Issuer: "shop", Value: "mallory"})
	s.Revoke(operator.ByToken(token))
	rig.Expect(t, gateways, token, "token_revoked")
	gateways[0].Want(gateways[0].Get("/trial", token), "allow")
	lab.Await(t, "the counts", func() bool {
		scrape = lab.Send("GET", s.API.Server+"/metrics", "", "").Body
		return strings.Contains(scrape, `verdict="shadow"} 1`)
	})
	return scrape
}

var (
	metricUse = regexp.MustCompile(`(rescind_\w+)(?:\{([^}]*)\})?`)
	labelUse  = regexp.MustCompile(`(\w+)(!?=~?)"([^"]*)"`)
	grouping  = regexp.MustCompile(`by \(([^)]*)\) \(\w+\((rescind_\w+)`)
)

func TestTheAlertsTheDashboardAndTheManualUseRealMetrics(t *testing.T) {
	t.Parallel()
	scrape := fullScrape(t)
	promtool(t, scrape, "check", "metrics")
	// has reports whether a sample of the metric has this among its labels.
	has := func(metric, label string) bool {
		return regexp.MustCompile(`(?m)^` + metric + `(_count)?\b(.*[{,])?` + regexp.QuoteMeta(label)).MatchString(scrape)
	}
	addedByPrometheus := []string{"job", "instance"}

	manual := lab.ReadFile(t, "../../docs/metrics.md")
	all := strings.Join(append(dashboardQueries(t), lab.ReadFile(t, alertsFile), manual), "\n")
	for _, use := range metricUse.FindAllStringSubmatch(all+metricUse.FindString(lab.ReadFile(t, dashboardFile)), -1) {
		if !has(use[1], "") {
			t.Errorf("there is no metric %s", use[1])
		}
		for _, label := range labelUse.FindAllStringSubmatch(use[2], -1) {
			want := label[1] + `="`
			if !strings.HasSuffix(label[2], "~") {
				want += label[3] + `"`
			}
			if !slices.Contains(addedByPrometheus, label[1]) && !has(use[1], want) {
				t.Errorf("%s never has %s", use[1], want)
			}
		}
	}
	for _, use := range grouping.FindAllStringSubmatch(all, -1) {
		for label := range strings.SplitSeq(use[1], ", ") {
			if !slices.Contains(addedByPrometheus, label) && !has(use[2], label+"=") {
				t.Errorf("%s has no label %s", use[2], label)
			}
		}
	}

	for _, family := range regexp.MustCompile(`# TYPE (rescind_\w+)`).FindAllStringSubmatch(scrape, -1) {
		row := regexp.MustCompile("\\| `" + family[1] + "` \\|([^|]*)").FindStringSubmatch(manual)
		if row == nil {
			t.Errorf("the manual lacks %s", family[1])
			continue
		}
		var labels []string
		sample := regexp.MustCompile(`(?m)^` + family[1] + `(_count)?\b.*`).FindString(scrape)
		for _, label := range labelUse.FindAllStringSubmatch(sample, -1) {
			labels = append(labels, label[1])
		}
		if listed := regexp.MustCompile(`\w+`).FindAllString(row[1], -1); !slices.Equal(slices.Sorted(slices.Values(listed)), labels) {
			t.Errorf("%s has the labels %v, and the manual says %v", family[1], labels, listed)
		}
	}
}
