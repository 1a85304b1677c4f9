// Package policy holds what the operator asked for, in the form that gateways run, and
// finds the rule for a request.
package policy

import (
	"strings"
	"time"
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

	// Teams have hosts of their own. Issuers has theirs too, so call For before you use it for a request.
	Teams []Team `json:"teams,omitempty"`

	// Demands are the settings in use that gateways or servers of an earlier release would misread.
	Demands []Demand `json:"demands,omitempty"`
}

// ErrorBody is the operator's own. {reason} and {status} in its text stand for the denial's.
type ErrorBody struct {
	ContentType string `json:"content_type"`
	Text        string `json:"text"`
}

// Level counts the releases that have added such settings. The first release is at level 0.
const Level = 2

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

// Place is where a request may carry a token. Exactly one of the first five is set.
type Place struct {
	Header string `json:"header,omitempty"` // In canonical form.
	Cookie string `json:"cookie,omitempty"`
	Query  string `json:"query,omitempty"`
	Body   string `json:"body,omitempty"` // A field of a JSON or form body. Only routes have it.
	// Segment is the position of one in the path, from 1. Only routes have it.
	Segment int `json:"segment,omitempty"`
	// Field is set if the value is a JSON object, and names the token in it.
	Field string `json:"field,omitempty"`
	// MoreCookies has further names, between spaces, if the token is in parts that are joined with dots.
	MoreCookies string `json:"more_cookies,omitempty"`
}

// Cookies returns the names of the place's cookies, in order.
func (p Place) Cookies() []string {
	return strings.Fields(p.Cookie + " " + p.MoreCookies)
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
