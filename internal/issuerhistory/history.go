// Package issuerhistory keeps a change of policy from reviving tokens.
//
// A record depends on its issuer's settings: the name, the claim names, and the limits that decide
// when the record may expire. The store remembers those settings as they have been. So a new policy
// is compared with them, on a reload and after a restart.
package issuerhistory

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// SyncEvery is how often a server must call Keeper.Sync.
const SyncEvery = time.Second

// history is the stored form. It keeps issuers that have left the policy, as they may return.
type history struct {
	Revision int64                  `json:"revision"`
	Issuers  map[string]issuerState `json:"issuers"`
}

type issuerState struct {
	// Team is the one that the name and its records belong to, or "" for the main file.
	Team            string            `json:"team,omitempty"`
	ID              string            `json:"id,omitempty"`
	Aliases         []string          `json:"aliases,omitempty"`
	Claims          policy.ClaimNames `json:"claims"`
	StripUserPrefix string            `json:"strip_user_prefix,omitempty"`
	Retention       Retention         `json:"retention"`
	Earlier         []policy.Era      `json:"earlier,omitempty"`
	Former          *former           `json:"former,omitempty"`
	// Keys are fingerprints of the issuer's keys, and FormerKeys of those that it has had.
	Keys       []string `json:"keys,omitempty"`
	FormerKeys []string `json:"former_keys,omitempty"`
	Retired    bool     `json:"retired,omitempty"`
	// These are the issuer's. Lifetimes stay when it has none any more, so that they cannot come back shorter.
	OtherUsers    []string             `json:"other_users,omitempty"`
	OtherIssuedAt []string             `json:"other_issued_at,omitempty"`
	Lifetimes     []policy.Lifetime    `json:"lifetimes,omitempty"`
	Selects       []policy.Requirement `json:"selects,omitempty"`
}

// slipTime is how long a shorter limit can be put back without a trace.
const slipTime = time.Hour

// former is a retention that has been shortened. Records are still kept that long for a while, in
// case the change was a slip.
type former struct {
	Retention Retention `json:"retention"`
	Until     int64     `json:"until"`
}

// kept returns the retention that records are written under at that time.
func (t issuerState) kept(at time.Time) Retention {
	if t.Former == nil || at.UnixMilli() >= t.Former.Until {
		return t.Retention
	}
	return t.Retention.longer(t.Former.Retention)
}

// covered returns the retention that all records have had so far, even by a clock that is ahead.
func (t issuerState) covered(now time.Time) Retention {
	return t.kept(now.Add(time.Minute))
}

// withoutFormer is for a fleet with a server of the first release, which keeps no record for longer than it must.
func (l history) withoutFormer() history {
	next := history{Issuers: maps.Clone(l.Issuers)}
	for name, t := range l.Issuers {
		t.Former = nil
		next.Issuers[name] = t
	}
	return l.succeededBy(next)
}

// loginsMark follows the stored name of the issue time's claim. The first release drops the fields
// that it does not know, but it refuses to run under another name for that claim, and quotes it.
const loginsMark = ", under cut_off: logins, which needs a later release"

// Retention says how long an issuer's records must be kept. Times are in Unix milliseconds.
type Retention struct {
	policy.Limits
	SessionLifetime time.Duration `json:"session_lifetime,omitempty"`
	// Logins is set if cut-offs go by the login.
	Logins bool `json:"logins,omitempty"`
}

func retentionIn(c *config.Config, issuer string) Retention {
	named := c.Policy.Issuer(issuer)
	return Retention{Limits: named.Limits, SessionLifetime: c.Issuers[issuer].SessionLifetime, Logins: named.CutsOffLogins}
}

// CutOff returns when the last token that a cut-off rejects is too old to pass.
func (r Retention) CutOff(cutOff int64) int64 {
	if r.Logins {
		return r.Session(cutOff)
	}
	return r.tooOld(cutOff)
}

func (r Retention) tooOld(issued int64) int64 {
	if r.TokenLifetime == 0 {
		return revocation.Forever
	}
	return issued + (r.TokenLifetime + r.Leeway + r.Grace).Milliseconds()
}

// Token returns when a token that passes now has stopped passing. Its expiry is 0 if unknown.
func (r Retention) Token(expires, now int64) int64 {
	if expires != 0 {
		return max(expires+(r.Leeway+r.Grace).Milliseconds(), now)
	}
	return r.tooOld(now + r.Leeway.Milliseconds()) // The issuer's clock may be ahead.
}

// Session returns when the last token that can be refreshed from a session is too old to pass.
func (r Retention) Session(now int64) int64 {
	if r.SessionLifetime == 0 {
		return revocation.Forever
	}
	return r.Token(0, now+r.SessionLifetime.Milliseconds())
}

// longer returns a retention that serves both.
func (r Retention) longer(other Retention) Retention {
	unlimitedOrMax := func(a, b time.Duration) time.Duration {
		if a == 0 || b == 0 {
			return 0
		}
		return max(a, b)
	}
	r.Leeway, r.Grace, r.Logins = max(r.Leeway, other.Leeway), max(r.Grace, other.Grace), r.Logins || other.Logins
	r.TokenLifetime = unlimitedOrMax(r.TokenLifetime, other.TokenLifetime)
	r.SessionLifetime = unlimitedOrMax(r.SessionLifetime, other.SessionLifetime)
	return r
}

// Files says whether a team's file counts, or for "" the main file.
type Files func(team string) bool

func allFiles(string) bool { return true }

// withPolicy returns the history as it is once these files of c are in force.
func (l history) withPolicy(c *config.Config, files Files, now time.Time) history {
	next := history{Revision: l.Revision, Issuers: map[string]issuerState{}}
	for name, old := range l.Issuers {
		// The issuers of a team whose file cannot be read have not left. Another server may still have them.
		if team := c.Team(old.Team); files(old.Team) && (team == nil || team.Version() != "") {
			old.Retired = true
		}
		next.Issuers[name] = old
	}
	for _, issuer := range c.Policy.Issuers {
		if !files(issuer.Team) {
			continue
		}
		t := issuerState{Team: issuer.Team, ID: issuer.ID, Aliases: issuer.Aliases, Claims: issuer.Claims, StripUserPrefix: issuer.StripUserPrefix, Retention: retentionIn(c, issuer.Name)}
		t.Keys, t.OtherUsers, t.OtherIssuedAt, t.Lifetimes, t.Selects = fingerprints(issuer), issuer.OtherUsers, issuer.OtherIssuedAt, issuer.Lifetimes, issuer.Selects
		if issuer.CutsOffLogins {
			t.Claims.IssuedAt += loginsMark
		}
		own, known := l.Issuers[issuer.Name]
		if t.Lifetimes == nil {
			t.Lifetimes = own.Lifetimes
		}
		if t.Former = own.Former; known && t.Retention.longer(own.Retention).Limits != t.Retention.Limits {
			t.Former = &former{own.covered(now), now.Add(slipTime).UnixMilli()}
			t.Former.Retention.Logins = false
		}
		t.FormerKeys = slices.DeleteFunc(slices.Concat(own.FormerKeys, own.Keys), func(key string) bool { return slices.Contains(t.Keys, key) })
		if t.FormerKeys = t.FormerKeys[max(0, len(t.FormerKeys)-maxFormerKeys):]; len(t.FormerKeys) == 0 {
			t.FormerKeys = nil
		}
		for _, name := range l.predecessors(issuer, c) {
			t.inherit(l.Issuers[name], now)
			if gone := next.Issuers[name]; c.Policy.Issuer(name) == nil && !gone.isToldApartFrom(issuer) {
				gone.Selects = nil // Its tokens have been taken over, once and for all.
				next.Issuers[name] = gone
			}
		}
		next.Issuers[issuer.Name] = t
	}
	return next
}

// succeededBy returns next with a later revision than l, unless the two are the same.
func (l history) succeededBy(next history) history {
	if next.Revision = l.Revision; !reflect.DeepEqual(next, l) {
		next.Revision = max(time.Now().UnixMilli(), l.Revision+1)
	}
	return next
}

const maxFormerKeys = 32

// fingerprints are short, since a false match only asks the operator to look.
func fingerprints(issuer policy.Issuer) []string {
	var prints []string
	if issuer.KeySource != "" {
		prints = append(prints, issuer.KeySource)
	}
	for _, key := range issuer.Keys {
		sum := sha256.Sum256(slices.Concat(key.Secret, key.Public))
		prints = append(prints, hex.EncodeToString(sum[:4]))
	}
	return prints
}

// predecessors names the issuers whose tokens this one now judges: itself, any that it has
// just taken the place of, any whose key it has just been given, and any whose claims now choose it.
func (l history) predecessors(issuer policy.Issuer, c *config.Config) []string {
	own, known := l.Issuers[issuer.Name]
	arrives := !known || own.Retired || !within(idsOf(issuer.ID, issuer.Aliases), idsOf(own.ID, own.Aliases))
	keys := fingerprints(issuer)
	gained := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !arrives && slices.Contains(own.Keys, key) })

	return slices.DeleteFunc(l.relatives(issuer, c), func(name string) bool {
		old, current := l.Issuers[name], c.Policy.Issuer(name)
		had := idsOf(old.ID, old.Aliases)
		overlaps := old.ID == "" || issuer.ID == "" || slices.ContainsFunc(issuer.IDs(), func(id string) bool { return slices.Contains(had, id) })
		leaves := current == nil || !within(had, idsOf(current.ID, current.Aliases))
		givesKey := slices.ContainsFunc(slices.Concat(old.Keys, old.FormerKeys), func(key string) bool { return slices.Contains(gained, key) })
		sharesKey := slices.ContainsFunc(old.Keys, func(key string) bool { return slices.Contains(keys, key) })
		succeeded := overlaps && (givesKey || (arrives && leaves) || (sharesKey && old.Selects != nil && !old.isToldApartFrom(issuer)))
		return name != issuer.Name && !succeeded
	})
}

// relatives names, in order, those that an issuer can take tokens from: the same file's, and any that is just leaving
// the main file. Other teams' tokens are judged on other hosts.
func (l history) relatives(issuer policy.Issuer, c *config.Config) (names []string) {
	for name, old := range l.Issuers {
		if name == issuer.Name || old.Team == issuer.Team || (old.Team == "" && !old.Retired && c.Policy.Issuer(name) == nil) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// isToldApartFrom reports whether the claims that chose this issuer's tokens rule another issuer out.
func (t issuerState) isToldApartFrom(other policy.Issuer) bool {
	return slices.ContainsFunc(t.Selects, func(ours policy.Requirement) bool { return slices.ContainsFunc(other.Require, ours.Contradicts) })
}

// idsOf has "" for an issuer that expects no iss.
func idsOf(id string, aliases []string) []string {
	return append([]string{id}, aliases...)
}

func within(some, all []string) bool {
	return !slices.ContainsFunc(some, func(id string) bool { return !slices.Contains(all, id) })
}

// mergedWith returns l with whatever else an earlier history holds that keeps tokens dead.
// That is nothing, unless l was begun while the store had lost the other.
func (l history) mergedWith(earlier history, now time.Time) history {
	next := history{Issuers: maps.Clone(l.Issuers)}
	for name, theirs := range earlier.Issuers {
		ours, found := l.Issuers[name]
		covered := func(era policy.Era) bool { return era.Limits.Stricter(theirs.Retention.Limits) == era.Limits }
		switch {
		case !found:
			ours = theirs
			ours.Retired = true
		case slices.ContainsFunc(ours.Earlier, covered):
			ours.addEras(theirs.Earlier...)
		default:
			ours.inherit(theirs, now)
		}
		next.Issuers[name] = ours
	}
	return l.succeededBy(next)
}

// inherit keeps the old limits, if they were stricter, for the tokens issued so far: their
// records expire by those limits, or are gone already.
func (t *issuerState) inherit(old issuerState, now time.Time) {
	t.addEras(old.Earlier...)
	covered := old.covered(now).Limits
	if t.Retention.Stricter(covered) == t.Retention.Limits {
		return
	}
	// Other servers go on writing by the old limits until they next sync.
	until := now.Add(old.Retention.Leeway + SyncEvery).UnixMilli()
	t.addEras(policy.Era{Until: until, Limits: covered})
}

// addEras leaves the old slice as it is, because policies in force share it.
func (t *issuerState) addEras(eras ...policy.Era) {
	for _, era := range eras {
		if !slices.Contains(t.Earlier, era) {
			t.Earlier = append(slices.Clip(t.Earlier), era)
		}
	}
}
