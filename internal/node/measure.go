package node

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/fleet"
	"github.com/rescind/rescind/internal/metrics"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/throttle"
)

// Count takes in what a gateway has done, and logs its sample of what shadow mode let through. The scope is that of its key.
func (n *Node) Count(gateway, gatewayType string, counts *check.Counts, scope *config.Scope) {
	const maxLogged = 20
	n.countByIssuer(counts, scope)
	for verdict, count := range n.with.Metrics.Count(gatewayType, counts) {
		n.with.Hub.Count(verdict, count)
		_, reason, _ := strings.Cut(verdict, " ")
		if remedy := check.Remedy(check.Reason(reason)); remedy != "" {
			n.remedies.Do(reason, func() { n.with.Log.Warn(remedy, "gateway", gateway, "reason", reason) })
		}
	}
	if counts.Dropped > 0 {
		n.with.Log.Error("a gateway has dropped logouts or other revocations that could not be stored", "gateway", gateway, "count", counts.Dropped)
	}
	for _, s := range counts.Shadowed[:min(len(counts.Shadowed), maxLogged)] {
		fields := []any{"gateway", gateway}
		if s.User != "" && n.IsReady() {
			if !n.config().Audit.LogUserIDs {
				s.User = n.with.Secret.Pseudonym(s.Issuer, s.User)
			}
			fields = append(fields, "user", audit.Shorten(s.User))
		}
		n.with.Log.Info("shadow mode admitted a request that would have been rejected", append(fields,
			"reason", audit.Shorten(string(s.Reason)), "method", audit.Shorten(s.Method), "host", audit.Shorten(s.Host), "section", audit.Shorten(s.Section))...)
	}
}

// countByIssuer serves only keys that are limited to issuers.
func (n *Node) countByIssuer(counts *check.Counts, scope *config.Scope) {
	c := n.config()
	if !slices.ContainsFunc(c.APIKeys, func(key config.APIKey) bool { return key.Scope != nil }) {
		return
	}
	for name, count := range counts.ByIssuer {
		issuer, verdict, _ := strings.Cut(name, " ")
		if _, known := c.Issuers[issuer]; known && scope.Has(issuer) && count > 0 && metrics.IsVerdict(verdict) {
			n.with.Hub.Count(metrics.OfIssuer+name, count)
		}
	}
}

func (n *Node) keepCounting(ctx context.Context) {
	var logged []string
	for ; ctx.Err() == nil; throttle.Sleep(ctx, time.Second) {
		problems := n.with.Checker.Problems()
		for _, problem := range problems {
			if !slices.Contains(logged, problem) {
				n.with.Log.Warn("a gateway's configuration has a problem", "problem", problem)
			}
		}
		logged = problems
		n.with.Metrics.Sample(time.Now(), n.with.Hub.Verdicts())
		n.Count(n.started.Name, "extauthz", n.with.Checker.TakeCounts(), nil)
	}
}

func (n *Node) addGauges() {
	m, started := n.with.Metrics, time.Now()
	m.Gauge("rescind_ready", "1 once the list is loaded.", func() float64 { return oneIf(n.IsReady()) })
	m.Gauge("rescind_records", "Records in memory, lifted ones too.", func() float64 { return float64(n.with.Checker.Len()) })
	m.Gauge("rescind_last_reload_ok", "0 if the policy file has been refused, and otherwise 1.", func() float64 {
		last := n.lastReload.Load()
		return oneIf(last == nil || len(last.Problems) == 0)
	})
	m.Gauge("rescind_feed_age_seconds", "The time since this server last proved that its list is current.", func() float64 {
		if until, loaded := n.with.Checker.FreshUntil(); loaded {
			return (n.with.Checker.Policy().StaleAfter - time.Until(until)).Seconds()
		}
		return time.Since(started).Seconds()
	})
	m.Gauge("rescind_gateways", "Gateways in the fleet, servers included.", func() float64 { return float64(len(n.knownGateways())) })
	m.Gauge("rescind_gateway_lag_seconds", "The greatest lag of any gateway in the fleet.", func() float64 {
		var lag int64
		for _, g := range n.knownGateways() {
			lag = max(lag, g.LagMillis)
		}
		return float64(lag) / 1000
	})
	m.Gauge("rescind_policy_versions", "Different policies in the fleet.", func() float64 {
		versions := map[string]bool{}
		for _, g := range n.knownGateways() {
			versions[g.PolicyVersion] = true
		}
		return float64(len(versions))
	})

	faults := prometheus.NewDesc("rescind_store_fault", "1 while the store cannot be used for this cause.", []string{"cause"}, nil)
	m.MustRegister(prometheus.CollectorFunc(func(samples chan<- prometheus.Metric) {
		fault := n.with.Store.Fault()
		for _, cause := range store.Causes {
			samples <- prometheus.MustNewConstMetric(faults, prometheus.GaugeValue, oneIf(fault != nil && fault.Cause == cause), string(cause))
		}
	}))

	ahead := prometheus.NewDesc("rescind_issuer_clock_ahead_seconds", "The most by which an issuer's tokens have lately arrived before their issue time.", []string{"issuer"}, nil)
	m.MustRegister(prometheus.CollectorFunc(func(samples chan<- prometheus.Metric) {
		for name := range n.config().Issuers {
			samples <- prometheus.MustNewConstMetric(ahead, prometheus.GaugeValue, n.with.Hub.Ahead(name).Seconds(), name)
		}
	}))

	fetches := prometheus.NewDesc("rescind_key_fetches_total", "Fetches of an issuer's keys.", []string{"issuer", "result"}, nil)
	m.MustRegister(prometheus.CollectorFunc(func(samples chan<- prometheus.Metric) {
		for name, issuer := range n.config().Issuers {
			if issuer.Endpoint == (config.KeyEndpoint{}) {
				continue
			}
			good, bad := n.keys.Fetches(issuer.Endpoint)
			samples <- prometheus.MustNewConstMetric(fetches, prometheus.CounterValue, float64(good), name, metrics.Result(true))
			samples <- prometheus.MustNewConstMetric(fetches, prometheus.CounterValue, float64(bad), name, metrics.Result(false))
		}
	}))
}

func (n *Node) knownGateways() []fleet.GatewayStatus {
	return slices.DeleteFunc(n.with.Hub.Gateways(nil, nil), func(g fleet.GatewayStatus) bool { return g.Type == fleet.Unknown })
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
