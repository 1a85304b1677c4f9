package provider

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rescind/rescind/internal/record"
)

// Outcome says what has come of the calls for one write.
type Outcome struct {
	// State is one of package record's: ended, pending or failed.
	State   string `json:"state"`
	Problem string `json:"problem,omitempty"`
}

// Await waits for the calls that some records owe, until the context ends or one cannot be made
// for now. It returns nil if they ask for none.
func (c *Sender) Await(ctx context.Context, records []*record.Record) *Outcome {
	records = slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool { return r.ProviderState() == "" })
	if len(records) == 0 {
		return nil
	}
	for {
		c.mu.Lock()
		outcome, changed := c.outcomeLocked(records), c.changed
		c.mu.Unlock()
		if outcome.State != record.Pending || outcome.Problem != "" || ctx.Err() != nil {
			return outcome
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (c *Sender) outcomeLocked(records []*record.Record) *Outcome {
	outcome := &Outcome{State: record.Ended}
	for _, r := range records {
		switch e := c.open[r.Digest()]; {
		case e == nil:
		case e.ProviderState() == record.Failed:
			return &Outcome{record.Failed, e.Provider.Failure}
		default:
			outcome.State = record.Pending
			if l := c.lineLocked(r.Issuer); l != nil && time.Now().Before(l.pausedUntil) {
				outcome.Problem = l.problem
			}
		}
	}
	return outcome
}

// Status is how one issuer's provider is doing. The counts are the fleet's, and the problem is
// what this server met last, if that has not passed.
type Status struct {
	Pending       int       `json:"pending"`
	OldestPending time.Time `json:"oldest_pending,omitzero"`
	Problem       string    `json:"problem,omitempty"`
	// Failed counts the calls that were given up. LastFailure is why the latest was.
	Failed      int    `json:"failed"`
	LastFailure string `json:"last_failure,omitempty"`
}

// Status returns nil for an issuer that has no provider, and owes it nothing.
func (c *Sender) Status(issuer string) *Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status, lastFailed := &Status{}, int64(0)
	for _, e := range c.open {
		switch asked := time.UnixMilli(e.Provider.Asked).UTC(); {
		case e.Issuer != issuer:
		case e.ProviderState() == record.Failed:
			if status.Failed++; e.Provider.At > lastFailed {
				lastFailed, status.LastFailure = e.Provider.At, e.Provider.Failure
			}
		default:
			if status.Pending++; status.Pending == 1 || asked.Before(status.OldestPending) {
				status.OldestPending = asked
			}
		}
	}
	switch l := c.lineLocked(issuer); {
	case l == nil && status.Pending+status.Failed == 0:
		return nil
	case l == nil:
		status.Problem = "the policy no longer has a provider for this issuer"
	case status.Pending > 0:
		status.Problem = l.problem
	}
	return status
}

var (
	pendingCalls = prometheus.NewDesc("rescind_provider_pending", "Users and sessions that the identity provider has yet to end.", []string{"issuer"}, nil)
	failedCalls  = prometheus.NewDesc("rescind_provider_failed", "Records in force whose call to the identity provider was given up.", []string{"issuer"}, nil)
)

// Describe implements prometheus.Collector.
func (c *Sender) Describe(descs chan<- *prometheus.Desc) {
	descs <- pendingCalls
	descs <- failedCalls
}

// Collect implements prometheus.Collector.
func (c *Sender) Collect(samples chan<- prometheus.Metric) {
	for issuer := range c.with.Config().Issuers {
		if status := c.Status(issuer); status != nil {
			samples <- prometheus.MustNewConstMetric(pendingCalls, prometheus.GaugeValue, float64(status.Pending), issuer)
			samples <- prometheus.MustNewConstMetric(failedCalls, prometheus.GaugeValue, float64(status.Failed), issuer)
		}
	}
}
