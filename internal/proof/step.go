package proof

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/internal/yamlfile"
)

// A step is a request, a mail to wait for, or something to ask of the operator.
type step struct {
	line int

	method        string
	target        text
	headers, form map[string]text
	// json is nil, or data whose texts are of the type text.
	json any
	// statuses mean success. Without any, all of 2xx do.
	statuses []int

	mail, ask text

	// used names the values that go into it.
	used  []string
	taken []take
}

type steps []*step

func (all steps) uses(name string) bool {
	return slices.ContainsFunc(all, func(s *step) bool { return slices.Contains(s.used, name) })
}

func (all steps) takes(name string) bool {
	return slices.Contains(all.takenNames(), name)
}

func (all steps) takenNames() (names []string) {
	for _, s := range all {
		for _, t := range s.taken {
			names = append(names, t.name)
		}
	}
	return names
}

func (all steps) usesAnyOf(earlier steps) bool {
	return slices.ContainsFunc(earlier.takenNames(), all.uses)
}

// makesID is false for a request that only looks an id up.
func (s *step) makesID() bool {
	return s.method != http.MethodGet && steps{s}.takes("id")
}

func (s *step) String() string {
	what := s.method + " " + s.target.String()
	if s.mail != "" {
		what = "the mail"
	} else if s.ask != "" {
		what = "the question"
	}
	return fmt.Sprintf("%s (line %d)", what, s.line)
}

// readSteps adds what each step takes to the scope.
func (known *scope) readSteps(v yamlfile.Value) steps {
	return yamlfile.Each(v, func(v yamlfile.Value) *step {
		s, f := &step{line: v.Line()}, v.Fields()
		defer f.Done()
		request, mail, ask := f.Get("request"), f.Get("mail"), f.Get("ask")
		switch {
		case mail.Present() && !request.Present() && !ask.Present():
			s.mail, s.taken = known.readPublicText(mail, s), readTakes(f.Get("take"), true)
		case ask.Present() && !request.Present() && !mail.Present():
			s.ask = known.readPublicText(ask, s)
		default:
			if mail.Present() || ask.Present() {
				v.Fail("must have only one of request, mail and ask")
			}
			known.readRequest(f, s)
			s.taken = readTakes(f.Get("take"), false)
		}
		known.add(steps{s}.takenNames()...)
		return s
	})
}

// readPublicText reads one that is shown to the operator.
func (known *scope) readPublicText(v yamlfile.Value, s *step) text {
	t := known.readText(v, s)
	if slices.ContainsFunc(s.used, func(name string) bool { return name != "user" && name != "id" }) {
		v.Fail("is printed, so it may use only ${user} and ${id}")
	}
	return t
}

var (
	targetStart = regexp.MustCompile(`^(/|https?://|\$\{)`)
	headerName  = regexp.MustCompile(`^[\w.-]+$`)
)

func (known *scope) readRequest(f *yamlfile.Fields, s *step) {
	texts := func(v yamlfile.Value) map[string]text {
		all, f := map[string]text{}, v.Fields()
		for _, name := range f.Names {
			all[name] = known.readText(f.Get(name), s)
		}
		return all
	}
	request := f.Get("request")
	method, target := request.RequestLine(string(known.readText(request, s)))
	s.method, s.target, s.headers, s.form = method, text(target), texts(f.Get("headers")), texts(f.Get("form"))
	if !targetStart.MatchString(s.target.String()) {
		request.Fail("must have a path that starts with /, or a whole URL")
	}
	for name := range s.headers {
		if !headerName.MatchString(name) {
			f.Get("headers").Fail("has %q, which is not a header's name", name)
		} else if strings.EqualFold(name, "Authorization") && f.Get("bearer").Present() {
			f.Get("bearer").Fail("cannot go with the header Authorization")
		}
	}
	if bearer := f.Get("bearer"); bearer.Present() {
		s.headers["Authorization"] = "Bearer " + known.readText(bearer, s)
	}
	body := f.Get("json")
	s.json = body.Data(func(v yamlfile.Value) any { return known.readText(v, s) })
	if _, isText := s.json.(text); isText {
		body.Fail("must be a mapping or a list, and not JSON inside quotes")
	} else if body.Present() && f.Get("form").Present() {
		body.Fail("cannot go with form; a request has one body")
	}
	s.statuses = yamlfile.Each(f.Get("status"), func(status yamlfile.Value) int { return status.IntWithin(0, 200, 399) })
}

// request escapes each value as its place needs.
func (s *step) request(with values) request {
	r := request{method: s.method, url: s.url(with), header: http.Header{"User-Agent": {"rescind-prove"}}}
	if s.json != nil {
		encoded, _ := json.Marshal(fillData(s.json, with)) // It is plain data.
		r.body = string(encoded)
		r.header.Set("Content-Type", "application/json")
	} else if len(s.form) > 0 {
		form := url.Values{}
		for name, t := range s.form {
			form.Set(name, t.fill(with, asItIs))
		}
		r.body = form.Encode()
		r.header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	for name, t := range s.headers {
		r.header.Set(name, t.fill(with, asItIs))
	}
	return r
}

// url takes a value at the very start for a whole URL or path, such as a link from a mail.
func (s *step) url(with values) string {
	var start text
	rest := s.target
	if at := marked.FindStringIndex(string(rest)); at != nil && at[0] == 0 {
		start, rest = rest[:at[1]], rest[at[1]:]
	}
	path, query, hasQuery := strings.Cut(string(rest), "?")
	whole := start.fill(with, asItIs) + text(path).fill(with, url.PathEscape)
	if hasQuery {
		whole += "?" + text(query).fill(with, url.QueryEscape)
	}
	if strings.HasPrefix(whole, "/") {
		return with["url"] + whole
	}
	return whole
}

func fillData(data any, with values) any {
	switch data := data.(type) {
	case text:
		return data.fill(with, asItIs)
	case map[string]any:
		filled := map[string]any{}
		for name, item := range data {
			filled[name] = fillData(item, with)
		}
		return filled
	case []any:
		filled := make([]any, len(data))
		for i, item := range data {
			filled[i] = fillData(item, with)
		}
		return filled
	}
	return data
}
