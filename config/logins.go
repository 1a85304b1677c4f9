package config

import (
	"slices"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Refresh says whether a user who has been cut off can get back in with a refresh token.
type Refresh struct {
	// Stopped is set only if every refresh token is. Detail says how, or what would.
	Stopped bool   `json:"stopped"`
	Detail  string `json:"detail"`
}

// Refresh describes an issuer of the policy.
func (c *Config) Refresh(name string) Refresh {
	issuer := c.Policy.Issuer(name)
	byLogin := issuer.CutsOffLogins || issuer.Claims.IssuedAt == "auth_time"
	p := c.Policy.For(c.Policy.Team(issuer.Team))
	checked := slices.IndexFunc(p.Routes, func(r policy.Route) bool {
		shadowed := r.Mode == policy.Shadow || (r.Mode == "" && p.Mode == policy.Shadow)
		return r.Refreshes() && r.Action == "" && (r.Auth == policy.AuthRequired || r.ReadsBody()) && !shadowed && takes(&r, name)
	})
	switch told := c.Issuers[name].Provider.EndsUsers(); {
	case told && byLogin:
		return Refresh{true, "A refresh cannot escape a user's cut-off: that goes by the login, and the provider is told to end it."}
	case told:
		return Refresh{true, "A refresh cannot escape a user's cut-off once the provider has been told. To cover the time until then, set cut_off: logins."}
	// An issuer that publishes its keys has a token endpoint of its own, which no route here checks.
	case checked >= 0 && c.Issuers[name].Endpoint == (KeyEndpoint{}):
		route := p.Routes[checked]
		why := ", because the token is checked there"
		if route.Auth != policy.AuthRequired {
			why = " if its token is in a place that the route's token_from names"
		}
		return Refresh{true, "A refresh at " + route.Path + route.Prefix + " cannot escape a cut-off" + why + ". One made elsewhere can."}
	case byLogin && c.Sessions != nil:
		return Refresh{false, "A refresh can escape a cut-off if the token has neither auth_time nor a tracked session, or once the user logs in again in the same session. To stop that, give the issuer a provider."}
	case byLogin:
		return Refresh{false, "A refresh can escape a cut-off if the token has no auth_time, or once the user logs in again in the same session. To stop that, give the issuer a provider."}
	}
	return Refresh{false, "A refresh can escape a cut-off if the new token has a new issue time. To stop that, set cut_off: logins and give the issuer a provider, or check refresh tokens on a route; see docs/logins.md."}
}

// warnOfLockOut needs the whole policy. Keycloak gives a new login in the same browser the id of
// the session before, unless that was ended there too.
func warnOfLockOut(issuers value, c *Config) {
	for i, item := range issuers.List()[:min(len(issuers.List()), len(c.Policy.Issuers))] {
		issuer := c.Policy.Issuers[i]
		settings := c.Issuers[issuer.Name]
		if c.MayLackIssueTime(issuer.Name) {
			item.Warn("has no token_lifetime; if its tokens have no " + issuer.Claims.IssuedAt + ", a cut-off locks the user out for good, since it rejects their later logins too")
		}
		isKeycloak := settings.preset == keycloak || realmPath.MatchString(issuer.ID)
		endsSessions := c.Sessions != nil && c.Sessions.IdleTimeout+c.Sessions.AbsoluteTimeout > 0
		for _, r := range c.Policy.Routes {
			ends := (r.Action == policy.ActionLogout && r.Scope != policy.ScopeToken && r.EndSession == nil) || r.Action == policy.ActionEndSession ||
				(r.OnSuccess != nil && r.OnSuccess.Revoke == revocation.Session)
			endsSessions = endsSessions || (ends && takes(&r, issuer.Name))
		}
		if isKeycloak && endsSessions && !issuer.CutsOffLogins && !settings.Provider.EndsSessions() {
			item.Caution("is Keycloak, which reuses a session's id, so after a logout or a timeout here the user cannot log in again in that browser; set cut_off: logins")
		}
	}
}
