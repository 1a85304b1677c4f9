// Package policy holds what the operator asked for, in the form that gateways run, and
// finds the rule for a request.
package policy

import (
	"strings"
	"time"

	"github.com/rescind/rescind/shared/token"
)

// Policy is a validated policy file with its issuers' keys. It is plain data that travels
// over the feed as JSON, and it is not changed once a gateway has it.
type Policy struct {
	// Version names the file's content, apart from keys. It is the same on every server
	// that has the same file.
	Version string    `json:"version"`
	Issuers []Issuer  `json:"issuers"`
	Places  []Place   `json:"places"`
	Forward []Forward `json:"forward,omitempty"`
	Routes  []Route   `json:"routes,omitempty"`
	CORS    CORS      `json:"cors"`
	Logout  Logout    `json:"logout"`
	Login   Login     `json:"login"`
	StepUp  StepUp    `json:"step_up"`

	// Sessions is nil unless sessions are tracked.
	Sessions *Sessions `json:"sessions,omitempty"`
	// Mode applies on routes that do not say otherwise.
	Mode Mode `json:"mode,omitempty"`

	// StaleAfter is how long a gateway may go without proof that it is current.
	StaleAfter time.Duration `json:"stale_after"`
	// WhenStale applies after that, on routes that do not say otherwise.
	WhenStale StaleAction `json:"when_stale"`

	// ErrorBody, if set, replaces the JSON of a denial on routes that have none of their own.
	ErrorBody *ErrorBody `json:"error_body,omitempty"`

	// Demands are the settings in use that gateways or servers of an earlier release would misread.
	Demands []Demand `json:"demands,omitempty"`
}

// ErrorBody is the operator's own. {reason} and {status} in its text stand for the denial's.
type ErrorBody struct {
	ContentType string `json:"content_type"`
	Text        string `json:"text"`
}

// Level counts the releases that have added such settings. The first release is at level 0.
const Level = 1

// Demand names a setting, and the lowest level that reads it rightly.
type Demand struct {
	Setting string `json:"setting"`
	Level   int    `json:"level"`
	// ServersOnly is set if gateways have no part in it.
	ServersOnly bool `json:"servers_only,omitempty"`
}

// Beyond returns the settings that a gateway or a server at that level would misread.
func (p *Policy) Beyond(level int, isServer bool) []string {
	var settings []string
	for _, demand := range p.Demands {
		if demand.Level > level && (isServer || !demand.ServersOnly) {
			settings = append(settings, demand.Setting)
		}
	}
	return settings
}

// Issuer returns the issuer of that name, or nil.
func (p *Policy) Issuer(name string) *Issuer {
	for i := range p.Issuers {
		if p.Issuers[i].Name == name {
			return &p.Issuers[i]
		}
	}
	return nil
}

// Verifies reports whether any issuer's tokens are verified by the gateway.
func (p *Policy) Verifies() bool {
	for i := range p.Issuers {
		if !p.Issuers[i].Unverified {
			return true
		}
	}
	return false
}

// Issuer is a party whose tokens are accepted.
type Issuer struct {
	// Name scopes the issuer's records.
	Name string `json:"name"`
	// ID is the expected iss claim. If it is empty, the keys alone identify the issuer.
	ID              string        `json:"id,omitempty"`
	Audiences       []string      `json:"audiences,omitempty"`
	Require         []Requirement `json:"require,omitempty"`
	Claims          ClaimNames    `json:"claims"`
	StripUserPrefix string        `json:"strip_user_prefix,omitempty"`
	// Aliases are other values of iss for the same users.
	Aliases []string `json:"aliases,omitempty"`
	// AudienceClaim holds the audience. Empty means aud.
	AudienceClaim string `json:"audience_claim,omitempty"`

	// OwnKeys counts the first of Keys that are not fetched, if any are. The first release gives 0.
	OwnKeys int `json:"own_keys,omitempty"`

	// Refuse rejects a token that meets any one of them, and NeedsUser one that names no user.
	Refuse    []Requirement `json:"refuse,omitempty"`
	NeedsUser bool          `json:"needs_user,omitempty"`
	// CutsOffLogins makes cut-offs and logouts go by a token's login, and not by its issue.
	CutsOffLogins bool `json:"cuts_off_logins,omitempty"`

	// Unverified leaves signatures to the upstream. The gateway only decodes, and rejects.
	Unverified bool `json:"unverified,omitempty"`
	// LearnVersions lets a token with a version above FirstVersion raise its user's floor.
	LearnVersions bool  `json:"learn_versions,omitempty"`
	FirstVersion  int64 `json:"first_version,omitempty"`

	Limits Limits `json:"limits"`
	// Earlier holds stricter limits that still bind older tokens, because the records
	// for those tokens were given their expiry under them.
	Earlier []Era `json:"earlier,omitempty"`

	Keys []token.KeySpec `json:"keys,omitempty"`
	// KeySource is set if keys are fetched, and so may be fetched again. It changes when
	// they come from somewhere else.
	KeySource string `json:"key_source,omitempty"`
	// KeysPending is set until the first fetch succeeds.
	KeysPending bool `json:"keys_pending,omitempty"`
	// EndSessionURL comes from OIDC discovery.
	EndSessionURL string `json:"end_session_url,omitempty"`
}

// IDs returns every expected iss.
func (i *Issuer) IDs() []string {
	if i.ID == "" {
		return nil
	}
	return append([]string{i.ID}, i.Aliases...)
}

// UserID normalises a user id. Writes and checks both go through it.
func (i *Issuer) UserID(id string) string {
	if id == i.StripUserPrefix {
		return id
	}
	return strings.TrimPrefix(id, i.StripUserPrefix)
}

// LimitsFor returns the limits that bind a token issued at that time, in Unix
// milliseconds. A token without an issue time, 0, gets the shortest leeway there has been.
func (i *Issuer) LimitsFor(issuedAt int64) Limits {
	limits := i.Limits
	for _, era := range i.Earlier {
		if issuedAt == 0 {
			limits = limits.Stricter(Limits{Leeway: era.Limits.Leeway, Grace: era.Limits.Grace})
		} else if issuedAt <= era.Until {
			limits = limits.Stricter(era.Limits)
		}
	}
	return limits
}

// ClaimNames says which claims of an issuer's tokens carry what.
type ClaimNames struct {
	User     string `json:"user"`
	Token    string `json:"token"`
	Session  string `json:"session"`
	Version  string `json:"version"`
	IssuedAt string `json:"issued_at"`
}

// Limits bound how long a token is accepted, and so how long its records must be kept.
type Limits struct {
	Leeway time.Duration `json:"leeway"`
	// TokenLifetime is the greatest age of a token. Zero means no limit.
	TokenLifetime time.Duration `json:"token_lifetime,omitempty"`
	// Grace is the longest AcceptExpired of any route.
	Grace time.Duration `json:"grace,omitempty"`
}

// Stricter returns limits that accept only what both l and other accept.
func (l Limits) Stricter(other Limits) Limits {
	if other.Leeway < l.Leeway {
		l.Leeway = other.Leeway
	}
	if other.Grace < l.Grace {
		l.Grace = other.Grace
	}
	if other.TokenLifetime != 0 && (l.TokenLifetime == 0 || other.TokenLifetime < l.TokenLifetime) {
		l.TokenLifetime = other.TokenLifetime
	}
	return l
}

// Era is the limits for tokens issued up to a time, in Unix milliseconds.
type Era struct {
	Until  int64  `json:"until"`
	Limits Limits `json:"limits"`
}

// Place is where a request may carry a token. Exactly one of the first four is set.
type Place struct {
	Header string `json:"header,omitempty"` // In canonical form.
	Cookie string `json:"cookie,omitempty"`
	Query  string `json:"query,omitempty"`
	Body   string `json:"body,omitempty"` // A field of a JSON or form body. Only routes have it.
	// Field is set if the value is a JSON object, and names the token in it.
	Field string `json:"field,omitempty"`
}

// Forward sends a claim to the upstream as a header.
type Forward struct {
	Header string `json:"header"` // In canonical form.
	Claim  string `json:"claim"`
}

// CORS says how browsers' cross-origin requests are treated.
type CORS struct {
	// Preflight lets a preflight through without a token.
	Preflight bool `json:"preflight"`
	// Origins may read rejections. "*" is any origin, without credentials.
	Origins []string `json:"origins,omitempty"`
}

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

// OnlyShadows reports whether no route is enforced. Unless so, a path that could be read as
// any route's is not spared.
func (p *Policy) OnlyShadows() bool {
	for i := range p.Routes {
		if p.Routes[i].Mode == Enforce {
			return false
		}
	}
	return p.Mode == Shadow
}

// TakesOtherTokens reports whether the route differs from the rest in which tokens it
// takes, or where.
func (r *Route) TakesOtherTokens() bool {
	return len(r.Places) > 0 || len(r.Audiences) > 0 || len(r.Require) > 0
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

// StaleAction says what a stale gateway does with a token that it does not know to be revoked.
type StaleAction string

// The values of StaleAction. Any other counts as StaleDeny.
const (
	StaleDeny  StaleAction = "deny"
	StaleAllow StaleAction = "allow"
)

// Mode says what becomes of a request that fails the check.
type Mode string

// The values of Mode. Any other counts as Enforce.
const (
	Enforce Mode = "enforce"
	Shadow  Mode = "shadow" // It is admitted without an identity, and counted.
)

// Sessions is a gateway's part in tracking sessions. A timeout of zero is off.
type Sessions struct {
	AbsoluteTimeout time.Duration `json:"absolute_timeout,omitempty"`
	RenewalTimeout  time.Duration `json:"renewal_timeout,omitempty"`
	// NoteEvery is how often a token in use is reported. With WatchNetworks, so is each change of network.
	NoteEvery     time.Duration `json:"note_every"`
	WatchNetworks bool          `json:"watch_networks,omitempty"`
	// ProxyHops counts the trusted proxies in front of the gateway.
	ProxyHops int `json:"proxy_hops,omitempty"`
}
