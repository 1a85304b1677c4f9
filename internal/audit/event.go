// Package audit keeps the trail of who revoked what, when and why.
package audit

import (
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/revocation"
)

// Event is one entry of the trail. The JSON form is the stored form, and that of webhooks.
type Event struct {
	ID     string       `json:"id"`
	At     time.Time    `json:"at"`
	Event  config.Event `json:"event"`
	Result string       `json:"result"`
	Risk   config.Risk  `json:"risk"`

	// Actor is the name of an API key, "source:" and that of a source, or one of those below.
	Actor     string          `json:"actor"`
	Reason    string          `json:"reason,omitempty"`
	Metadata  json.RawMessage `json:"metadata,omitempty"`
	RequestID string          `json:"request_id,omitempty"`
	Server    string          `json:"server"`

	Issuer string `json:"issuer,omitempty"`
	// Issuers is set if Issuer does not name all whose records were written.
	Issuers []string `json:"issuers,omitempty"`
	// Team is set if the event is about that team's file or route, and about no issuer.
	Team string `json:"team,omitempty"`
	User string `json:"user,omitempty"`
	// Pseudonym stands for the user in logs.
	Pseudonym string `json:"pseudonym,omitempty"`
	Session   string `json:"session,omitempty"`
	// Records are those that were written.
	Records []Record `json:"records,omitempty"`

	// Write is set if it is an operator's or a watch's, and can be undone. Only Search gives Matched, the tokens
	// in use that an operator's has hit.
	Write   string `json:"write,omitempty"`
	Matched *int   `json:"matched,omitempty"`
	// Kept is stored for an undo, and never shown.
	Kept json.RawMessage `json:"kept,omitempty"`
}

// Actors that are not API keys. No key can have these names.
const (
	ByUser     = "(user)"
	ByPolicy   = "(policy file)"
	BySessions = "(sessions)"
	ByProvider = "(provider)"
	ByLearning = "source:(learned)"
)

// Results.
const (
	Success = "success"
	Refused = "refused"
	Unknown = "unknown"
)

// Record names a record.
type Record struct {
	ID    string          `json:"id"`
	Kind  revocation.Kind `json:"kind"`
	Claim string          `json:"claim,omitempty"`
	Value string          `json:"value,omitempty"`
}

// New returns a successful event that is happening now.
func New(event config.Event, actor string) *Event {
	return &Event{ID: "evt_" + rand.Text(), At: time.Now().UTC().Truncate(time.Millisecond), Event: event, Result: Success, Actor: actor}
}

// Add names a record that the event wrote, and whom it concerns.
func (e *Event) Add(s record.Subject) {
	id := s.ID()
	s.Claim, s.Value = paste.Redact(s.Claim), paste.Redact(s.Value)
	if len(e.Records) > 0 && e.Issuer != s.Issuer {
		e.Concern(e.Issuer, s.Issuer)
	}
	e.Issuer, e.Records = s.Issuer, append(e.Records, Record{ID: id, Kind: s.Kind, Claim: s.Claim, Value: s.Value})
	switch s.Kind {
	case revocation.User, revocation.Version, revocation.Ban:
		e.User = s.Value
	case revocation.Session:
		e.Session = s.Value
	}
}

// Concern adds to Issuers.
func (e *Event) Concern(issuers ...string) {
	e.Issuers = slices.Compact(slices.Sorted(slices.Values(slices.Concat(e.Issuers, issuers))))
}

// SetMetadata takes short texts, and leaves out those that are empty.
func (e *Event) SetMetadata(pairs map[string]string) {
	object := map[string]string{}
	for name, value := range pairs {
		if value != "" {
			object[name] = Shorten(value)
		}
	}
	if len(object) > 0 {
		e.Metadata, _ = json.Marshal(object) // Strings always encode.
	}
}

// Shorten makes a client's own words fit for the trail.
func Shorten(text string) string {
	const longest = 200
	text = paste.Redact(text)
	return strings.ToValidUTF8(text[:min(len(text), longest)], string(utf8.RuneError))
}

// risk keeps one that the event's author has set.
func (e *Event) risk() config.Risk {
	if e.Risk != "" {
		return e.Risk
	}
	switch e.Reason {
	case "user_initiated_logout_all", "security_incident", "suspicious_activity":
		return config.HighRisk
	}
	routine := e.Result == Success && (e.Event == config.EventLogout || e.Event == config.EventRevoked || e.Event == config.EventTokenKept)
	risk := config.MediumRisk
	if routine {
		risk = config.LowRisk
	}
	for _, r := range e.Records {
		switch r.Kind {
		case revocation.Issuer, revocation.SigningKey:
			return config.HighRisk
		case revocation.Ban, revocation.Claim:
			risk = config.MediumRisk
		}
	}
	return risk
}
