package service

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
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

	Reason   string          `json:"reason,omitempty"`
	Metadata json.RawMessage `json:"metadata,omitempty"`

	loggedOut bool
}

// Logout asks for the end of a session as a logout makes it; see LoggedOut.
func Logout(issuer, session string) Request {
	return Request{Kind: revocation.Session, Issuer: issuer, Value: Text(session), Reason: "logout", loggedOut: true}
}

// Kinds lists the kinds of record.
var Kinds = []revocation.Kind{
	revocation.Token, revocation.Session, revocation.User, revocation.Version, revocation.Ban, revocation.Claim, revocation.Issuer,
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
	case len(r.Claim) > maxClaimName || strings.ContainsRune(r.Claim, 0) || strings.HasPrefix(r.Claim, revocation.Refresh):
		return invalid("claim must be a name of at most %d bytes", maxClaimName)
	}
	return nil
}

// normalise moves a JWT given as a value to its own field, so that it is never stored.
func (r *Request) normalise() error {
	if r.Kind == revocation.Issuer && (r.Issuer == "" || r.Issuer == string(r.Value)) {
		r.Issuer, r.Value = string(r.Value), ""
	}
	if isJWT(string(r.Value)) {
		if r.Kind != revocation.Token || r.Token != "" {
			return invalid("value is a whole token; give it as token, with kind token")
		}
		r.Token, r.Value = string(r.Value), ""
	}
	r.Token = bareToken(r.Token)
	return r.checkShape()
}

// jwtShape takes in damaged tokens too. As ids they would be "confirmed" and reject nothing.
var jwtShape = regexp.MustCompile(`^eyJ[\w-]{8,}\.eyJ`)

func isJWT(text string) bool {
	_, err := token.Parse(bareToken(text))
	return err == nil || jwtShape.MatchString(bareToken(text))
}

// bareToken takes a token as it was copied from a header, a JSON file or a wrapped line.
func bareToken(text string) string {
	words := strings.Fields(strings.Trim(strings.TrimSpace(text), `"`))
	if len(words) > 1 && strings.EqualFold(words[0], "Bearer") {
		words = words[1:]
	}
	return strings.Join(words, "")
}

func compactMetadata(raw json.RawMessage) (json.RawMessage, error) {
	if len(raw) == 0 || string(raw) == "null" {
		return nil, nil
	}
	// Marshal gives the form that a record has after a trip through the store.
	compact, err := json.Marshal(raw)
	if err != nil || !bytes.HasPrefix(compact, []byte("{")) || len(compact) > maxMetadata {
		return nil, invalid("metadata must be a JSON object of at most 4 KiB")
	}
	return compact, nil
}

// ParseTime reads a time as requests give it.
func ParseTime(text string) (time.Time, error) {
	millis, err := parseTime("the value", Text(text))
	return time.UnixMilli(millis), err
}

// zonedLayouts are RFC 3339, and the ways in which ISO 8601, databases and date(1) depart from it.
var zonedLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 Z07:00",
	"2006-01-02T15:04:05 UTC", "2006-01-02T15:04Z07:00", "2006-01-02T15:04Z0700",
}

// parseTime returns Unix milliseconds. It reads a time with a zone, Unix seconds and Unix
// milliseconds; as seconds, the latter would lie beyond the year 5000.
func parseTime(field string, text Text) (int64, error) {
	const firstMillis, year2001, lastMillis = 1e11, 1e12, 253402300799999
	joined := strings.Replace(string(text), " ", "T", 1)
	for _, layout := range zonedLayouts {
		if t, err := time.Parse(layout, joined); err == nil && t.UnixMilli() > 0 {
			return t.UnixMilli(), nil
		}
	}
	for _, layout := range []string{"2006-01-02", "2006-01-02T15:04", "2006-01-02T15:04:05", "20060102150405"} {
		if t, err := time.Parse(layout, joined); err == nil {
			return 0, invalid("%s needs a time of day and a zone; for UTC, write %s", field, t.Format(time.RFC3339))
		}
	}
	number, err := strconv.ParseFloat(string(text), 64)
	if number < firstMillis {
		number = math.Round(number * 1000)
	}
	if err != nil || math.IsNaN(number) || number < 1 || number > lastMillis {
		return 0, invalid("%s must be a time such as 2030-01-31T12:00:00Z, or Unix seconds", field)
	}
	// It is a spreadsheet's day number, a date without dashes, or a duration.
	if number < year2001 {
		return 0, invalid("%s is %s, which as Unix time lies far in the past; write a time such as 2030-01-31T12:00:00Z", field, text)
	}
	return int64(number), nil
}
