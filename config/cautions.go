package config

import (
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// MayLackIssueTime reports whether nothing in the policy shows that an issuer's tokens have one. Identity
// providers give one, and max_token_lifetime rejects a token without it from the start.
func (c *Config) MayLackIssueTime(name string) bool {
	issuer, settings := c.Policy.Issuer(name), c.Issuers[name]
	return issuer != nil && issuer.Lifetimes == nil && issuer.Limits.TokenLifetime == 0 && issuer.Claims.IssuedAt == "iat" && issuer.OtherIssuedAt == nil &&
		settings.preset == "" && settings.Endpoint == (KeyEndpoint{})
}

var (
	anySegment = regexp.MustCompile(`\{([^/]*)\}`)
	// issuingPath is that of a route whose success a thief can have again and again.
	issuingPath = regexp.MustCompile(`(?i)refresh|renew|log-?in|sign[-_]?in`)
)

func cautionOfOnSuccess(f *fields, route *policy.Route, c *Config) {
	then := route.OnSuccess
	endsUser := then.Revoke == revocation.User || then.Revoke == revocation.Ban
	if names := anySegment.FindAllStringSubmatch(then.Route, -1); names != nil && endsUser && !f.Get("user").Present() {
		f.Of.Caution("revokes the caller, though the path may name another user; add user: path.%s, or user: caller if that is what you mean", names[len(names)-1][1])
	}
	if then.Revoke != "" && then.If == nil && strings.HasSuffix(strings.ToLower(strings.TrimSuffix(then.Route, "/")), "graphql") {
		f.Of.Caution("revokes after every query, not only after a change; add if: {equals: {body.operationName: NAME}}")
	}
	if watchers := watchersOf(route, c); then.Revoke == revocation.User && then.Read == nil && watchers != nil {
		f.Of.Caution("does not wait for the source %s, which finds the same change later and ends the next login too; add read: %[1]s, or keep_new_tokens", watchers[0])
	}
	if then.KeepNewTokens && (route.AcceptExpired > 0 || route.Rotating || issuingPath.MatchString(then.Route)) {
		f.Get("keep_new_tokens").Caution("is on a route for a login or a refresh, so a thief who repeats that could be spared from the victim's reset")
	}
}

var (
	// busyColumn changes with things that should log nobody out.
	busyColumn  = regexp.MustCompile(`(?i)^(updated_?(at|on)|modified(_?(at|on))?|last_?(login|seen|modified|updated)(_?at)?)$`)
	cutOffAlias = regexp.MustCompile(`(?i)(\w+)["` + "`" + `]?\s+(?:AS\s+)?revoked_before\b`)
)

func cautionOfQuery(f *fields, s *Source) {
	if match := cutOffAlias.FindStringSubmatch(s.Query); match != nil && busyColumn.MatchString(match[1]) {
		f.Get("query").Caution("takes %s for revoked_before, so any edit logs the user out, even a stranger's request for a reset; use watch on the password instead", match[1])
	}
	isBusy := func(column WatchedColumn) bool {
		return busyColumn.MatchString(column.Name) || strings.EqualFold(column.Name, s.Cursor)
	}
	if i := slices.IndexFunc(s.Watch, isBusy); i >= 0 {
		f.Get("watch").Caution("has %s, so any edit or login may log the user out; watch only the password, the role and the like", s.Watch[i].Name)
	}
}
