package config

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

const keycloak = "keycloak"

// Provider says how to end a user or a session at the identity provider.
type Provider struct {
	// With a ClientID, calls carry a token from the client credentials grant.
	ClientID, ClientSecret, TokenURL string
	TokenParameters, Headers         map[string]string
	Authorities                      string

	// KeycloakAdmin is the realm's address in Keycloak's admin API. It stands for both requests.
	KeycloakAdmin string
	User, Session *ProviderRequest
}

// ProviderRequest is one call. Placeholder stands for the id, in the URL or in a value of the body.
type ProviderRequest struct {
	Method, URL, Placeholder string
	JSON, Form               map[string]string
}

// EndsUsers reports whether there is a call that ends a user. The provider may be nil.
func (p *Provider) EndsUsers() bool {
	return p != nil && (p.KeycloakAdmin != "" || p.User != nil)
}

// EndsSessions is EndsUsers for a session.
func (p *Provider) EndsSessions() bool {
	return p != nil && (p.KeycloakAdmin != "" || p.Session != nil)
}

func readProvider(of *fields, issuer policy.Issuer, preset preset) *Provider {
	v := of.Get("provider")
	f := v.Fields()
	defer f.Done()
	id, clientSecret, tokenURL, realm := f.Get("client_id"), secretOf(f, "client_secret"), f.Get("token_url"), f.Get("realm_url")
	p := &Provider{
		ClientID: id.TextOr(""), ClientSecret: clientSecret.text,
		TokenParameters: readTexts(f.Get("token_parameters")), Headers: readHeaders(f.Get("headers")),
		Authorities: cmp.Or(readAuthorities(f.Get("ca_file")), readAuthorities(of.Get("ca_file"))),
		User:        readProviderRequest(f.Get("user"), "{user}"), Session: readProviderRequest(f.Get("session"), "{session}"),
	}
	if !v.Present() {
		return nil
	}

	switch own := p.User != nil || p.Session != nil; {
	case own && realm.Present():
		realm.Fail("is for Keycloak's own calls, which user and session replace")
	case !own && preset.name != keycloak:
		v.Fail("needs the request that ends a user, or a session; only preset: keycloak knows them itself")
	case !own:
		p.readRealm(secret{realm, realm.TextOr(issuer.ID)})
		if p.ClientID == "" {
			id.Fail("is missing")
		}
		if issuer.Claims.User != "sub" || issuer.StripUserPrefix != "" || (issuer.Claims.Session != "sid" && issuer.Claims.Session != "session_state") {
			v.Fail("needs Keycloak's own ids, so claims.user must be sub and claims.session sid, without strip_user_prefix")
		}
	}
	if tokenURL.Present() || (p.ClientID != "" && (p.User != nil || p.Session != nil)) {
		p.TokenURL = secret{tokenURL, tokenURL.Text()}.webURL()
	}
	if (p.ClientID != "") != (p.ClientSecret != "") || (p.ClientID == "" && (tokenURL.Present() || len(p.TokenParameters) > 0)) {
		v.Fail("needs both client_id and client_secret to get a token")
	}
	return p
}

var realmPath = regexp.MustCompile(`^(.*)/realms/([^/]+)/?$`)

func (p *Provider) readRealm(realm secret) {
	parts := realmPath.FindStringSubmatch(realm.text)
	if parts == nil {
		realm.Fail("must be given as https://HOST/realms/NAME, unless the issuer setting is")
		return
	}
	realm.webURL()
	p.KeycloakAdmin = parts[1] + "/admin/realms/" + parts[2]
	p.TokenURL = parts[1] + "/realms/" + parts[2] + "/protocol/openid-connect/token"
}

func readTexts(v value) map[string]string {
	if !v.Present() {
		return nil
	}
	texts, f := map[string]string{}, v.Fields()
	for _, name := range f.Names {
		texts[name] = f.Get(name).Text()
	}
	return texts
}

// readHeaders does not quote their values, which are mostly secrets.
func readHeaders(v value) map[string]string {
	headers := readTexts(v)
	for name, text := range headers {
		if !httpToken.MatchString(name) || strings.ContainsFunc(text, unicode.IsControl) {
			v.Fail("has a name that is not a header's, or a value with a line break")
		}
	}
	return headers
}

func readProviderRequest(v value, placeholder string) *ProviderRequest {
	f := v.Fields()
	defer f.Done()
	target := f.Get("url")
	r := &ProviderRequest{
		Method:      yamlfile.OneOf(f.Get("method"), "POST", "POST", "PUT", "PATCH", "DELETE"),
		Placeholder: placeholder, JSON: readTexts(f.Get("json")), Form: readTexts(f.Get("form")),
	}
	if !v.Present() {
		return nil
	}
	// A brace is no part of a host, so an id cannot choose where the credentials go.
	r.URL = secret{target, target.Text()}.webURL()
	switch texts := slices.Concat([]string{r.URL}, slices.Collect(maps.Values(r.JSON)), slices.Collect(maps.Values(r.Form))); {
	case r.JSON != nil && r.Form != nil:
		v.Fail("has both json and form; a request has one body")
	case !slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, placeholder) }):
		v.Fail("must have %s in its url, json or form, where the id goes", placeholder)
	}
	return r
}
