package policy

import (
	"slices"
	"time"
)

// Action is something that Rescind does in place of the upstream.
type Action string

// The actions.
const (
	ActionLogout      Action = "logout"
	ActionLogoutAll   Action = "logout_all"
	ActionLogoutToken Action = "logout_token"
	ActionStatus      Action = "status"
	ActionSessions    Action = "sessions"
	ActionEndSession  Action = "end_session"
)

// Scope says how much a logout revokes. Each includes those before it.
type Scope string

// The scopes.
const (
	ScopeToken   Scope = "token"
	ScopeSession Scope = "session"
	ScopeUser    Scope = "user"
)

// Logout says what a logout tells the browser to forget.
type Logout struct {
	Cookies       []Cookie `json:"cookies,omitempty"`
	ClearSiteData []string `json:"clear_site_data,omitempty"`
}

// Cookie names a cookie as it was set. A browser expires it only if all three match.
type Cookie struct {
	Name   string `json:"name"`
	Path   string `json:"path"`
	Domain string `json:"domain,omitempty"`
}

// EndSession sends the browser on to the provider after a logout, as in OpenID Connect
// RP-Initiated Logout.
type EndSession struct {
	// URL is the provider's endpoint. If it is empty, that of the named issuer is used.
	URL           string `json:"url,omitempty"`
	Issuer        string `json:"issuer,omitempty"`
	ClientID      string `json:"client_id"`
	IDTokenCookie string `json:"id_token_cookie,omitempty"`
	// ReturnURLs are the allowed values of post_logout_redirect_uri. The first is the default.
	ReturnURLs []string `json:"return_urls,omitempty"`
	// ReturnParameter is the provider's name for that, if it has one of its own.
	ReturnParameter string `json:"return_parameter,omitempty"`
}

// Login is where rejected page loads are sent. It is off if URL is empty.
type Login struct {
	URL string `json:"url,omitempty"`
	// ReturnParameter, if set, carries the path that was asked for.
	ReturnParameter string `json:"return_parameter,omitempty"`
}

// StepUp says what proves that a user is present, and is who they claim to be.
type StepUp struct {
	// Claims are proof by themselves, any one of them.
	Claims []Requirement `json:"claims,omitempty"`
	// So is a login within MaxAge by one of the methods, or at one of the levels. If both
	// lists are empty, any login within MaxAge is.
	MaxAge  time.Duration `json:"max_age"`
	Methods []string      `json:"amr,omitempty"`
	Levels  []string      `json:"acr,omitempty"`
	// OwnMethods is set if the operator chose the methods, and so means each as it stands.
	OwnMethods bool `json:"own_amr,omitempty"`
	// Challenge refuses as RFC 9470 does, in place of a 403.
	Challenge bool `json:"challenge,omitempty"`
}

// Requirement is met by a claim that has, or contains, one of the values.
type Requirement struct {
	Claim  string   `json:"claim"`
	Values []string `json:"values"`
	// OfType is set if it tells an issuer's access tokens from others that share their keys.
	OfType bool `json:"of_type,omitempty"`
}

// Contradicts reports whether the other requirement is for the same claim, and has none of the values.
func (r Requirement) Contradicts(other Requirement) bool {
	for _, value := range r.Values {
		if slices.Contains(other.Values, value) {
			return false
		}
	}
	return r.Claim == other.Claim
}
