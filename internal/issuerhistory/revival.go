package issuerhistory

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A riskyChange is a change after which some of an issuer's records would match nothing.
type riskyChange struct {
	// cause is the issuer in the new policy that makes the change, and issuer the one whose records it affects.
	cause   *policy.Issuer
	issuer  string
	kinds   []revocation.Kind // Nil for all.
	change  string
	records int
	// mends is set if a server that lacks the stored setting writes rightly all the same.
	mends bool
	// imported is set if the records are still to come, and so cannot be counted.
	imported bool
}

func (l history) riskyChanges(c *config.Config, files Files) []*riskyChange {
	var found []*riskyChange
	for i, issuer := range c.Policy.Issuers {
		if !files(issuer.Team) {
			continue
		}
		before := len(found)
		for _, name := range l.predecessors(issuer, c) {
			switch old := l.Issuers[name]; {
			case name == issuer.Name:
				found = slices.Concat(found, changedClaims(old, issuer), changedShapes(old, issuer))
			case old.isToldApartFrom(issuer):
				change := fmt.Sprintf("issuer %q would get a key of %q", issuer.Name, name)
				found = append(found, &riskyChange{issuer: name, kinds: []revocation.Kind{revocation.SigningKey}, change: change})
			default:
				found = append(found, &riskyChange{issuer: name, change: fmt.Sprintf("issuer %q would take over the tokens of %q", issuer.Name, name)})
			}
		}
		for _, change := range found[before:] {
			change.cause = &c.Policy.Issuers[i]
		}
	}
	return found
}

func changedClaims(old issuerState, issuer policy.Issuer) []*riskyChange {
	var found []*riskyChange
	compare := func(setting, was, is string, kinds ...revocation.Kind) {
		if was != is {
			change := fmt.Sprintf("%s of issuer %q would change from %q to %q", setting, issuer.Name, was, is)
			found = append(found, &riskyChange{issuer: issuer.Name, kinds: kinds, change: change})
		}
	}
	compare("claims.user", old.Claims.User, issuer.Claims.User, revocation.User, revocation.Version, revocation.Ban)
	compare("strip_user_prefix", old.StripUserPrefix, issuer.StripUserPrefix, revocation.User, revocation.Version, revocation.Ban)
	compare("claims.token", old.Claims.Token, issuer.Claims.Token, revocation.Token)
	compare("claims.session", old.Claims.Session, issuer.Claims.Session, revocation.Session)
	compare("claims.version", old.Claims.Version, issuer.Claims.Version, revocation.Version)
	// The issue time also decides when a token is too old, and so when any record may go.
	compare("claims.issued_at", strings.TrimSuffix(old.Claims.IssuedAt, loginsMark), issuer.Claims.IssuedAt)
	if old.Retention.Logins && !issuer.CutsOffLogins {
		compare("cut_off", "logins", "tokens", revocation.User, revocation.Claim, revocation.Issuer)
		found[len(found)-1].mends = true
	}
	return found
}

// changedShapes covers the settings that only add to how a token is read. To add more is harmless, and so is a longer lifetime.
func changedShapes(old issuerState, issuer policy.Issuer) []*riskyChange {
	var found []*riskyChange
	note := func(risky bool, change string, kinds ...revocation.Kind) {
		if risky {
			found = append(found, &riskyChange{issuer: issuer.Name, kinds: kinds, change: fmt.Sprintf("issuer %q would %s", issuer.Name, change), mends: true})
		}
	}
	note(!within(old.OtherUsers, issuer.OtherUsers), fmt.Sprintf("no longer have all of %q in claims.user", old.OtherUsers), revocation.User, revocation.Ban)

	was, is := old.OtherIssuedAt, issuer.OtherIssuedAt
	if old.Lifetimes == nil {
		is = is[:min(len(is), len(was))] // The rest date only tokens that had no time.
	}
	note(!slices.Equal(was, is), fmt.Sprintf("have %q in place of %q after the first of claims.issued_at", issuer.OtherIssuedAt, was))

	atLeast := func(was, is policy.Lifetime) bool {
		return reflect.DeepEqual(was.Require, is.Require) && is.Duration >= was.Duration
	}
	same := issuer.Lifetimes[:min(len(issuer.Lifetimes), len(old.Lifetimes))]
	note(issuer.Lifetimes != nil && !slices.EqualFunc(old.Lifetimes, same, atLeast), fmt.Sprintf("have the token_lifetime %s in place of %s", describe(issuer.Lifetimes), describe(old.Lifetimes)))
	return found
}

func describe(lifetimes []policy.Lifetime) string {
	var texts []string
	for _, lifetime := range lifetimes {
		text := lifetime.Duration.String()
		for _, required := range lifetime.Require {
			text += fmt.Sprintf(" for %s %q", required.Claim, required.Values)
		}
		texts = append(texts, text)
	}
	return strings.Join(texts, ", or else ")
}

// RevivalError refuses a policy that would revive revoked tokens.
type RevivalError struct {
	changes []string
	code    string
}

func (e *RevivalError) Error() string {
	return "this policy would revive revoked tokens: " + strings.Join(e.changes, "; ") +
		". Undo the change, or lift those records, or accept it by adding this line to the policy: allow_revival: " + e.code
}

// refuseRevival fails if records in force depend on what c changes, unless c accepts that.
func refuseRevival(ctx context.Context, s store.Store, l history, c *config.Config, files Files, now int64) error {
	riskyChanges := l.riskyChanges(c, files)
	if len(riskyChanges) == 0 {
		return nil
	}
	for r, err := range store.All(ctx, s) {
		if err != nil {
			return err
		}
		for _, h := range riskyChanges {
			if h.issuer == r.Issuer && (h.kinds == nil || slices.Contains(h.kinds, r.Kind)) && r.InForce(now) != nil {
				h.records++
			}
		}
	}
	return refusal(riskyChanges, c)
}

// TeamsError refuses some teams' files. The rest of the policy may be good.
type TeamsError []config.Refusal

func (e TeamsError) Error() string {
	return fmt.Sprintf("team %s: %v", e[0].Team, e[0].Cause)
}

// refuseTakenNames fails if a file has an issuer whose name is, or was, another file's, and the main file does not hand
// that over. It would get the other's records.
func refuseTakenNames(l history, c *config.Config, files Files) error {
	var refusals TeamsError
	for _, issuer := range c.Policy.Issuers {
		old, known := l.Issuers[issuer.Name]
		switch owner := c.Team(old.Team); {
		case !known || old.Team == issuer.Team || !files(issuer.Team):
		case issuer.Team == "" && owner != nil && !slices.Contains(owner.SharedIssuers, issuer.Name):
			return fmt.Errorf("the issuer's name %q belongs to the team %s; choose another. To take the issuer over with its records, name it in that team's shared_issuers", issuer.Name, old.Team)
		case issuer.Team != "" && !c.Team(issuer.Team).Reserves(issuer.Name):
			refusals = append(refusals, config.Refusal{Team: issuer.Team, Issuer: issuer.Name, Cause: config.NameTaken(issuer.Name, issuer.Team)})
		}
	}
	if refusals == nil {
		return nil
	}
	return refusals
}

// refusal judges the changes of each file apart. It returns a *RevivalError for the main file, or else a TeamsError.
func refusal(riskyChanges []*riskyChange, c *config.Config) error {
	byTeam := map[string][]*riskyChange{}
	for _, h := range riskyChanges {
		byTeam[h.cause.Team] = append(byTeam[h.cause.Team], h)
	}
	var refusals TeamsError
	for _, team := range slices.Sorted(maps.Keys(byTeam)) {
		if err := refusalOfFile(byTeam[team], c, team); err != nil && team == "" {
			return err
		} else if err != nil {
			refusals = append(refusals, config.Refusal{Team: team, Issuer: byTeam[team][0].cause.Name, Cause: err})
		}
	}
	if refusals == nil {
		return nil
	}
	return refusals
}

func refusalOfFile(riskyChanges []*riskyChange, c *config.Config, team string) error {
	// The code names these very changes, so a line left in the file allows no other.
	err, sum := &RevivalError{}, sha256.New()
	for _, h := range riskyChanges {
		sum.Write([]byte(h.change))
		if h.imported {
			err.changes = append(err.changes, h.change+" (compared with the export)")
		} else if h.records > 0 {
			err.changes = append(err.changes, fmt.Sprintf("%s (records in force: %d)", h.change, h.records))
		}
	}
	err.code = fmt.Sprintf("r%x", sum.Sum(nil)[:4])
	if len(err.changes) == 0 || c.AllowsRevival(team, err.code) {
		return nil
	}
	return err
}

// prolong extends the records that an era's limits cannot cover: those of sessions and of logins, which
// must outlast tokens not yet issued, and all of them once tokens without an issue time
// are accepted.
func prolong(ctx context.Context, s store.Store, old, next history) error {
	grown := map[string]Retention{}
	for name, was := range old.Issuers {
		if is := next.Issuers[name].Retention; was.Retention.longer(is) != was.Retention {
			grown[name] = is
		}
	}
	if len(grown) == 0 {
		return nil
	}
	var edits []store.Edit
	for r, err := range store.All(ctx, s) {
		if err != nil {
			return err
		}
		retention, found := grown[r.Issuer]
		if !found || len(r.Revocations) == 0 {
			continue
		}
		expires := r.Expires
		unlimited := retention.TokenLifetime == 0 && old.Issuers[r.Issuer].Retention.TokenLifetime != 0
		switch {
		case r.Kind == revocation.Session:
			expires = retention.Session(r.Revocations[0].At)
		case r.Kind.IsCutOff() && retention.Logins:
			expires = retention.CutOff(r.Entry().Bound)
		case unlimited && r.Kind != revocation.Ban:
			expires = revocation.Forever
		}
		if expires > r.Expires {
			edits = append(edits, store.Merging(&record.Record{Subject: r.Subject, Expires: expires}))
		}
	}
	for batch := range slices.Chunk(edits, 500) {
		if _, err := s.Update(ctx, batch...); err != nil {
			return err
		}
	}
	return nil
}
