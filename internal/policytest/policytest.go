// Package policytest does the work of "rescind test": it holds a policy to a file of cases.
package policytest

import (
	"cmp"
	"net/url"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A Verdict is that of one request.
type Verdict struct {
	// Reason is "" if the request passes. With Shadow, it is admitted all the same.
	Reason check.Reason
	Shadow bool
}

const allow = "allow"

func (v Verdict) String() string {
	switch {
	case v.Reason == "":
		return allow
	case v.Shadow:
		return string(v.Reason) + " in shadow mode"
	}
	return string(v.Reason)
}

// A Result is that of one case.
type Result struct {
	Name        string
	Line        int
	Want, Got   Verdict
	Explanation *service.Explanation
}

// Run judges each case in a file by itself. If the file has mistakes, the error is a yamlfile.Problems.
func Run(path string, c *config.Config) (results []Result, err error) {
	// Tokens have their times in whole seconds.
	r := &runner{config: withTestKeys(c), now: time.Now().Truncate(time.Second)}
	reader := &yamlfile.Reader{Path: path, Kind: "test file", Needs: "cases", IfAbsent: "docs/testing.md shows how to write one"}
	err = reader.Read(func(top yamlfile.Value) {
		f := top.Fields()
		defer f.Done()
		if !f.Get("cases").Present() {
			f.Get("cases").Fail("is missing")
		}
		results = yamlfile.Each(f.Get("cases"), r.run)
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

type runner struct {
	config *config.Config
	now    time.Time
}

func (r *runner) run(v yamlfile.Value) Result {
	f := v.Fields()
	defer f.Done()
	result := Result{Name: f.Get("name").Text(), Line: v.Line(), Want: readVerdict(f)}
	question := readRequest(f)
	issuer := cmp.Or(r.readIssuer(f.Get("issuer"), hostOf(question), f.Get("claims").Present()), &policy.Issuer{})
	if claims := f.Get("claims"); claims.Present() && issuer.Name != "" {
		question.Token = r.mint(claims, issuer)
	}

	simulation, err := service.Simulate(r.config)
	if err != nil {
		v.Fail("%v", err)
		return result
	}
	for _, item := range f.Get("revocations").List() {
		request := readRevocation(item, issuer.Name, question.Token)
		if v.FileHasProblems() {
			continue // The request may be only half read.
		}
		// It is a second old, so that a token of now is a later login.
		if err := simulation.Revoke(request, r.now.Add(-time.Second)); err != nil {
			item.Fail("%v", err)
		}
	}
	if result.Explanation, err = simulation.Explain(question, r.now); err != nil {
		f.Get("request").Fail("%v", err)
		return result
	}
	result.Got = Verdict{Reason: result.Explanation.Reason, Shadow: result.Explanation.Shadow}
	return result
}

func readVerdict(f *yamlfile.Fields) Verdict {
	expect, shadow := f.Get("expect"), f.Get("shadow")
	expect.Text()
	want := Verdict{Reason: yamlfile.OneOf(expect, "", append([]check.Reason{allow}, service.ExplainedReasons()...)...), Shadow: shadow.BoolOr(false)}
	if want.Reason != allow {
		return want
	}
	if want.Shadow {
		shadow.Fail("needs the reason that shadow mode would log, in expect")
	}
	return Verdict{}
}

func readRequest(f *yamlfile.Fields) service.Question {
	question := service.Question{Headers: map[string]string{}}
	request := f.Get("request")
	question.Method, question.Path = request.RequestLine(request.Text())
	headers := f.Get("headers").Fields()
	for _, name := range headers.Names {
		if question.Headers[name] = headers.Get(name).Text(); strings.EqualFold(name, "Host") {
			question.Host = question.Headers[name]
		}
	}
	return question
}

func hostOf(question service.Question) string {
	if u, err := url.Parse(question.Path); err == nil && question.Host == "" {
		return u.Host
	}
	return question.Host
}

// readRevocation takes the case's issuer and token, for a revocation that names none.
func readRevocation(v yamlfile.Value, issuer, token string) service.Request {
	f := v.Fields()
	defer f.Done()
	text := func(name string) string { return f.Get(name).TextOr("") }
	request := service.Request{
		Kind: service.TypedKind(f.Get("kind").Text()), Issuer: f.Get("issuer").TextOr(issuer), Claim: text("claim"), By: text("by"), Reason: text("reason"),
		Value: service.Text(text("value")), Version: service.Text(text("version")), Before: service.Text(text("before")), Until: service.Text(text("until")),
	}
	if request.Kind == revocation.Token && request.Value == "" {
		request.Token = token
	}
	return request
}
