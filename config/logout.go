package config

import (
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// Logout is the part of the logout settings that gateways do not need.
type Logout struct {
	// AllPerHour limits logout_all, for each user.
	AllPerHour int
	// PerHour limits other logouts, and each other sort of audit event that a user causes, on each server.
	PerHour int
	// TokenLifetime is that of logout tokens. The first of TokenSecrets signs them, and
	// all verify. Without any, a secret in the store is used.
	TokenLifetime time.Duration
	TokenSecrets  [][]byte
}

// readLogout needs the policy's places, whose cookies are the default.
func readLogout(v value, p *policy.Policy) Logout {
	f := v.Fields()
	defer f.Done()
	cookies := f.Get("cookies")
	for _, item := range cookies.List() {
		p.Logout.Cookies = append(p.Logout.Cookies, readCookie(item))
	}
	for _, place := range p.Places {
		for _, name := range place.Cookies() {
			if !cookies.Present() {
				p.Logout.Cookies = append(p.Logout.Cookies, policy.Cookie{Name: name, Path: "/"})
			}
		}
	}
	p.Logout.ClearSiteData = yamlfile.Each(f.Get("clear_site_data"), func(item value) string {
		return yamlfile.OneOf(item, "", "cache", "cookies", "storage", "executionContexts", "*")
	})

	settings := Logout{
		PerHour:       f.Get("per_hour").IntWithin(300, 1, 1_000_000),
		AllPerHour:    f.Get("all_per_hour").IntWithin(10, 1, 1000),
		TokenLifetime: f.Get("token_lifetime").DurationWithin(30*day, time.Second, century),
	}
	for _, s := range secretsOf(f, "token_secret") {
		if settings.TokenSecrets = append(settings.TokenSecrets, []byte(s.text)); len(s.text) < 32 {
			s.Fail("must have 32 bytes or more; make one with: openssl rand -hex 32")
		}
	}
	return settings
}

var (
	cookiePathPattern   = regexp.MustCompile(`^/[!-:<-~]*$`)
	cookieDomainPattern = regexp.MustCompile(`^[\w.-]+$`)
)

// readCookie reads a name, or a mapping with a name, a path and a domain.
func readCookie(v value) policy.Cookie {
	cookie := policy.Cookie{Path: "/"}
	if v.IsMapping() {
		f := v.Fields()
		defer f.Done()
		if path := f.Get("path"); path.Present() {
			cookie.Path = path.Matching(cookiePathPattern, "a path")
		}
		if domain := f.Get("domain"); domain.Present() {
			cookie.Domain = domain.Matching(cookieDomainPattern, "a domain")
		}
		v = f.Get("name")
	}
	cookie.Name = v.Matching(httpToken, "a cookie name")
	return cookie
}

// levelPattern is what fits in a challenge's acr_values.
var levelPattern = regexp.MustCompile(`^[!#-\[\]-~]+$`)

func readStepUp(v value) policy.StepUp {
	f := v.Fields()
	defer f.Done()
	stepUp := policy.StepUp{
		Claims:    []policy.Requirement{{Claim: "high_assurance", Values: []string{"true"}}},
		MaxAge:    f.Get("max_age").DurationWithin(5*time.Minute, 0, century),
		Challenge: yamlfile.OneOf(f.Get("refusal"), "json", "json", "rfc9470") == "rfc9470",
	}
	if stepUp.Challenge && stepUp.MaxAge == 0 {
		v.Fail("refusal: rfc9470 asks for a recent login, which max_age: 0 never accepts")
	}
	if claims := f.Get("claims"); claims.Present() {
		stepUp.Claims = readRequirements(claims)
	}
	// These lists may be empty on purpose.
	texts := func(v value, fallback ...string) []string {
		if v.Present() {
			fallback = nil
		}
		for _, item := range v.List() {
			fallback = append(fallback, item.Matching(levelPattern, "one word"))
		}
		return fallback
	}
	stepUp.Methods = texts(f.Get("amr"), "otp", "mfa", "totp", "sms")
	stepUp.OwnMethods = f.Get("amr").Present()
	stepUp.Levels = texts(f.Get("acr"), "http://schemas.openid.net/pape/policies/2007/06/multi-factor")
	return stepUp
}

// readRequirements reads a mapping from claims to a value, or to a list of them.
func readRequirements(v value) []policy.Requirement {
	var requirements []policy.Requirement
	f := v.Fields()
	for _, claim := range f.Names {
		requirements = append(requirements, policy.Requirement{Claim: claim, Values: yamlfile.Each(f.Get(claim), value.Text)})
	}
	return requirements
}

// readLogin needs the policy's routes.
func readLogin(v value, p *policy.Policy) policy.Login {
	f := v.Fields()
	defer f.Done()
	target, prompt := f.Get("url"), yamlfile.OneOf(f.Get("prompt"), "login", "login", "select_account", "consent", "off")
	login := policy.Login{ReturnParameter: f.Get("return_parameter").TextOr("")}
	if !v.Present() {
		return login
	}
	u, err := url.Parse(target.Text())
	if err != nil || u.Fragment != "" || (u.Scheme != "https" && u.Scheme != "http" && (u.Scheme != "" || u.Host != "" || !strings.HasPrefix(u.Path, "/"))) {
		target.Fail("must be an http or https URL, or a path, without a fragment")
		return login
	}
	if rule := policy.NewRouter(p).Match("GET", "", u.EscapedPath()); u.Host == "" && (rule == nil || rule.Auth != policy.AuthNone) {
		target.Warn("has no route with auth: none, so a browser with a revoked cookie cannot reach it")
	}
	if query := u.Query(); prompt != "off" && !query.Has("prompt") {
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&prompt="+prompt, "&")
	}
	login.URL = u.String()
	return login
}

// readAction completes a route with its action, if it has one.
func readAction(f *fields, route *policy.Route, c *Config) {
	route.Action = yamlfile.OneOf(f.Get("action"), "",
		policy.ActionLogout, policy.ActionLogoutAll, policy.ActionLogoutToken, policy.ActionStatus, policy.ActionSessions, policy.ActionEndSession)
	if route.Action == policy.ActionEndSession && route.Prefix == "" {
		f.Get("action").Fail("needs a prefix, such as /auth/sessions/, which the session's id follows")
	}
	route.StepUp = f.Get("step_up").BoolOr(route.Action == policy.ActionLogoutAll)
	scope, forward, redirect := f.Get("scope"), f.Get("forward"), f.Get("redirect")

	if route.Action == policy.ActionLogout {
		route.Scope = yamlfile.OneOf(scope, policy.ScopeSession, policy.ScopeToken, policy.ScopeSession, policy.ScopeUser)
		route.Forward = forward.BoolOr(false)
		if route.EndSession = readEndSession(redirect, route, c); route.Forward && redirect.Present() {
			redirect.Fail("cannot go with forward, which leaves the answer to the upstream")
		}
		if route.StepUp {
			f.Get("step_up").Fail("cannot go with a logout, which must always work")
		}
	} else {
		for _, setting := range []value{scope, forward, redirect} {
			if setting.Present() {
				setting.Fail("is only for action: logout")
			}
		}
	}

	if (route.Action != "" || route.StepUp) && route.Auth != policy.AuthRequired {
		f.Get("auth").Fail("cannot go with an action or step_up")
	} else if route.ReadsBody() && route.Auth == policy.AuthNone {
		f.Get("auth").Fail("is none, so the token in the body would not be looked at; for one that may be absent, use optional")
	}
	if route.Action != "" && len(route.Methods) == 0 {
		// A link, or a browser that fetches ahead, must not log anyone out unasked.
		switch route.Action {
		case policy.ActionStatus, policy.ActionSessions:
			route.Methods = []string{"GET"}
		case policy.ActionEndSession:
			route.Methods = []string{"DELETE"}
		default:
			route.Methods = []string{"POST"}
		}
	}
}

func readEndSession(v value, route *policy.Route, c *Config) *policy.EndSession {
	if !v.Present() {
		return nil
	}
	f := v.Fields()
	defer f.Done()
	end := &policy.EndSession{
		ClientID:   f.Get("client_id").Text(),
		ReturnURLs: yamlfile.Each(f.Get("post_logout_redirect_uris"), value.Text),
	}
	if cookie := f.Get("id_token_cookie"); cookie.Present() {
		end.IDTokenCookie = cookie.Matching(httpToken, "a cookie name")
	}
	var issuer string
	if len(route.Issuers) == 1 {
		issuer = route.Issuers[0]
	} else if len(c.Policy.Issuers) == 1 {
		issuer = c.Policy.Issuers[0].Name
	}
	end.ReturnParameter = presets[c.Issuers[issuer].preset].returnParameter

	endpoint := f.Get("end_session_endpoint")
	if endpoint.Present() {
		end.URL = secret{endpoint, endpoint.Text()}.webURL()
	} else if end.Issuer = issuer; c.Issuers[issuer].Endpoint.IssuerURL == "" {
		endpoint.Fail("is missing; it can be left out only if the route has one issuer, which uses OIDC discovery")
	}
	return end
}
