package policy

import (
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/token"
)

// TakesNoAudience reports whether a list of audiences lets a token without any pass. Alone, the word
// is an audience like any other, because a policy may use it to let nobody in.
func TakesNoAudience(audiences []string) bool {
	return len(audiences) > 1 && slices.Contains(audiences, "none")
}

// Issuer is a party whose tokens are accepted.
type Issuer struct {
	// Name scopes the issuer's records.
	Name string `json:"name"`
	// Team is the one whose file has the issuer, or "" for the main file.
	Team string `json:"team,omitempty"`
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

	// OtherUsers are claims that name further users. A ban or a cut-off of any of them rejects the token.
	OtherUsers []string `json:"other_users,omitempty"`
	// OtherIssuedAt are tried in turn for a token that lacks Claims.IssuedAt. Failing those, the first
	// of Lifetimes that fits gives its issue time.
	OtherIssuedAt []string   `json:"other_issued_at,omitempty"`
	Lifetimes     []Lifetime `json:"lifetimes,omitempty"`

	// These are set if other issuers have its keys or its iss. A token is this issuer's only if it meets
	// all of Selects, and none of Excludes.
	Selects  []Requirement `json:"selects,omitempty"`
	Excludes []Requirement `json:"excludes,omitempty"`

	// OwnKeys counts the first of Keys that are not fetched, if any are. The first release gives 0.
	OwnKeys int `json:"own_keys,omitempty"`

	// Refuse rejects a token that meets any one of them, and NeedsUser one that names no user.
	Refuse    []Requirement `json:"refuse,omitempty"`
	NeedsUser bool          `json:"needs_user,omitempty"`
	// CutsOffLogins makes cut-offs and logouts go by a token's login, and not by its issue.
	CutsOffLogins bool `json:"cuts_off_logins,omitempty"`

	// Withheld is set if the gateway's key is limited to other issuers. It then has only what tells the issuer's tokens, to reject them.
	Withheld bool `json:"withheld,omitempty"`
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

// NoClaim stands in place of the name of a token's id. Each token is then known by its hash.
const NoClaim = "none"

// Lifetime is how long before its exp a token was issued, if it meets the requirements.
type Lifetime struct {
	Require  []Requirement `json:"require,omitempty"`
	Duration time.Duration `json:"duration"`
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
