package policy

import "time"

// Route gives a rule to the requests that it matches. Exactly one of Path and Prefix is set.
type Route struct {
	Path    string   `json:"path,omitempty"`
	Prefix  string   `json:"prefix,omitempty"`
	Hosts   []string `json:"hosts,omitempty"`   // Lower case. "*.example.com" matches subdomains.
	Methods []string `json:"methods,omitempty"` // Upper case.
	// HasSegments is set if {name} in the path or the prefix stands for any one segment.
	HasSegments bool `json:"has_segments,omitempty"`

	Auth      Auth        `json:"auth"`
	Issuers   []string    `json:"issuers,omitempty"` // Empty accepts all.
	WhenStale StaleAction `json:"when_stale,omitempty"`
	StepUp    bool        `json:"step_up,omitempty"`
	Mode      Mode        `json:"mode,omitempty"`
	// Rotating says that a token is meant to be used here once, and then replaced.
	Rotating bool `json:"rotating,omitempty"`
	// AcceptExpired is for how long past its end a token still passes here, to be refreshed.
	AcceptExpired time.Duration `json:"accept_expired,omitempty"`
	OnSuccess     *OnSuccess    `json:"on_success,omitempty"`
	Scopes        []string      `json:"scopes,omitempty"`
	ErrorBody     *ErrorBody    `json:"error_body,omitempty"`

	// These replace the policy's places, and the issuer's audiences and requirements, so
	// that a route can take another kind of token.
	Places    []Place       `json:"places,omitempty"`
	Audiences []string      `json:"audiences,omitempty"`
	Require   []Requirement `json:"require,omitempty"`

	Action Action `json:"action,omitempty"`
	// These are for a logout. Forward lets the request through once its token is revoked.
	Scope      Scope       `json:"scope,omitempty"`
	Forward    bool        `json:"forward,omitempty"`
	EndSession *EndSession `json:"end_session,omitempty"`
}

// TakesOtherTokens reports whether the route differs from the rest in which tokens it
// takes, or where.
func (r *Route) TakesOtherTokens() bool {
	return len(r.Places) > 0 || len(r.Audiences) > 0 || len(r.Require) > 0
}

func (r *Route) revokes() bool {
	return r.OnSuccess != nil || r.Action == ActionLogout || r.Action == ActionLogoutAll
}

// ReadsBody reports whether the route takes a token from the body.
func (r *Route) ReadsBody() bool {
	for _, place := range r.Places {
		if place.Body != "" {
			return true
		}
	}
	return false
}

// Refreshes reports whether the route is for refreshing: it takes expired tokens, or has places
// of its own and takes there what other routes do not.
func (r *Route) Refreshes() bool {
	return r.AcceptExpired > 0 || (len(r.Places) > 0 && (r.Rotating || r.ReadsBody() || len(r.Require) > 0 || len(r.Audiences) > 0))
}

// Requirements returns those that an issuer's tokens must meet here. The route's own replace the
// issuer's. But one that tells access tokens from others stays, unless the route names its claim,
// or looks for another kind of token in a place of its own.
func (r *Route) Requirements(issuer *Issuer) []Requirement {
	all := append([]Requirement{}, r.Require...)
	for _, usual := range issuer.Require {
		stays := len(r.Require) == 0
		if usual.OfType {
			stays = !r.Names(usual.Claim) && (len(r.Places) == 0 || (stays && !r.ReadsBody()))
		}
		if stays {
			all = append(all, usual)
		}
	}
	return all
}

// Names reports whether the route has a requirement of its own for a claim.
func (r *Route) Names(claim string) bool {
	for _, own := range r.Require {
		if own.Claim == claim {
			return true
		}
	}
	return false
}

// Auth says whether a route needs a token.
type Auth string

// The values of Auth. Any other counts as AuthRequired.
const (
	AuthRequired Auth = "required"
	AuthOptional Auth = "optional" // No token passes; a bad one does not.
	AuthNone     Auth = "none"     // Tokens are not looked at.
	// AuthRevokedOnly denies what is revoked, or may be, and leaves all else to the application.
	AuthRevokedOnly Auth = "revoked_only"
)
