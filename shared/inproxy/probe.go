package inproxy

import "github.com/rescind/rescind/shared/check"

// Probe answers for a middleware that is a readiness probe, since a proxy's own knows nothing of Rescind.
// It admits only the probe's path, so it cannot open an application if it is put on the wrong route.
func Probe(checker *check.Checker, path string) *check.Verdict {
	if path == "/rescind/ready" && checker.Ready() {
		return &check.Verdict{Allow: true}
	}
	return &check.Verdict{Reason: check.NotReady}
}
