package config

import (
	"fmt"
	"mime"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

var (
	hostPattern   = regexp.MustCompile(`^((\*\.)?[\w-]+(\.[\w-]+)*|\[[0-9A-Fa-f:.]+\])$`)
	methodPattern = regexp.MustCompile(`^[A-Za-z-]+$`)
)

func readRoute(v value, c *Config) policy.Route {
	f := v.Fields()
	defer f.Done()
	path, prefix := f.Get("path"), f.Get("prefix")
	if path.Present() == prefix.Present() {
		v.Fail("must have exactly one of path and prefix")
	}
	route := policy.Route{
		Path:   readPath(path),
		Prefix: readPath(prefix),

		HasSegments: strings.Contains(path.TextOr("")+prefix.TextOr(""), "{"),
		Hosts:       yamlfile.Each(f.Get("hosts"), readHost),
		Methods: yamlfile.Each(f.Get("methods"), func(method value) string {
			return strings.ToUpper(method.Matching(methodPattern, "a method; write several as [GET, POST]"))
		}),
		Auth:      yamlfile.OneOf(f.Get("auth"), policy.AuthRequired, policy.AuthRequired, policy.AuthOptional, policy.AuthRevokedOnly, policy.AuthNone),
		Issuers:   yamlfile.Each(f.Get("issuers"), func(name value) string { return readIssuerName(name, c.Policy) }),
		WhenStale: yamlfile.OneOf(f.Get("stale"), "", policy.StaleDeny, policy.StaleAllow),

		Audiences: yamlfile.Each(f.Get("audiences"), value.Text),
		Require:   readRequirements(f.Get("require_claims")),
		Mode:      yamlfile.OneOf(f.Get("mode"), "", policy.Enforce, policy.Shadow),
		Rotating:  f.Get("rotating").BoolOr(false),

		Scopes:        readScopes(f.Get("require_scopes")),
		ErrorBody:     readErrorBody(f.Get("error_body")),
		AcceptExpired: f.Get("accept_expired").DurationWithin(0, time.Second, century),
	}
	route.Places = yamlfile.Each(f.Get("token_from"), func(v value) policy.Place { return readPlace(v, &route) })
	if route.Rotating && len(route.Places) == 0 {
		f.Get("rotating").Fail("needs the route's own token_from, or it would spend access tokens")
	}
	readAction(f, &route, c)
	readOnSuccess(f, &route, c)
	if len(route.Scopes) > 0 && (route.Auth != policy.AuthRequired || route.Action == policy.ActionLogout) {
		f.Get("require_scopes").Fail("needs auth: required, and cannot go with a logout, which must always work")
	}
	if route.Auth == policy.AuthRevokedOnly && route.Rotating {
		f.Get("auth").Fail("cannot go with rotating, which needs a token that passes")
	}
	checkUnverifiedRoute(f, &route, c.Policy)
	if c.team != nil {
		checkTeamRoute(f, &route, c)
	}
	return route
}

func readIssuerName(v value, p *policy.Policy) string {
	name := v.Text()
	if p.Issuer(name) == nil {
		v.Fail("no issuer is named %q", name)
	}
	return name
}

// readOwnIssuerName is for a setting that cannot reach a shared issuer. Those must not have been added yet.
func readOwnIssuerName(v value, c *Config) string {
	if c.team != nil && slices.Contains(c.team.SharedIssuers, v.TextOr("")) {
		v.Fail("%q is a shared issuer; a team's sources and keys reach only its own", v.Text())
	}
	return readIssuerName(v, c.Policy)
}

var (
	segmentName = regexp.MustCompile(`/\{[A-Za-z_][\w-]*\}(/|$)`)
	// foreignPattern is how other routers write a segment: :id, <int:id>, [id], or a regular expression.
	foreignPattern = regexp.MustCompile(`/:[A-Za-z_]|<[^/]+>|\[[^/]+\]|\(.*[.+|].*\)|\.\+|\$$`)
)

func readPath(v value) string {
	if !v.Present() {
		return ""
	}
	text := v.Text()
	path, ok := policy.PlainPath(text)
	// Two names in a row share a slash, hence twice.
	literal := segmentName.ReplaceAllString(segmentName.ReplaceAllString(text, "/$1"), "/$1")
	switch {
	case strings.ContainsAny(literal, "*?{") || (literal != text && strings.Count(path, "{") != strings.Count(text, "{")):
		v.Fail("%q has a pattern or a query that is not supported; write {name} for one whole segment, and use prefix for all paths below one", text)
	case !ok:
		v.Fail(`%q must start with / and be free of "..", "//", ";", "\" and "%%2F"`, text)
	case foreignPattern.MatchString(text):
		v.Warn("looks like a pattern, and is matched letter for letter; for any one segment write {name}, as in /projects/{id}/badge")
	}
	return path
}

// segmentOf returns the position of {name} in a route's path.
func segmentOf(v value, name string, route *policy.Route) int {
	segments := strings.Split(route.Path+route.Prefix, "/")
	position := slices.Index(segments, "{"+name+"}")
	if position < 0 {
		v.Fail("the route's path has no {%s}", name)
	} else if slices.Contains(segments[position+1:], "{"+name+"}") {
		v.Fail("the route's path has {%s} twice", name)
	}
	return position
}

func readScopes(v value) []string {
	return yamlfile.Each(v, func(scope value) string {
		return scope.Matching(policy.ScopePattern, "one scope; write several as [read, write]")
	})
}

var errorPlaceholder = regexp.MustCompile(`\{(\w+)\}`)

func readErrorBody(v value) *policy.ErrorBody {
	const longest = 8 << 10
	if !v.Present() {
		return nil
	}
	f := v.Fields()
	defer f.Done()
	mediaType, text := f.Get("content_type"), f.Get("text")
	body := &policy.ErrorBody{ContentType: mediaType.TextOr("application/json"), Text: text.Text()}
	if _, _, err := mime.ParseMediaType(body.ContentType); err != nil || !strings.Contains(body.ContentType, "/") || strings.ContainsFunc(body.ContentType, unicode.IsControl) {
		mediaType.Fail("is not a media type, such as application/xml")
	}
	if len(body.Text) > longest {
		text.Fail("is longer than 8 KiB")
	}
	for _, match := range errorPlaceholder.FindAllStringSubmatch(body.Text, -1) {
		if match[1] != "reason" && match[1] != "status" {
			text.Warn(fmt.Sprintf("has %s, which is sent as it stands; only {reason} and {status} are replaced", match[0]))
		}
	}
	return body
}
