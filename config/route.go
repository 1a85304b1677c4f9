package config

import (
	"fmt"
	"mime"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/rescind/rescind/shared/policy"
)

var (
	hostPattern   = regexp.MustCompile(`^((\*\.)?[\w-]+(\.[\w-]+)*|\[[0-9A-Fa-f:.]+\])$`)
	methodPattern = regexp.MustCompile(`^[A-Za-z-]+$`)
)

func readRoute(v value, c *Config) policy.Route {
	f := v.fields()
	defer f.done()
	path, prefix := f.get("path"), f.get("prefix")
	if path.present() == prefix.present() {
		v.fail("must have exactly one of path and prefix")
	}
	route := policy.Route{
		Path:   readPath(path),
		Prefix: readPath(prefix),

		HasSegments: strings.Contains(path.textOr("")+prefix.textOr(""), "{"),
		Hosts: each(f.get("hosts"), func(host value) string {
			return strings.ToLower(host.matching(hostPattern, "a host name without a port, such as api.example.com or *.example.com"))
		}),
		Methods: each(f.get("methods"), func(method value) string {
			return strings.ToUpper(method.matching(methodPattern, "a method; write several as [GET, POST]"))
		}),
		Auth:      oneOf(f.get("auth"), policy.AuthRequired, policy.AuthRequired, policy.AuthOptional, policy.AuthRevokedOnly, policy.AuthNone),
		Issuers:   each(f.get("issuers"), func(name value) string { return readIssuerName(name, c.Policy) }),
		WhenStale: oneOf(f.get("stale"), "", policy.StaleDeny, policy.StaleAllow),

		Audiences: each(f.get("audiences"), value.text),
		Require:   readRequirements(f.get("require_claims")),
		Mode:      oneOf(f.get("mode"), "", policy.Enforce, policy.Shadow),
		Rotating:  f.get("rotating").boolOr(false),

		Scopes:        readScopes(f.get("require_scopes")),
		ErrorBody:     readErrorBody(f.get("error_body")),
		AcceptExpired: f.get("accept_expired").durationWithin(0, time.Second, century),
	}
	route.Places = each(f.get("token_from"), func(v value) policy.Place { return readPlace(v, &route) })
	if route.Rotating && len(route.Places) == 0 {
		f.get("rotating").fail("needs the route's own token_from, or it would spend access tokens")
	}
	readAction(f, &route, c)
	readOnSuccess(f, &route, c)
	if len(route.Scopes) > 0 && (route.Auth != policy.AuthRequired || route.Action == policy.ActionLogout) {
		f.get("require_scopes").fail("needs auth: required, and cannot go with a logout, which must always work")
	}
	if route.Auth == policy.AuthRevokedOnly && route.Rotating {
		f.get("auth").fail("cannot go with rotating, which needs a token that passes")
	}
	checkUnverifiedRoute(f, &route, c.Policy)
	return route
}

func readIssuerName(v value, p *policy.Policy) string {
	name := v.text()
	if p.Issuer(name) == nil {
		v.fail("no issuer is named %q", name)
	}
	return name
}

var (
	segmentName = regexp.MustCompile(`/\{[A-Za-z_][\w-]*\}(/|$)`)
	// foreignPattern is how other routers write a segment: :id, <int:id>, [id], or a regular expression.
	foreignPattern = regexp.MustCompile(`/:[A-Za-z_]|<[^/]+>|\[[^/]+\]|\(.*[.+|].*\)|\.\+|\$$`)
)

func readPath(v value) string {
	if !v.present() {
		return ""
	}
	text := v.text()
	path, ok := policy.PlainPath(text)
	// Two names in a row share a slash, hence twice.
	literal := segmentName.ReplaceAllString(segmentName.ReplaceAllString(text, "/$1"), "/$1")
	switch {
	case strings.ContainsAny(literal, "*?{") || (literal != text && strings.Count(path, "{") != strings.Count(text, "{")):
		v.fail("%q has a pattern or a query that is not supported; write {name} for one whole segment, and use prefix for all paths below one", text)
	case !ok:
		v.fail(`%q must start with / and be free of "..", "//", ";", "\" and "%%2F"`, text)
	case foreignPattern.MatchString(text):
		v.warn("looks like a pattern, and is matched letter for letter; for any one segment write {name}, as in /projects/{id}/badge")
	}
	return path
}

// segmentOf returns the position of {name} in a route's path.
func segmentOf(v value, name string, route *policy.Route) int {
	segments := strings.Split(route.Path+route.Prefix, "/")
	position := slices.Index(segments, "{"+name+"}")
	if position < 0 {
		v.fail("the route's path has no {%s}", name)
	} else if slices.Contains(segments[position+1:], "{"+name+"}") {
		v.fail("the route's path has {%s} twice", name)
	}
	return position
}

// scopeToken is RFC 6749's form, which needs no escaping in a challenge.
var scopeToken = regexp.MustCompile(`^[!#-\[\]-~]+$`)

func readScopes(v value) []string {
	return each(v, func(scope value) string {
		return scope.matching(scopeToken, "one scope; write several as [read, write]")
	})
}

var errorPlaceholder = regexp.MustCompile(`\{(\w+)\}`)

func readErrorBody(v value) *policy.ErrorBody {
	const longest = 8 << 10
	if !v.present() {
		return nil
	}
	f := v.fields()
	defer f.done()
	mediaType, text := f.get("content_type"), f.get("text")
	body := &policy.ErrorBody{ContentType: mediaType.textOr("application/json"), Text: text.text()}
	if _, _, err := mime.ParseMediaType(body.ContentType); err != nil || !strings.Contains(body.ContentType, "/") || strings.ContainsFunc(body.ContentType, unicode.IsControl) {
		mediaType.fail("is not a media type, such as application/xml")
	}
	if len(body.Text) > longest {
		text.fail("is longer than 8 KiB")
	}
	for _, match := range errorPlaceholder.FindAllStringSubmatch(body.Text, -1) {
		if match[1] != "reason" && match[1] != "status" {
			text.warn(fmt.Sprintf("has %s, which is sent as it stands; only {reason} and {status} are replaced", match[0]))
		}
	}
	return body
}
