package api_test

import (
	"encoding/base64"
	"encoding/json"
	"net/url"
	"reflect"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
)

type claims = lab.Claims

func TestOAuthRevocationAndIntrospection(t *testing.T) {
	t.Parallel()
	const readerKey = "a-reader+key/0123456789"
	s := local.Start(t, "api_keys:\n", "api_keys:\n  - {name: service, role: reader, key: \""+readerKey+"\"}\n")
	basic := func(secret string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("any:"+secret))
	}
	post := func(route string, form url.Values, header string) lab.Answer {
		return lab.Send("POST", s.API.Server+"/v1/oauth/"+route, "", form.Encode(), "Content-Type: application/x-www-form-urlencoded", header)
	}
	admin, now := basic(lab.AdminKey), time.Now().Unix()

	token := lab.Mint(claims{"sub": 42, "jti": "j", "iat": now, "exp": now + 600, "scp": []string{"a", "b"}, "azp": "web", "email": "private"})
	var got claims
	lab.Check(t, json.Unmarshal([]byte(post("introspect", url.Values{"token": {token}}, admin).Body), &got))
	if want := (claims{
		"active": true, "token_type": "Bearer", "sub": "42", "jti": "j", "iss": "https://id.example.com", "aud": []any{"api"},
		"iat": float64(now), "exp": float64(now + 600), "scope": "a b", "client_id": "web",
	}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}

	one := url.Values{"token": {token}}
	for _, c := range []struct {
		route  string
		form   url.Values
		header string
		status int
		error  string
	}{
		{"introspect", one, basic(readerKey), 200, ""},
		{"introspect", one, basic(url.QueryEscape(readerKey)), 200, ""},
		{"introspect", one, "Authorization: Bearer " + lab.AdminKey, 200, ""},
		{"introspect", url.Values{"token": {token}, "client_secret": {readerKey}}, "X: y", 200, ""},
		{"introspect", one, "X: y", 401, "invalid_client"},
		{"introspect", one, basic(lab.GatewayKey), 403, "unauthorized_client"},
		{"revoke", one, basic(""), 401, "invalid_client"},
		{"revoke", one, basic(readerKey), 403, "unauthorized_client"},
		{"revoke", nil, admin, 400, "invalid_request"},
		{"revoke", url.Values{"token": {token, token}}, admin, 400, "invalid_request"},
		{"revoke", url.Values{"token": {"opaque"}}, admin, 200, ""},
		{"revoke", url.Values{"token": {lab.TokenSpec{Key: "stranger", Claims: claims{"jti": "j"}}.Sign()}}, admin, 200, ""},
	} {
		if got := post(c.route, c.form, c.header); got.Status != c.status || got.Field("error") != c.error {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
	s.Expect(token, "allow")

	refresh := lab.Mint(claims{"sid": "grant"})
	for _, form := range []url.Values{{"token": {token + "\r\n"}, "token_type_hint": {"unknown"}}, {"token": {refresh}, "token_type_hint": {"refresh_token"}}} {
		if got := post("revoke", form, admin); got.Status != 200 {
			t.Errorf("got %+v", got)
		}
	}
	for session, differences := range map[string]claims{"by its route": {"token_type": "refresh"}, "by its type": {"typ": "Refresh"}, "": {}} {
		differences["sid"] = "unhinted " + session
		post("revoke", url.Values{"token": {lab.Mint(differences)}}, admin)
		if got := s.Outcome(lab.Mint(claims{"sid": differences["sid"]})); (got == "session_revoked") != (session != "") {
			t.Errorf("%v: got %s", differences, got)
		}
	}
	s.Expect(token, "token_revoked")
	s.Expect(lab.Mint(claims{"sid": "grant"}), "session_revoked")
	for _, unusable := range []string{token, "opaque", lab.Mint(claims{"exp": now - 60}), lab.Mint(claims{"aud": "other"}), lab.TokenSpec{Key: "stranger"}.Sign()} {
		if got := post("introspect", url.Values{"token": {unusable}}, admin); got.Status != 200 || got.Body != "{\"active\":false}\n" {
			t.Errorf("got %+v", got)
		}
	}
}
