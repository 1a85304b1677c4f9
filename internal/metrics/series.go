package metrics

import (
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/check"
)

// Prometheus sees an increase only between two samples. So every series that can be foreseen
// starts at zero, or rate() would miss its first event.

var gatewayTypes = []string{"extauthz", "traefik", "envoy"}

// verdictReasons lists every check.Reason.
var verdictReasons = []check.Reason{
	check.Missing, check.Malformed, check.TokenTooLarge, check.BadSignature, check.WrongIssuer, check.WrongAudience, check.WrongType, check.WrongClaims,
	check.Expired, check.NotYetValid, check.TooOld, check.MissingIssuedAt, check.SessionExpired, check.RefreshRequired,
	check.TokenRevoked, check.SessionRevoked, check.UserRevoked, check.OldVersion, check.Banned, check.ClaimRevoked, check.IssuerRevoked, check.SigningKeyRevoked,
	check.BadPath, check.BadHost, check.AmbiguousToken, check.ForbiddenHeader, check.BadCheck,
	check.StepUpRequired, check.InsufficientScope, check.CrossSite, check.BadBody, check.BodyTooLarge, check.CannotSeeReply,
	check.NotStored, check.NotReady, check.Stale, check.KeysUnavailable,
}

// IsVerdict reports whether a name in check.Counts is one that this release has.
func IsVerdict(name string) bool {
	outcome, reason, _ := strings.Cut(name, " ")
	return name == "allow" || ((outcome == "deny" || outcome == "shadow") && slices.Contains(verdictReasons, check.Reason(reason)))
}

// startFixedSeries starts the series that do not depend on the policy.
func (m *Metrics) startFixedSeries() {
	for _, gatewayType := range gatewayTypes {
		m.checks.WithLabelValues(gatewayType)
		m.verdicts.WithLabelValues(gatewayType, "allow", "")
		m.verdicts.WithLabelValues(gatewayType, "answer", "")
		for _, reason := range verdictReasons {
			m.verdicts.WithLabelValues(gatewayType, "deny", string(reason))
			m.verdicts.WithLabelValues(gatewayType, "shadow", string(reason))
		}
	}
	for _, kind := range m.with.Kinds {
		for _, reason := range config.Reasons {
			m.Revocations.WithLabelValues(string(kind), reason)
		}
	}
	for _, result := range []string{"confirmed", "unconfirmed", "nobody_named", "outcome_unknown"} {
		m.OnSuccess.WithLabelValues(result)
	}
	m.Reloads.WithLabelValues(Result(true))
	m.Reloads.WithLabelValues(Result(false))
}

// attempts counts results for things that the policy names. A reload can add a name, so its series start at each scrape.
type attempts struct {
	*prometheus.CounterVec
	names func() []string
}

// Collect implements prometheus.Collector.
func (a attempts) Collect(samples chan<- prometheus.Metric) {
	for _, name := range a.names() {
		a.WithLabelValues(name, Result(true))
		a.WithLabelValues(name, Result(false))
	}
	a.CounterVec.Collect(samples)
}

// newAttempts registers a counter whose labels are the given one and "result".
func (m *Metrics) newAttempts(name, help, label string, names func() []string) *prometheus.CounterVec {
	counter := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label, "result"})
	m.MustRegister(attempts{counter, names})
	return counter
}

func (m *Metrics) webhookNames() (names []string) {
	for _, hook := range m.with.Config().Webhooks {
		names = append(names, hook.Name)
	}
	return names
}

func (m *Metrics) issuersWithProvider() (names []string) {
	for name, issuer := range m.with.Config().Issuers {
		if issuer.Provider != nil {
			names = append(names, name)
		}
	}
	return names
}
