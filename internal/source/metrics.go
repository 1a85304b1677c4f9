package source

import "github.com/prometheus/client_golang/prometheus"

var metrics = []struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(Health) float64
}{
	{describe("rescind_source_up", "0 if the source's last delivery or poll failed, and otherwise 1."), prometheus.GaugeValue, func(h Health) float64 {
		if h.State == failing {
			return 0
		}
		return 1
	}},
	{describe("rescind_source_last_event_timestamp_seconds", "When the source last delivered or changed something, or 0."), prometheus.GaugeValue,
		func(h Health) float64 { return float64(max(h.LastEvent.Unix(), 0)) }},
	{describe("rescind_source_changes_total", "Records that the source has changed."), prometheus.CounterValue, func(h Health) float64 { return float64(h.Changes) }},
	{describe("rescind_source_errors_total", "Refused deliveries and failed polls."), prometheus.CounterValue, func(h Health) float64 { return float64(h.Errors) }},
}

func describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"source", "type"}, nil)
}

// Describe implements prometheus.Collector.
func (ss *Sources) Describe(descs chan<- *prometheus.Desc) {
	for _, m := range metrics {
		descs <- m.desc
	}
}

// Collect implements prometheus.Collector.
func (ss *Sources) Collect(samples chan<- prometheus.Metric) {
	for _, h := range ss.Health(nil) {
		for _, m := range metrics {
			samples <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value(h), h.Name, string(h.Type))
		}
	}
}
