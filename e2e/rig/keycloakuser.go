package rig

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/shared/token"
)

// callback is never asked for: a test reads the code from the redirect.
const callback = "https://app.example.com/callback"

// Browser is one user's, at Keycloak. It keeps cookies itself, because Keycloak marks them Secure.
type Browser struct {
	Realm
	Client, Username, UserID string
	// OneTimeCode, if set, fills in the form for a second factor.
	OneTimeCode func() string

	cookies map[string]string
}

// Other returns another browser of the same user.
func (b *Browser) Other() *Browser {
	other := *b
	other.cookies = map[string]string{}
	return &other
}

// Tokens are those of one answer. They are empty if Keycloak gave none.
type Tokens struct {
	Access, Refresh, ID string
}

// TokensIn reads an answer of the token endpoint.
func TokensIn(got lab.Answer) Tokens {
	return Tokens{got.Field("access_token"), got.Field("refresh_token"), got.Field("id_token")}
}

// Claim returns one of the access token's.
func (t Tokens) Claim(name string) string {
	return strings.Join(lab.Must(token.Parse(t.Access)).Claims.List(name), " ")
}

var formAction = regexp.MustCompile(`<form[^>]* action="([^"]+)"`)

// Visit follows redirects, and fills in each form once. It returns the query that the application
// gets, or nil if Keycloak does not send the user back.
func (b *Browser) Visit(endpoint string, query url.Values) url.Values {
	page := b.send("GET", b.URL+"/protocol/openid-connect/"+endpoint+"?"+query.Encode(), nil)
	for range 6 {
		next, action := page.Header.Get("Location"), formAction.FindStringSubmatch(page.Body)
		switch {
		case strings.HasPrefix(next, callback):
			return lab.Must(url.Parse(next)).Query()
		case next != "":
			page = b.send("GET", next, nil)
		case action != nil:
			form := url.Values{"username": {b.Username}, "password": {Password}, "password-new": {Password}, "password-confirm": {Password}}
			if b.OneTimeCode != nil {
				form.Set("otp", b.OneTimeCode())
			}
			page = b.send("POST", html.UnescapeString(action[1]), form)
		}
	}
	return nil
}

func (b *Browser) send(method, target string, form url.Values) lab.Answer {
	var cookies []string
	for name, value := range b.cookies {
		cookies = append(cookies, name+"="+value)
	}
	page := lab.Send(method, target, "", form.Encode(), lab.AsForm, "Cookie: "+strings.Join(cookies, "; "))
	for _, line := range page.Header.Values("Set-Cookie") {
		if cookie := lab.Must(http.ParseSetCookie(line)); cookie.MaxAge < 0 {
			delete(b.cookies, cookie.Name)
		} else {
			b.cookies[cookie.Name] = cookie.Value
		}
	}
	return page
}

// LogIn goes through the authorization code flow. Parameters are "name=value".
func (b *Browser) LogIn(parameters ...string) Tokens {
	query := url.Values{"client_id": {b.Client}, "response_type": {"code"}, "redirect_uri": {callback}, "scope": {"openid"}}
	for _, parameter := range parameters {
		name, value, _ := strings.Cut(parameter, "=")
		query.Set(name, value)
	}
	back := b.Visit("auth", query)
	if back == nil {
		return Tokens{}
	}
	return TokensIn(b.Post("token", b.Client, url.Values{"grant_type": {"authorization_code"}, "redirect_uri": {callback}, "code": back["code"]}))
}

// LogOut is the user's own logout at Keycloak.
func (b *Browser) LogOut(t Tokens) {
	b.T.Helper()
	if b.Visit("logout", url.Values{"id_token_hint": {t.ID}, "post_logout_redirect_uri": {callback}}) == nil {
		b.T.Fatal("the logout did not return")
	}
}

// Refresh needs no browser, so a thief can do it too.
func (b *Browser) Refresh(t Tokens) Tokens {
	return TokensIn(b.Post("token", b.Client, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {t.Refresh}}))
}
