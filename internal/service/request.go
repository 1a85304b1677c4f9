package service

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/when"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// Request asks for one revocation. It is the body of POST /v1/revocations.
type Request struct {
	Kind   revocation.Kind `json:"kind"`
	Issuer string          `json:"issuer,omitempty"`
	Value  Text            `json:"value,omitempty"`

	Token   string `json:"token,omitempty"`   // Kind token: a whole JWT in place of Value.
	Version Text   `json:"version,omitempty"` // Kind version: the lowest that is still valid.
	Claim   string `json:"claim,omitempty"`   // Kind claim: the claim's name.
	Before  Text   `json:"before,omitempty"`  // Cut-offs. The default is now.
	Until   Text   `json:"until,omitempty"`   // Kind ban. The default is for good.
	By      string `json:"by,omitempty"`      // Kinds user and ban: the claim that Value is of.
	// Exact takes Value as it is, with any space or quotes around it.
	Exact bool `json:"exact,omitempty"`

	Reason   string          `json:"reason,omitempty"`
	Metadata json.RawMessage `json:"metadata,omitempty"`

	// These are set by the service alone. The qualifier goes in front of Claim.
	loggedOut, isFingerprint bool
	qualifier                string
}

// Logout asks for the end of a session as a logout makes it; see LoggedOut.
func Logout(issuer, session string) Request {
	return Request{Kind: revocation.Session, Issuer: issuer, Value: Text(session), Reason: "logout", Exact: true, loggedOut: true}
}

// Kinds lists the kinds of record.
var Kinds = []revocation.Kind{
	revocation.Token, revocation.Session, revocation.User, revocation.Version, revocation.Ban, revocation.Claim, revocation.Issuer, revocation.SigningKey,
}

const (
	maxMetadata  = 4 << 10
	maxClaimName = 256
)

// Text is a JSON string, number or boolean, taken as it was written.
type Text string

// UnmarshalJSON implements json.Unmarshaler.
func (t *Text) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '"', 'n':
		return json.Unmarshal(data, (*string)(t))
	case '{', '[':
		return invalid("value, version, before and until must be strings or numbers")
	}
	*t = Text(data)
	return nil
}

// InvalidError is a fault in a request. Its text is meant for the caller.
type InvalidError string

func (e InvalidError) Error() string { return string(e) }

func invalid(format string, args ...any) error {
	return InvalidError(fmt.Sprintf(format, args...))
}

// checkShape refuses a request whose fields do not fit its kind. Ignoring such a field
// would revoke something other than what was meant.
func (r *Request) checkShape() error {
	if !slices.Contains(Kinds, r.Kind) {
		return invalid("kind must be one of %v", Kinds)
	}
	if r.Reason != "" && !slices.Contains(config.Reasons, r.Reason) {
		return invalid("reason must be one of %v; put your own words in metadata", config.Reasons)
	}
	for _, field := range []struct {
		name             string
		set, may, needed bool
	}{
		{"token", r.Token != "", r.Kind == revocation.Token, false},
		{"value", r.Value != "", r.Kind != revocation.Issuer, r.Kind != revocation.Issuer && r.Token == ""},
		{"version", r.Version != "", r.Kind == revocation.Version, r.Kind == revocation.Version},
		{"claim", r.Claim != "", r.Kind == revocation.Claim, r.Kind == revocation.Claim},
		{"before", r.Before != "", r.Kind.IsCutOff(), false},
		{"by", r.By != "", r.Kind == revocation.User || r.Kind == revocation.Ban, false},
		{"until", r.Until != "", r.Kind == revocation.Ban, false},
	} {
		if field.set && !field.may {
			return invalid("kind %s takes no %s", r.Kind, field.name)
		}
		if field.needed && !field.set {
			return invalid("kind %s needs a %s", r.Kind, field.name)
		}
	}
	switch {
	case r.Token != "" && r.Value != "":
		return invalid("give token or value, not both")
	case len(r.Value) > token.MaxSize:
		return invalid("value is longer than any token can hold")
	case !isClaimName(r.Claim) || !isClaimName(r.By):
		return invalid("claim must be a name of at most %d bytes", maxClaimName)
	}
	return nil
}

func isClaimName(name string) bool {
	return len(name) <= maxClaimName && !strings.ContainsRune(name, 0) && !strings.HasPrefix(name, revocation.Refresh) && !strings.HasPrefix(name, revocation.By) &&
		(!strings.HasPrefix(name, revocation.SourcePrefix) || !strings.Contains(name, "/"))
}

// normalise moves a JWT given as a value to its own field, so that it is never stored.
func (r *Request) normalise() error {
	for field, text := range map[string]string{"claim": r.Claim, "by": r.By, "metadata": string(r.Metadata)} {
		if paste.HasToken(text) {
			return errTokenIn(field)
		}
	}
	if r.Kind == revocation.Issuer && (r.Issuer == "" || r.Issuer == string(r.Value)) {
		r.Issuer, r.Value = string(r.Value), ""
	}
	if paste.HasToken(string(r.Value)) {
		if r.Kind != revocation.Token || r.Token != "" {
			return invalid("value is a whole token; give it as token, with kind token")
		}
		r.Token, r.Value = string(r.Value), ""
	}
	return r.checkShape()
}

func compactMetadata(raw json.RawMessage) (json.RawMessage, error) {
	if len(raw) == 0 || string(raw) == "null" {
		return nil, nil
	}
	// Marshal gives the form that a record has after a trip through the store.
	compact, err := json.Marshal(raw)
	limit := maxMetadata
	if exported := (record.Revocation{Bound: revocation.Forever, Metadata: compact}); exported.FirstBound() != exported.Bound {
		limit += record.RaisedNoteSize
	}
	if err != nil || !bytes.HasPrefix(compact, []byte("{")) || len(compact) > limit {
		return nil, invalid("metadata must be a JSON object of at most 4 KiB")
	}
	return compact, nil
}

// parseTime returns Unix milliseconds.
func parseTime(field string, text Text) (int64, error) {
	t, err := when.Exact(string(text))
	if err != nil {
		return 0, invalid("%s %v", field, err)
	}
	return t.UnixMilli(), nil
}
