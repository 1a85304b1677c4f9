package fuzz

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/feed"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

const secret = "a-secret-for-fuzzing-0123456789-0123"

func sign(payload string) string {
	signed := "eyJhbGciOiJIUzI1NiJ9." + base64.RawURLEncoding.EncodeToString([]byte(payload))
	return signed + "." + base64.RawURLEncoding.EncodeToString(must(jwt.SigningMethodHS256.Sign(signed, []byte(secret))))
}

var (
	good, banned = sign(`{"sub":"alice"}`), sign(`{"sub":"mallory"}`)
	ban          = []revocation.Entry{{Digest: revocation.DigestOf("shop", revocation.Ban, "", "mallory"), Bound: revocation.Forever, Expires: revocation.Forever}}

	rules = &policy.Policy{
		Issuers: []policy.Issuer{{Name: "shop", Claims: policy.ClaimNames{User: "sub", IssuedAt: "iat"}, Keys: []token.KeySpec{{Secret: []byte(secret)}}}},
		Places:  []policy.Place{{Header: "Authorization"}, {Cookie: "session"}, {Query: "token"}, {Cookie: "sb", Field: "access_token"}, {Header: "Sec-Websocket-Protocol"}},
		Forward: []policy.Forward{{Header: "X-User-Id", Claim: "sub"}, {Header: "X-Roles", Claim: "realm.roles"}},
		Routes: []policy.Route{
			{Prefix: "/public/admin", Auth: policy.AuthRequired}, {Prefix: "/public/", Auth: policy.AuthNone},
			{Prefix: "/old/", Auth: policy.AuthRevokedOnly}, {Path: "/p/{id}/badge", HasSegments: true, Auth: policy.AuthOptional},
			{Path: "/refresh", Places: []policy.Place{{Body: "token"}}},
		},
		Sessions: &policy.Sessions{ProxyHops: 1, WatchNetworks: true}, StaleAfter: time.Hour,
	}
)

func newChecker(f *testing.F) *check.Checker {
	c := check.New(check.Hooks{Verify: token.Verify})
	if err := c.SetPolicy(rules); err != nil {
		f.Fatal(err)
	}
	c.Merge(ban, []string{"realm.roles"})
	c.SetFreshUntil(time.Now().Add(1000 * time.Hour))
	return c
}

func bearing(raw string) *check.Request {
	return &check.Request{Method: "GET", Path: "/", Header: http.Header{"Authorization": {"Bearer " + raw}}}
}

// No token is taken that golang-jwt would refuse.
func FuzzToken(f *testing.F) {
	c := newChecker(f)
	fuzz(f, 2000, []string{good, banned}, func(t *testing.T, raw string) {
		if id, _ := c.Identify(raw); id != nil {
			if _, err := jwt.Parse(raw, func(*jwt.Token) (any, error) { return []byte(secret), nil }, jwt.WithPaddingAllowed()); err != nil {
				t.Errorf("%q is taken, and golang-jwt says: %v", raw, err)
			}
		}
	})
}

// Whatever an issuer signs, a banned user stays out, and headers hold only printable text.
func FuzzClaims(f *testing.F) {
	c := newChecker(f)
	fuzz(f, 2000, []string{`{"sub":"mallory","iat":1.5,"auth_time":1}`, `{"sub":42,"realm":{"roles":["a,b",{"c":[1]}]},"exp":9999999999}`}, func(t *testing.T, payload string) {
		verdict := c.Check(bearing(sign(payload)), time.Now())
		var read map[string]any
		if json.Unmarshal([]byte(payload), &read) == nil && read["sub"] == "mallory" && verdict.Allow {
			t.Errorf("%q is admitted", payload)
		}
		for _, header := range verdict.Set {
			if strings.ContainsFunc(header.Value, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("%q gives the header %q", payload, header.Value)
			}
		}
	})
}

// A path is exempt only if a server that decodes and cleans it also finds it so.
func FuzzPath(f *testing.F) {
	router := policy.NewRouter(rules)
	fuzz(f, 3000, []string{"/public/a", "/public/admin/x", "/public/../x", "/public/%41dmin", "/public/a%2Fb;c", "/p/1/badge"}, func(t *testing.T, target string) {
		rule := router.Match("GET", "", target)
		if policy.IsOrdinary(router, target) && (rule == nil || !rule.Ordinary) {
			t.Errorf("%q is taken for ordinary", target)
		}
		if rule == nil || rule.Auth != policy.AuthNone {
			return
		}
		decoded, err := url.PathUnescape(target)
		cleaned := strings.ToLower(path.Clean(strings.ReplaceAll(decoded, `\`, "/"))) + "/"
		if err != nil || !strings.HasPrefix(cleaned, "/public/") || strings.HasPrefix(cleaned, "/public/admin/") {
			t.Errorf("%q is exempt", target)
		}
	})
}

// However it is wrapped, a banned token that an application can unwrap does not get past revoked_only.
func FuzzWrappings(f *testing.F) {
	c := newChecker(f)
	isBanned := func(text string) bool {
		parsed, err := jwt.Parse(strings.TrimSpace(text), func(*jwt.Token) (any, error) { return []byte(secret), nil }, jwt.WithPaddingAllowed())
		return err == nil && parsed.Claims.(jwt.MapClaims)["sub"] == "mallory"
	}
	session := base64.RawURLEncoding.EncodeToString([]byte(`{"a":1,"access_token":"` + banned + `"}`))
	samples := []string{
		"Bearer #", "Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+banned)), "chat, bearer.#", `sb=%7B%22access_token%22%3A%22#%22%7D`,
		"sb.0=base64-" + session[:40] + "; sb.1=" + session[40:], "sb=base64-" + session,
	}
	fuzz(f, 5000, samples, func(t *testing.T, text string) {
		text = strings.ReplaceAll(text, "#", banned)
		unwrapped := map[string][]string{"Sec-Websocket-Protocol": strings.Split(strings.ReplaceAll(text, "bearer.", ""), ",")}
		sent := &http.Request{Header: http.Header{"Authorization": {text}, "Cookie": {text}}}
		user, password, _ := sent.BasicAuth()
		unwrapped["Authorization"] = []string{user, password, strings.TrimPrefix(text, "Bearer")}

		value := ""
		for _, name := range []string{"sb", "sb.0", "sb.1"} {
			if cookie, err := sent.Cookie(name); err == nil {
				value += cookie.Value
			}
		}
		value, _ = url.PathUnescape(value)
		if decoded, err := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(value, "base64-")); err == nil {
			value = string(decoded)
		}
		var fields map[string]any
		_ = json.Unmarshal([]byte(value), &fields)
		unwrapped["Cookie"] = []string{fmt.Sprint(fields["access_token"])}

		for header, texts := range unwrapped {
			r := &check.Request{Method: "GET", Path: "/old/x", Header: http.Header{header: {text}}}
			if c.Check(r, time.Now()).Allow && slices.ContainsFunc(texts, isBanned) {
				t.Errorf("%s: %q is admitted", header, text)
			}
		}
	})
}

// Wherever Go's own parsers find a banned token, the check finds it too.
func FuzzCookieQueryAndBody(f *testing.F) {
	c := newChecker(f)
	samples := []string{"a=1; session=#", `session="#"; b=2`, "a=1&token=#", `{"a":[1],"token":"#"}`, "192.0.2.1, [::1]:80"}
	fuzz(f, 3000, samples, func(t *testing.T, text string) {
		text = strings.ReplaceAll(text, "#", banned)
		r := bearing(good)
		r.Header["Cookie"], r.Header["X-Forwarded-For"], r.Query = []string{text}, []string{text}, text
		query, _ := url.ParseQuery(text)
		cookie, err := (&http.Request{Header: r.Header}).Cookie("session")
		if found := (err == nil && cookie.Value == banned) || query.Get("token") == banned; c.Check(r, time.Now()).Allow && found {
			t.Errorf("%q is admitted", text)
		}

		r = &check.Request{Method: "POST", Path: "/refresh", Query: "token=" + good, Header: http.Header{"Content-Type": {"application/json"}}}
		var body struct{ Token string }
		if c.Finish(r, strings.NewReader(text), time.Now()).Allow && json.Unmarshal([]byte(text), &body) == nil && body.Token == banned {
			t.Errorf("the body %q is admitted", text)
		}
	})
}

// replies answers polls in turn, and then ends the follower.
type replies struct {
	bodies []string
	then   func()
}

func (r *replies) RoundTrip(*http.Request) (*http.Response, error) {
	if len(r.bodies) == 0 {
		r.then()
		return nil, errors.New("that was all")
	}
	body := r.bodies[0]
	r.bodies = r.bodies[1:]
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(body))}, nil
}

// No damaged batch crashes a follower, or takes a record from it.
func FuzzFeed(f *testing.F) {
	other := []revocation.Entry{{Digest: revocation.Digest{1}, Bound: 5, Expires: 9}, {Digest: revocation.Digest{2}, Bound: revocation.Forever}}
	batch := func(number int64, entries []revocation.Entry) string {
		return string(must(json.Marshal(feed.Batch{
			Format: feed.Format, Cursor: "c", Policy: rules, Revision: feed.Revision{Number: number}, Entries: feed.PackEntries(entries), Complete: true, FreshFor: time.Hour,
		})))
	}
	fuzz(f, 300, []string{batch(2, other)}, func(t *testing.T, damaged string) {
		ctx, stop := context.WithCancel(t.Context())
		transport := &replies{bodies: []string{batch(1, ban), damaged}}
		servers := []string{"http://127.0.0.1", "http://127.0.0.1"} // With two, it does not pause after an error.
		follower := feed.NewFollower(feed.Config{Servers: servers, Key: func() (string, error) { return "", nil }, Transport: transport, Report: func(error) {}})
		transport.then = func() {
			if stop(); follower.Checker().Rejects(&check.Identity{Issuer: "shop", User: "mallory"}, time.Now()) != check.Banned {
				t.Errorf("%q lifts a ban", damaged)
			}
			follower.Checker().Check(bearing(good), time.Now())
		}
		follower.Run(ctx)
	})
}
