package check

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/rescind/rescind/shared/internal/escape"
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// corsHeaders let an allowed origin's scripts read a reply.
func corsHeaders(allowed []string, origin string) []Header {
	var headers []Header
	switch {
	case slices.Contains(allowed, origin):
		headers = []Header{{Name: "Access-Control-Allow-Origin", Value: origin}, {Name: "Access-Control-Allow-Credentials", Value: "true"}}
	case origin != "" && slices.Contains(allowed, "*"):
		headers = []Header{{Name: "Access-Control-Allow-Origin", Value: "*"}}
	default:
		return nil
	}
	return append(headers, Header{Name: "Access-Control-Expose-Headers", Value: "WWW-Authenticate, Retry-After, X-Rescind-Unconfirmed, X-Rescind-Provider, Grpc-Status, Grpc-Message"}, Header{Name: "Vary", Value: "Origin"})
}

func isPreflight(p *policy.Policy, r *Request) bool {
	return p.CORS.Preflight && r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// preflight leaves the answer to the upstream, except for an action, of which that knows nothing.
func preflight(rules *rules, r *Request) *Verdict {
	rule := rules.router.Match(r.Header.Get("Access-Control-Request-Method"), r.Host, r.Path)
	if rule == nil || rule.Route.Action == "" || rule.Route.Forward || len(rules.policy.CORS.Origins) == 0 {
		return &Verdict{Allow: true}
	}
	headers := []Header{
		{Name: "Access-Control-Allow-Methods", Value: strings.Join(rule.Route.Methods, ", ")},
		{Name: "Access-Control-Allow-Headers", Value: escape.URL(r.Header.Get("Access-Control-Request-Headers"))},
	}
	return &Verdict{Answers: true, answer: &Reply{Status: http.StatusNoContent, Headers: headers}}
}

// isCrossSite reports whether a browser says that another origin's page made the request.
func isCrossSite(p *policy.Policy, r *Request) bool {
	origin := r.Header.Get("Origin")
	if slices.Contains(p.CORS.Origins, origin) && origin != "*" {
		return false
	}
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	// Browsers send that header only to secure origins.
	if origin == "" {
		origin = r.Header.Get("Referer")
	}
	from, err := url.Parse(origin)
	return origin != "" && (err != nil || !strings.EqualFold(from.Host, r.Host))
}

func isPageLoad(r *Request) bool {
	mode := r.Header.Get("Sec-Fetch-Mode")
	return r.Method == http.MethodGet && (mode == "navigate" || (mode == "" && strings.Contains(r.Header.Get("Accept"), "text/html")))
}

// loginReply returns nil for the login page itself, which would loop.
func loginReply(login *policy.Login, r *Request) *Reply {
	if strings.SplitN(login.URL, "?", 2)[0] == r.Path {
		return nil
	}
	parameters := url.Values{}
	// The path alone, if it has no token: the query may hold one, and "//host" would lead elsewhere.
	tokens, _ := token.Search(r.Path)
	if _, plain := policy.PlainPath(r.Path); plain && tokens == nil && login.ReturnParameter != "" {
		parameters.Set(login.ReturnParameter, r.Path)
	}
	return redirect(http.StatusFound, login.URL, parameters)
}

// endSessionReply returns nil if the provider's endpoint is not known.
func endSessionReply(end *policy.EndSession, p *policy.Policy, r *Request) *Reply {
	endpoint := end.URL
	if endpoint == "" {
		endpoint = p.Issuer(end.Issuer).EndSessionURL
	}
	if endpoint == "" {
		return nil
	}
	parameters := url.Values{}
	parameters.Set("client_id", end.ClientID)
	if end.IDTokenCookie != "" {
		if hints := find.Offered([]policy.Place{{Cookie: end.IDTokenCookie}}, searchable(r)); len(hints) > 0 {
			parameters.Set("id_token_hint", hints[0])
		}
	}
	asked, _ := url.ParseQuery(r.Query) // What cannot be read is not on the list.
	name := end.ReturnParameter
	if name == "" {
		name = "post_logout_redirect_uri"
	}
	if back := asked.Get("post_logout_redirect_uri"); slices.Contains(end.ReturnURLs, back) {
		parameters.Set(name, back)
	} else if len(end.ReturnURLs) > 0 {
		parameters.Set(name, end.ReturnURLs[0])
	}
	if state := asked.Get("state"); state != "" {
		parameters.Set("state", state)
	}
	reply := redirect(http.StatusSeeOther, endpoint, parameters)
	// A script can send its token in a header, which a form cannot, but cannot read a redirect.
	if accepts := r.Header.Get("Accept"); strings.HasPrefix(accepts, "application/json") {
		return JSONReply(http.StatusOK, map[string]any{"logout_url": reply.Headers[0].Value}, nil)
	}
	return reply
}

func redirect(status int, target string, parameters url.Values) *Reply {
	if len(parameters) > 0 && strings.Contains(target, "?") {
		target += "&"
	} else if len(parameters) > 0 {
		target += "?"
	}
	return &Reply{Status: status, Headers: []Header{{Name: "Location", Value: escape.URL(target + parameters.Encode())}}}
}

// forgetHeaders tell a browser to drop what a logout has ended.
func forgetHeaders(logout *policy.Logout, r *Request) []Header {
	var headers []Header
	for _, cookie := range withChunks(logout.Cookies, strings.Join(r.Header["Cookie"], ";")) {
		value := cookie.Name + "=; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Path=" + cookie.Path
		if cookie.Domain != "" {
			value += "; Domain=" + cookie.Domain
		}
		// Browsers ignore such a name without it, and Secure itself on plain HTTP.
		if name := strings.ToLower(cookie.Name); strings.HasPrefix(name, "__host-") || strings.HasPrefix(name, "__secure-") {
			value += "; Secure"
		}
		headers = append(headers, Header{Name: "Set-Cookie", Value: value})
	}
	if len(logout.ClearSiteData) > 0 {
		headers = append(headers, Header{Name: "Clear-Site-Data", Value: `"` + strings.Join(logout.ClearSiteData, `", "`) + `"`})
	}
	return headers
}

// withChunks adds the chunks of each cookie that a request has sent.
func withChunks(cookies []policy.Cookie, sent string) []policy.Cookie {
	var all []policy.Cookie
	for _, cookie := range cookies {
		all = append(all, cookie)
		for number := 0; number < find.MaxChunks && strings.Contains(sent, cookie.Name+"."); number++ {
			chunk := cookie
			chunk.Name += "." + strconv.Itoa(number)
			if strings.Contains(sent, chunk.Name+"=") {
				all = append(all, chunk)
			}
		}
	}
	return all
}
