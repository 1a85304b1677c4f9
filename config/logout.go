package config

import (
	"net/url"
	"regexp"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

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
	f := v.fields()
	defer f.done()
	cookies := f.get("cookies")
	for _, item := range cookies.list() {
		p.Logout.Cookies = append(p.Logout.Cookies, readCookie(item))
	}
	for _, place := range p.Places {
		for _, name := range place.Cookies() {
			if !cookies.present() {
				p.Logout.Cookies = append(p.Logout.Cookies, policy.Cookie{Name: name, Path: "/"})
			}
		}
	}
	p.Logout.ClearSiteData = each(f.get("clear_site_data"), func(item value) string {
		return oneOf(item, "", "cache", "cookies", "storage", "executionContexts", "*")
	})

	settings := Logout{
		PerHour:       f.get("per_hour").intWithin(300, 1, 1_000_000),
		AllPerHour:    f.get("all_per_hour").intWithin(10, 1, 1000),
		TokenLifetime: f.get("token_lifetime").durationWithin(30*day, time.Second, century),
	}
	for _, s := range f.secrets("token_secret") {
		if settings.TokenSecrets = append(settings.TokenSecrets, []byte(s.text)); len(s.text) < 32 {
			s.fail("must have 32 bytes or more; make one with: openssl rand -hex 32")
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
	if v.node.Kind == yaml.MappingNode {
		f := v.fields()
		defer f.done()
		if path := f.get("path"); path.present() {
			cookie.Path = path.matching(cookiePathPattern, "a path")
		}
		if domain := f.get("domain"); domain.present() {
			cookie.Domain = domain.matching(cookieDomainPattern, "a domain")
		}
		v = f.get("name")
	}
	cookie.Name = v.matching(httpToken, "a cookie name")
	return cookie
}

// levelPattern is what fits in a challenge's acr_values.
var levelPattern = regexp.MustCompile(`^[!#-\[\]-~]+$`)

func readStepUp(v value) policy.StepUp {
	f := v.fields()
	defer f.done()
	stepUp := policy.StepUp{
		Claims:    []policy.Requirement{{Claim: "high_assurance", Values: []string{"true"}}},
		MaxAge:    f.get("max_age").durationWithin(5*time.Minute, 0, century),
		Challenge: oneOf(f.get("refusal"), "json", "json", "rfc9470") == "rfc9470",
	}
	if stepUp.Challenge && stepUp.MaxAge == 0 {
		v.fail("refusal: rfc9470 asks for a recent login, which max_age: 0 never accepts")
	}
	if claims := f.get("claims"); claims.present() {
		stepUp.Claims = readRequirements(claims)
	}
	// These lists may be empty on purpose.
	texts := func(v value, fallback ...string) []string {
		if v.present() {
			fallback = nil
		}
		for _, item := range v.list() {
			fallback = append(fallback, item.matching(levelPattern, "one word"))
		}
		return fallback
	}
	stepUp.Methods = texts(f.get("amr"), "otp", "mfa", "totp", "sms")
	stepUp.OwnMethods = f.get("amr").present()
	stepUp.Levels = texts(f.get("acr"), "http://schemas.openid.net/pape/policies/2007/06/multi-factor")
	return stepUp
}

// readRequirements reads a mapping from claims to a value, or to a list of them.
func readRequirements(v value) []policy.Requirement {
	var requirements []policy.Requirement
	f := v.fields()
	for _, claim := range f.names {
		requirements = append(requirements, policy.Requirement{Claim: claim, Values: each(f.get(claim), value.text)})
	}
	return requirements
}

// readLogin needs the policy's routes.
func readLogin(v value, p *policy.Policy) policy.Login {
	f := v.fields()
	defer f.done()
	target, prompt := f.get("url"), oneOf(f.get("prompt"), "login", "login", "select_account", "consent", "off")
	login := policy.Login{ReturnParameter: f.get("return_parameter").textOr("")}
	if !v.present() {
		return login
	}
	u, err := url.Parse(target.text())
	if err != nil || u.Fragment != "" || (u.Scheme != "https" && u.Scheme != "http" && (u.Scheme != "" || u.Host != "" || !strings.HasPrefix(u.Path, "/"))) {
		target.fail("must be an http or https URL, or a path, without a fragment")
		return login
	}
	if rule := policy.NewRouter(p).Match("GET", "", u.EscapedPath()); u.Host == "" && (rule == nil || rule.Auth != policy.AuthNone) {
		target.warn("has no route with auth: none, so a browser with a revoked cookie cannot reach it")
	}
	if query := u.Query(); prompt != "off" && !query.Has("prompt") {
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&prompt="+prompt, "&")
	}
	login.URL = u.String()
	return login
}

// readAction completes a route with its action, if it has one.
func readAction(f *fields, route *policy.Route, c *Config) {
	route.Action = oneOf(f.get("action"), "",
		policy.ActionLogout, policy.ActionLogoutAll, policy.ActionLogoutToken, policy.ActionStatus, policy.ActionSessions, policy.ActionEndSession)
	if route.Action == policy.ActionEndSession && route.Prefix == "" {
		f.get("action").fail("needs a prefix, such as /auth/sessions/, which the session's id follows")
	}
	route.StepUp = f.get("step_up").boolOr(route.Action == policy.ActionLogoutAll)
	scope, forward, redirect := f.get("scope"), f.get("forward"), f.get("redirect")

	if route.Action == policy.ActionLogout {
		route.Scope = oneOf(scope, policy.ScopeSession, policy.ScopeToken, policy.ScopeSession, policy.ScopeUser)
		route.Forward = forward.boolOr(false)
		if route.EndSession = readEndSession(redirect, route, c); route.Forward && redirect.present() {
			redirect.fail("cannot go with forward, which leaves the answer to the upstream")
		}
		if route.StepUp {
			f.get("step_up").fail("cannot go with a logout, which must always work")
		}
	} else {
		for _, setting := range []value{scope, forward, redirect} {
			if setting.present() {
				setting.fail("is only for action: logout")
			}
		}
	}

	if (route.Action != "" || route.StepUp) && route.Auth != policy.AuthRequired {
		f.get("auth").fail("cannot go with an action or step_up")
	} else if route.ReadsBody() && route.Auth == policy.AuthNone {
		f.get("auth").fail("is none, so the token in the body would not be looked at; for one that may be absent, use optional")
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
	if !v.present() {
		return nil
	}
	f := v.fields()
	defer f.done()
	end := &policy.EndSession{
		ClientID:   f.get("client_id").text(),
		ReturnURLs: each(f.get("post_logout_redirect_uris"), value.text),
	}
	if cookie := f.get("id_token_cookie"); cookie.present() {
		end.IDTokenCookie = cookie.matching(httpToken, "a cookie name")
	}
	var issuer string
	if len(route.Issuers) == 1 {
		issuer = route.Issuers[0]
	} else if len(c.Policy.Issuers) == 1 {
		issuer = c.Policy.Issuers[0].Name
	}
	end.ReturnParameter = presets[c.Issuers[issuer].preset].returnParameter

	endpoint := f.get("end_session_endpoint")
	if endpoint.present() {
		end.URL = secret{endpoint, endpoint.text()}.webURL()
	} else if end.Issuer = issuer; c.Issuers[issuer].Endpoint.IssuerURL == "" {
		endpoint.fail("is missing; it can be left out only if the route has one issuer, which uses OIDC discovery")
	}
	return end
}
