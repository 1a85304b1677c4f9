package proof

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/paste"
)

// An Outcome is that of one event.
type Outcome string

// The outcomes.
const (
	Passed  Outcome = "pass"
	Failed  Outcome = "fail"
	Skipped Outcome = "skipped"
)

// A Result is one row of a report.
type Result struct {
	Event string `json:"event"`
	// ASVS is the requirement of OWASP ASVS 5.0 that the event bears on, if any.
	ASVS    string  `json:"asvs,omitempty"`
	Outcome Outcome `json:"result"`
	// OldToken is what a token from before the event got, and Afterwards what has worked since.
	OldToken   string `json:"old_token,omitempty"`
	Afterwards string `json:"afterwards,omitempty"`
	// Problem says why the event has failed, or was skipped.
	Problem string  `json:"problem,omitempty"`
	Seconds float64 `json:"seconds"`
}

// A Report is the evidence of one run.
type Report struct {
	URL     string    `json:"url"`
	Started time.Time `json:"started"`
	// Passed is set if some event has passed, and none has failed.
	Passed  bool     `json:"passed"`
	Results []Result `json:"events"`
}

func newReport(target string) *Report {
	return &Report{URL: ShowURL(target), Started: time.Now().UTC().Truncate(time.Second)}
}

// ShowURL leaves out the parts that may hold a secret.
func ShowURL(target string) string {
	u, err := url.Parse(target)
	if err != nil {
		return "(not a URL)"
	}
	return u.Scheme + "://" + u.Host + paste.Redact(u.EscapedPath())
}

// try adds a result, which work fills in. Work that was interrupted has shown nothing, and counts as skipped.
func (r *Report) try(result Result, work func(*Result) error) {
	start := time.Now()
	result.Outcome = Passed
	if err := work(&result); errors.Is(err, errInterrupted) {
		result = Result{Event: result.Event, ASVS: result.ASVS, Outcome: Skipped, Problem: errInterrupted.Error()}
	} else if err != nil {
		result.Outcome, result.Problem = Failed, err.Error()
	}
	result.Seconds = float64(time.Since(start).Milliseconds()) / 1000
	r.add(result)
}

func (r *Report) add(result Result) {
	r.Results = append(r.Results, result)
	r.Passed = r.Events(Passed) != nil && r.Events(Failed) == nil
}

// Events names those with an outcome.
func (r *Report) Events(outcome Outcome) (names []string) {
	for _, result := range r.Results {
		if result.Outcome == outcome {
			names = append(names, result.Event)
		}
	}
	return names
}

type junitSuite struct {
	Name      string      `xml:"name,attr"`
	Tests     int         `xml:"tests,attr"`
	Failures  int         `xml:"failures,attr"`
	Errors    int         `xml:"errors,attr"`
	Skipped   int         `xml:"skipped,attr"`
	Time      float64     `xml:"time,attr"`
	Timestamp string      `xml:"timestamp,attr"`
	Cases     []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Time    float64       `xml:"time,attr"`
	Failure *junitMessage `xml:"failure"`
	Skipped *junitMessage `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitMessage struct {
	Message string `xml:"message,attr"`
}

// WriteJUnit writes the report as the XML that pipelines show.
func (r *Report) WriteJUnit(w io.Writer) error {
	suite := junitSuite{
		Name: "rescind prove " + r.URL, Timestamp: r.Started.Format("2006-01-02T15:04:05"),
		Tests: len(r.Results), Failures: len(r.Events(Failed)), Skipped: len(r.Events(Skipped)),
	}
	var total time.Duration
	for _, result := range r.Results {
		c := junitCase{Name: result.Event, Class: strings.TrimSuffix("rescind.ASVS_"+strings.ReplaceAll(result.ASVS, ".", "_"), ".ASVS_"), Time: result.Seconds}
		switch result.Outcome {
		case Failed:
			c.Failure = &junitMessage{result.Problem}
		case Skipped:
			c.Skipped = &junitMessage{result.Problem}
		case Passed:
			c.Output = fmt.Sprintf("Old token: %s. Afterwards: %s.", cmp.Or(result.OldToken, "not tried"), result.Afterwards)
		}
		suite.Cases, total = append(suite.Cases, c), total+time.Duration(result.Seconds*float64(time.Second))
	}
	suite.Time = total.Round(time.Millisecond).Seconds()
	encoded, err := xml.MarshalIndent(struct {
		XMLName xml.Name   `xml:"testsuites"`
		Suite   junitSuite `xml:"testsuite"`
	}{Suite: suite}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, encoded)
	}
	return err
}
