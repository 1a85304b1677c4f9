package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const watched = minimal + "sources: [{name: users, type: sqlite, path: a.db, query: q, watch: password}]\n"

func onSuccess(route, settings string) string {
	return watched + "routes: [{" + route + ", on_success: {" + settings + "}}]"
}

func sqlSource(settings string) string {
	return minimal + "sources: [{name: users, " + settings + "}]"
}

func TestEachProblemWithAnApplicationsSettingsHasItsCause(t *testing.T) {
	const id, lite = "path: '/users/{id}'", "type: sqlite, path: a.db, query: q, "
	two := minimal + "  - {name: other, secret: t}\n"
	for text, want := range map[string]string{
		withIssuer("secret: s, token_lifetime: 3600", ""):                                  "is not a duration",
		withIssuer("secret: s, token_lifetime: [1h, {claims: {a: b}, lifetime: 2h}]", ""):  "is never reached",
		withIssuer("secret: s, token_lifetime: {claims: {a: b}}", ""):                      "token_lifetime.lifetime: is missing",
		minimal + "  - {name: other, secret: s, require_claims: {prv: B}}":                 "require_claims with different values of one claim",
		minimal + "token_from: {cookie: [a, b, c, d]}":                                     "more cookies than a token has parts",
		minimal + "token_from: {path: token}":                                              "is only for a route's own",
		minimal + "routes: [{" + id + ", token_from: {path: token}}]":                      "the route's path has no {token}",
		minimal + "routes: [{path: /, auth: none, token_from: {body: t}}]":                 "use optional",
		sqlSource("type: mysql, query: q, url: 'mysql://a:hush@b'"):                        "must be a URL such as mysql://",
		sqlSource("type: mysql, query: q, url: 'mysql://a:hush#@b/c'"):                     "percent-encoded",
		sqlSource("type: mysql, query: q, url: 'mysql://a:hush@b/c?multiStatements=true'"): "takes only the parameter tls",
		sqlSource(lite + "watch: 'password, role'"):                                        "write several as [password, role]",
		sqlSource(lite + "watch: [role, Role]"):                                            "has the column role twice",
		sqlSource(lite + "watch: {password: changed}"):                                     `"changed" is not one of`,
		sqlSource(lite + "watch: {}"):                                                      "is empty",
		onSuccess(id, "read: user"):                                                        `no source is named "user"`,
		onSuccess(id, "read: users, reason: logout"):                                       "needs revoke",
		onSuccess(id, "revoke: user, user: id"):                                            "is not path.NAME, body.FIELD, reply.FIELD or caller",
		onSuccess(id, "revoke: user, user: path.name"):                                     "has no {name}",
		onSuccess(id, "revoke: token, user: path.id"):                                      "must be user or ban",
		onSuccess(id, "revoke: user, by: email"):                                           "by: needs revoke, and a user",
		onSuccess(id, "revoke: user, if: {has: reply.id}"):                                 "looks at the request alone",
		onSuccess(id, "revoke: user, if: {}"):                                              "needs has or equals",
		onSuccess(id, "revoke: ban, keep_new_tokens: true"):                                "cannot go with revoke: ban",
		onSuccess(id+", auth: revoked_only", "read: users, user: caller"):                  "no token says who that is",
		two + "routes: [{path: /, on_success: {revoke: user, user: body.id}}]":             "exactly one issuer",
		minimal + "routes: [{path: /, on_success: {revoke: token, keep_new_tokens: yes}}]": "needs revoke: user or read",
		withIssuer("verify: upstream", "routes: [{path: /, on_success: {revoke: user}}]"):  "it can only revoke: token",
	} {
		_, err := loadText(t, text)
		if problems, _ := err.(Problems); len(problems) != 1 || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") { //nolint:errorlint // Load promises this type.
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAPolicyThatWouldRevokeTheWrongUsersIsWarnedOf(t *testing.T) {
	const id, lite = "path: '/users/{id}'", "type: sqlite, path: a.db, "
	for text, want := range map[string]string{
		onSuccess(id, "revoke: ban"):                                              "add user: path.id",
		onSuccess(id, "revoke: ban, user: path.id"):                               "",
		onSuccess(id, "revoke: ban, user: caller"):                                "",
		onSuccess("path: /graphql", "revoke: session"):                            "after every query",
		onSuccess("path: /graphql", "revoke: session, if: {has: body.password}"):  "",
		onSuccess("path: /password", "revoke: user"):                              "add read: users",
		onSuccess("path: /password", "revoke: user, keep_new_tokens: true"):       "",
		onSuccess("path: /auth/refresh", "read: users, keep_new_tokens: true"):    "a thief who repeats",
		sqlSource(lite + `query: 'SELECT u."updatedAt" AS revoked_before'`):       "any edit logs the user out",
		sqlSource(lite + "query: 'SELECT password_updated_at AS revoked_before'"): "",
		sqlSource(lite + "query: q, watch: [password, last_login]"):               "has last_login",
		withIssuer("secret: s, token_lifetime: 2h, max_token_lifetime: 1h", ""):   "rejected before they expire",
	} {
		c := mustLoad(t, text)
		if got := c.Cautions.Error(); !strings.Contains(got, want) || (want == "") != (got == "") || !strings.Contains(c.Warnings.Error(), got) {
			t.Errorf("%s: got %q", text, got)
		}
	}
}

func TestKeepingNewTokensImpliesAReadingOfTheCaller(t *testing.T) {
	c := mustLoad(t, onSuccess("path: /password", "revoke: user, keep_new_tokens: true"))
	then := c.Policy.Routes[0].OnSuccess
	if !slices.Equal(then.Read, []string{"users"}) || !then.ReadsCaller || fmt.Sprint(c.Sources[0].Watch) != "[{password password_change}]" {
		t.Errorf("got %+v and %+v", then, c.Sources[0].Watch)
	}
	if got := fmt.Sprint(c.Policy.Beyond(1, false), c.Policy.Beyond(1, true)[1:]); got != "[read, user, if or keep_new_tokens in on_success] [a sqlite source watch]" {
		t.Errorf("the demands are %s", got)
	}
	another := strings.Replace(onSuccess("path: /reset", "read: bans, keep_new_tokens: true"), "sources: [", "sources: [{name: bans, type: sqlite, path: a.db, query: q}, ", 1)
	if got := mustLoad(t, another).Policy.Routes[0].OnSuccess.Read; !slices.Equal(got, []string{"bans", "users"}) {
		t.Errorf("beside another source, it reads %q", got)
	}
}
