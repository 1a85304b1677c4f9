package session

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// A row is all that is stored of one user's sessions. Times are in Unix milliseconds. The
// JSON form is the stored form.
type row struct {
	Issuer   string     `json:"issuer"`
	User     string     `json:"user,omitempty"`
	Sessions []*session `json:"sessions,omitempty"`
	Spent    []*spent   `json:"spent,omitempty"`
	// Owed are findings that have not been acted on yet.
	Owed []finding `json:"owed,omitempty"`
}

type session struct {
	// Token stands in for an ID that the issuer does not give.
	ID    string `json:"id,omitempty"`
	Token string `json:"token,omitempty"`
	// These are the highest that its tokens have had.
	Version  int64 `json:"version,omitempty"`
	IssuedAt int64 `json:"issued_at,omitempty"`
	Expires  int64 `json:"expires,omitempty"`

	// AuthTime is the latest that its tokens have had, or 0. LoggedIn is that of its first login.
	AuthTime  int64  `json:"auth_time,omitempty"`
	LoggedIn  int64  `json:"logged_in"`
	FirstSeen int64  `json:"first_seen"`
	LastSeen  int64  `json:"last_seen"`
	UserAgent string `json:"user_agent,omitempty"`
	// Visits has the latest first.
	Visits  []visit `json:"visits,omitempty"`
	Alerted int64   `json:"alerted,omitempty"`

	Ended  int64  `json:"ended,omitempty"`
	Reason string `json:"reason,omitempty"`
	// Revoked is set if it has a record of its own. After a cut-off, a refresh could bring it back.
	Revoked bool `json:"revoked,omitempty"`
}

type visit struct {
	Network string `json:"network"`
	At      int64  `json:"at"`
}

// spent is a rotating refresh token that has been used.
type spent struct {
	ID      string `json:"id"`
	At      int64  `json:"at"`
	Stamp   int64  `json:"stamp"`
	Expires int64  `json:"expires"`
	Reused  bool   `json:"reused,omitempty"`
}

// A finding calls for a revocation, or only for an alert.
type finding struct {
	ID      string         `json:"id"`
	At      int64          `json:"at"`
	Subject record.Subject `json:"subject"`
	Expires int64          `json:"expires,omitempty"` // Of a token.
	Reason  string         `json:"reason"`
	Rule    string         `json:"rule,omitempty"`
	Alert   bool           `json:"alert,omitempty"`
}

const (
	suspicious = "suspicious_activity"
	// cutOffRule ends a session whose user was cut off by login, where no auth_time shows that.
	cutOffRule = "cut_off"
)

// keyOf gives a session without a user a row of its own.
func keyOf(id *check.Identity) string {
	if id.User == "" {
		return subjectOf(id).ID()
	}
	return record.Subject{Issuer: id.Issuer, Kind: revocation.User, Value: id.User}.ID()
}

// subjectOf returns that of the record which ends a token's session.
func subjectOf(id *check.Identity) record.Subject {
	if id.Session == "" {
		return record.Subject{Issuer: id.Issuer, Kind: revocation.Token, Value: id.Token}
	}
	return record.Subject{Issuer: id.Issuer, Kind: revocation.Session, Value: id.Session}
}

// decode takes a damaged row for none. Its sessions are found again as they are used.
func decode(data []byte) *row {
	r := &row{}
	if json.Unmarshal(data, r) != nil {
		return &row{}
	}
	return r
}

// identity returns that of a session's latest token.
func (r *row) identity(s *session) *check.Identity {
	return &check.Identity{
		Issuer: r.Issuer, User: r.User, Session: s.ID, Token: s.Token, Version: s.Version, IssuedAt: s.IssuedAt, Expires: s.Expires,
		LoggedIn: cmp.Or(s.AuthTime, s.LoggedIn), HasAuthTime: s.AuthTime != 0,
	}
}

// find returns a token's session, which it adds if need be.
func (r *row) find(id *check.Identity, at int64) *session {
	r.Issuer, r.User = id.Issuer, id.User
	for _, s := range r.Sessions {
		if s.ID == id.Session && (s.ID != "" || s.Token == id.Token) {
			return s
		}
	}
	s := &session{ID: id.Session, LoggedIn: at, FirstSeen: at}
	if s.ID == "" {
		s.Token = id.Token
	}
	r.Sessions = append(r.Sessions, s)
	return s
}

// use takes in a sighting. They may arrive in any order, and more than once.
func (s *session) use(seen sighting) {
	s.Version, s.IssuedAt, s.Expires = max(s.Version, seen.id.Version), max(s.IssuedAt, seen.id.IssuedAt), max(s.Expires, seen.id.Expires)
	if seen.id.HasAuthTime {
		s.AuthTime = max(s.AuthTime, seen.id.LoggedIn)
	}
	s.LoggedIn, s.FirstSeen = min(s.LoggedIn, cmp.Or(seen.id.LoggedIn, seen.at)), min(s.FirstSeen, seen.at)
	if seen.at >= s.LastSeen {
		s.LastSeen, s.UserAgent = seen.at, cmp.Or(seen.userAgent, s.UserAgent)
	}
	if i := slices.IndexFunc(s.Visits, func(v visit) bool { return v.Network == seen.network }); i >= 0 {
		s.Visits[i].At = max(s.Visits[i].At, seen.at)
	} else if seen.network != "" {
		s.Visits = append(s.Visits, visit{seen.network, seen.at})
	}
	slices.SortStableFunc(s.Visits, func(a, b visit) int { return cmp.Compare(b.At, a.At) })
}

// changesNetworksTooOften keeps only the visits that the rule needs, and reports whether they break it. A
// network often gives a phone addresses of both families, so those are counted apart.
func (s *session) changesNetworksTooOften(rule *config.Suspicion) bool {
	kept, byFamily := min(len(s.Visits), 1), map[bool]int{}
	for i, v := range s.Visits {
		if rule == nil || v.At < s.Visits[0].At-rule.Window.Milliseconds() || i > 2*rule.MoreThan {
			break
		}
		kept = i + 1
		byFamily[strings.Contains(v.Network, ":")]++
	}
	s.Visits = s.Visits[:kept]
	return rule != nil && max(byFamily[false], byFamily[true]) > rule.MoreThan
}

// spend notes the use of a rotating token, and reports the first that comes after the grace period.
func (r *row) spend(seen sighting, rule *config.Suspicion, keepUntil int64) (reused bool) {
	r.Issuer, r.User = seen.id.Issuer, seen.id.User
	id := record.Subject{Issuer: r.Issuer, Kind: revocation.Token, Value: seen.id.Token}.ID()
	i := slices.IndexFunc(r.Spent, func(s *spent) bool { return s.ID == id })
	if i < 0 {
		r.Spent = append(r.Spent, &spent{ID: id, At: seen.at, Stamp: seen.stamp, Expires: keepUntil})
		r.Spent = r.Spent[max(0, len(r.Spent)-config.MaxSessionsPerUser):]
		return false
	}
	first := r.Spent[i]
	// A late delivery can mislead the one clock, and skew between gateways the other.
	apart := func(a, b int64) bool { return max(a-b, b-a) > rule.Window.Milliseconds() }
	reused = !first.Reused && apart(seen.at, first.At) && apart(seen.stamp, first.Stamp)
	first.At, first.Stamp, first.Reused = min(first.At, seen.at), min(first.Stamp, seen.stamp), first.Reused || reused
	return reused
}

func (r *row) addFinding(f finding) {
	f.ID = rand.Text()
	r.Owed = append(r.Owed, f)
}

// markForRevocation has a session revoked. The rule is that of a suspicion.
func (r *row) markForRevocation(s *session, reason, rule string, now int64) {
	if s.Revoked {
		return
	}
	s.Ended, s.Reason, s.Revoked = now, reason, true
	r.addFinding(finding{At: now, Subject: subjectOf(r.identity(s)), Expires: s.Expires, Reason: reason, Rule: rule})
}

func (r *row) suspect(s *session, name string, rule *config.Suspicion, now int64) {
	if rule.Revoke {
		r.markForRevocation(s, suspicious, name, now)
	} else {
		r.addFinding(finding{At: now, Subject: subjectOf(r.identity(s)), Reason: suspicious, Rule: name, Alert: true})
	}
}
