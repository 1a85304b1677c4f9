package policy

import (
	"regexp"
	"slices"
	"strings"
)

// A matcher holds requests to one route.
type matcher struct {
	route *Route
	// rule is for a path that all servers read alike, and odd for one that they do not.
	rule, odd *Rule
	// stem is the path or prefix in lower case, up to any {name}, and without a slash at the end.
	stem string
	// These are set for a route with {name} segments. They go by the exact reading of a path, by the loose
	// one, and by the loose one of an odd path, in which servers may count segments differently.
	exact, loose, looseOdd *regexp.Regexp
}

var placeholder = regexp.MustCompile(`\\\{[^/]*\\\}`)

func newMatcher(route *Route, rule *Rule) *matcher {
	text := route.Path + route.Prefix
	odd := *rule
	odd.Ambiguous = true
	odd.Ordinary = false
	m := &matcher{route: route, rule: rule, odd: &odd, stem: strings.TrimSuffix(strings.ToLower(text), "/")}
	if !route.HasSegments {
		return m
	}
	end, looseEnd := `$`, `(\.[^/]*)?/?$`
	if strings.HasSuffix(route.Prefix, "/") {
		end, looseEnd = ``, `([/.]|$)`
	} else if route.Prefix != "" {
		end, looseEnd = `(/|$)`, `([/.]|$)`
	}
	quoted := regexp.QuoteMeta(m.stem)
	m.exact = regexp.MustCompile(`^` + placeholder.ReplaceAllLiteralString(regexp.QuoteMeta(text), `[^/]+`) + end)
	m.loose = regexp.MustCompile(`^` + placeholder.ReplaceAllLiteralString(quoted, `[^/]+`) + looseEnd)
	m.looseOdd = regexp.MustCompile(`^` + strings.ReplaceAll(placeholder.ReplaceAllLiteralString(quoted, `{}`), `/{}`, `(/.*)?`) + looseEnd)
	m.stem, _, _ = strings.Cut(m.stem, "/{")
	return m
}

// resembles reports whether some upstream might take a request for one of this route.
func (m *matcher) resembles(method, host string, read *reading) bool {
	found := m.resemblesPath(read.loose, read.exact == "")
	for i := 0; i < len(read.others) && !found; i++ {
		found = m.resemblesPath(read.others[i], true)
	}
	return found && m.hasMethod(strings.ToUpper(method)) && m.hasHost(host)
}

func (m *matcher) resemblesPath(loose string, isOdd bool) bool {
	if !strings.HasPrefix(loose, m.stem) {
		return false
	}
	if m.exact != nil {
		return m.loose.MatchString(loose) || (isOdd && m.looseOdd.MatchString(loose))
	}
	rest := loose[len(m.stem):]
	// Several frameworks serve /admin.json from /admin, but none /administrators.
	if rest != "" && rest[0] != '/' && rest[0] != '.' {
		return false
	}
	return m.route.Path == "" || !strings.Contains(strings.TrimSuffix(rest, "/"), "/")
}

func (m *matcher) matches(method, exact string) bool {
	prefix := m.route.Prefix
	switch {
	case !m.hasMethod(method):
		return false
	case m.exact != nil:
		return m.exact.MatchString(exact)
	case prefix == "":
		return exact == m.route.Path
	case strings.HasSuffix(prefix, "/"):
		return strings.HasPrefix(exact, prefix)
	}
	return exact == prefix || strings.HasPrefix(exact, prefix+"/")
}

// covers reports whether every reading of an odd path is below this route's prefix.
func (m *matcher) covers(method string, read *reading) bool {
	return read.lead != "" && m.route.Prefix != "" && m.route.Action == "" && m.matches(method, read.lead)
}

// hasMethod counts HEAD as GET, because upstreams serve both from one handler.
func (m *matcher) hasMethod(method string) bool {
	methods := m.route.Methods
	return len(methods) == 0 || slices.Contains(methods, method) || (method == "HEAD" && slices.Contains(methods, "GET"))
}

func (m *matcher) hasHost(host string) bool {
	if len(m.route.Hosts) == 0 {
		return true
	}
	host = normalHost(host)
	for _, pattern := range m.route.Hosts {
		if pattern == host || (strings.HasPrefix(pattern, "*.") && strings.HasSuffix(host, pattern[1:])) {
			return true
		}
	}
	return false
}
