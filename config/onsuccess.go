package config

import (
	"regexp"
	"slices"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// theCaller, as the value of user, narrows a reading to whoever made the request.
const theCaller = "caller"

// readOnSuccess completes a route that has been read up to its action. The sources must have been read.
func readOnSuccess(of *fields, route *policy.Route, c *Config) {
	v := of.Get("on_success")
	f := v.Fields()
	defer f.Done()
	kind, user := f.Get("revoke"), f.Get("user")
	then := &policy.OnSuccess{
		Revoke:        yamlfile.OneOf(kind, "", revocation.Token, revocation.Session, revocation.User, revocation.Ban),
		Reason:        yamlfile.OneOf(f.Get("reason"), "logout", Reasons...),
		Statuses:      yamlfile.Each(f.Get("statuses"), func(status value) int { return status.IntWithin(0, 200, 399) }),
		If:            readConditions(f.Get("if"), route),
		By:            f.Get("by").TextOr(""),
		Read:          yamlfile.Each(f.Get("read"), func(name value) string { return readSourceName(name, route, c) }),
		KeepNewTokens: f.Get("keep_new_tokens").BoolOr(false),
		Route:         route.Path + route.Prefix,
	}
	if !v.Present() {
		return
	}
	if then.ReadsCaller = user.TextOr("") == theCaller; user.Present() && !then.ReadsCaller {
		then.User = new(readValue(user, user.Text(), route, true))
		then.Issuer = issuerOfNamedUser(user, then, route, c)
	}
	if then.KeepNewTokens {
		// Otherwise a poll would find the change later, and cut the new tokens off after all.
		then.ReadsCaller = then.ReadsCaller || (then.Read == nil && then.RevokesCaller())
		then.Read = slices.Compact(slices.Sorted(slices.Values(append(then.Read, watchersOf(route, c)...))))
	}
	checkOnSuccess(f, then, route)
	if route.OnSuccess = then; len(route.Methods) == 0 {
		// The page that shows the form is answered with success too.
		route.Methods = []string{"POST", "PUT", "PATCH", "DELETE"}
	}
	cautionOfOnSuccess(f, route, c)
}

func checkOnSuccess(f *fields, then *policy.OnSuccess, route *policy.Route) {
	hasNoCaller := route.Auth == policy.AuthNone || route.Auth == policy.AuthRevokedOnly
	switch {
	case then.Revoke == "" && !f.Get("read").Present():
		f.Get("revoke").Fail("is missing; give token, session, user or ban, or else name a source in read")
	case route.Action != "":
		f.Of.Fail("cannot go with an action; for the application's own logout, leave the action out")
	case hasNoCaller && (then.RevokesCaller() || f.Get("user").TextOr("") == theCaller):
		f.Of.Fail("is about the caller, and with auth: %s no token says who that is; name someone with user, as in user: reply.user.id, or use read alone", route.Auth)
	case then.User != nil && (then.Revoke == revocation.Token || then.Revoke == revocation.Session):
		f.Get("revoke").Fail("must be user or ban, since user names no token or session")
	case then.By != "" && (then.User == nil || then.Revoke == ""):
		f.Get("by").Fail("needs revoke, and a user whose value is that claim's")
	case then.Revoke == "" && f.Get("reason").Present():
		f.Get("reason").Fail("needs revoke; a reading takes its reasons from the source's watch")
	case then.KeepNewTokens && then.Revoke == revocation.Ban:
		f.Get("keep_new_tokens").Fail("cannot go with revoke: ban, which rejects new tokens too")
	case then.KeepNewTokens && then.Revoke != revocation.User && then.Read == nil:
		f.Get("keep_new_tokens").Fail("needs revoke: user or read, since it spares tokens only from a cut-off")
	}
}

func readSourceName(v value, route *policy.Route, c *Config) string {
	name := v.Text()
	switch i := slices.IndexFunc(c.Sources, func(s Source) bool { return s.Name == name }); {
	case i < 0:
		v.Fail("no source is named %q", name)
	case !c.Sources[i].IsSQL():
		v.Fail("%q is not a source of the type postgres, mysql or sqlite", name)
	case !takes(route, c.Sources[i].Issuer):
		v.Fail("%q speaks for the issuer %s, which is not among the route's issuers", name, c.Sources[i].Issuer)
	}
	return name
}

// takes reports whether a route is for an issuer's users.
func takes(route *policy.Route, issuer string) bool {
	return len(route.Issuers) == 0 || slices.Contains(route.Issuers, issuer)
}

// watchersOf names the sources that watch the users of a route's issuers.
func watchersOf(route *policy.Route, c *Config) (names []string) {
	for _, s := range c.Sources {
		if s.Watch != nil && takes(route, s.Issuer) {
			names = append(names, s.Name)
		}
	}
	return names
}

func issuerOfNamedUser(v value, then *policy.OnSuccess, route *policy.Route, c *Config) string {
	switch {
	case len(route.Issuers) == 1:
		return route.Issuers[0]
	case len(c.Policy.Issuers) == 1:
		return c.Policy.Issuers[0].Name
	case then.Revoke != "":
		v.Fail("needs a route with exactly one issuer, to know whose user that is; give the route issuers")
	}
	return ""
}

var valueName = regexp.MustCompile(`^(path|body|reply)\.([^.\s]+(?:\.[^.\s]+)*)$`)

// readValue reads path.NAME, body.FIELD or reply.FIELD.
func readValue(v value, text string, route *policy.Route, isUser bool) policy.Value {
	switch match := valueName.FindStringSubmatch(text); {
	case match == nil && isUser:
		v.Fail("%q is not path.NAME, body.FIELD, reply.FIELD or caller", text)
	case match == nil || (match[1] == "reply" && !isUser):
		v.Fail("%q is not path.NAME or body.FIELD; a condition looks at the request alone", text)
	case match[1] == "path":
		return policy.Value{Segment: segmentOf(v, match[2], route)}
	case match[1] == "body":
		return policy.Value{Body: match[2]}
	default:
		return policy.Value{Reply: match[2]}
	}
	return policy.Value{}
}

func readConditions(v value, route *policy.Route) (conditions []policy.Condition) {
	f := v.Fields()
	defer f.Done()
	if has := yamlfile.Each(f.Get("has"), func(name value) policy.Value { return readValue(name, name.Text(), route, false) }); has != nil {
		conditions = append(conditions, policy.Condition{Values: has})
	}
	equals := f.Get("equals").Fields()
	for _, name := range equals.Names {
		texts := equals.Get(name)
		conditions = append(conditions, policy.Condition{Values: []policy.Value{readValue(texts, name, route, false)}, Equals: yamlfile.Each(texts, value.Text)})
	}
	if v.Present() && conditions == nil {
		v.Fail("needs has or equals, with a value")
	}
	return conditions
}
