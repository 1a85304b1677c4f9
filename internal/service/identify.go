package service

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// A token that comes with no request has no host to say whose issuers count. Two teams can even have issuers with the
// same keys. So each file's issuers are asked apart, and no team can keep a token from being revoked for another.

// Issuer takes an issuer's name or its iss, or nothing if there is only one.
func (s *Service) Issuer(name string) (*policy.Issuer, error) {
	issuers := s.issuersIn(s.with.Config().Policy)
	// One that is only the last left, while a team's file cannot be read, does not count.
	if name == "" && len(issuers) == 1 && ((s.scope == nil && issuers[0].Team == "") || (s.scope != nil && len(s.scope.Issuers) == 1)) {
		return &issuers[0], nil
	}
	var names []string
	var withID []*policy.Issuer
	for i := range issuers {
		if names = append(names, issuers[i].Name); issuers[i].Name == name {
			return &issuers[i], nil
		} else if slices.Contains(issuers[i].IDs(), name) {
			withID = append(withID, &issuers[i])
		}
	}
	switch {
	case withID != nil && (withID[0].Team == "" || withID[0].Team == withID[len(withID)-1].Team):
		return withID[0], nil
	case s.scope != nil && name != "" && withID == nil:
		return nil, s.forbidden()
	}
	return nil, invalid("issuer must be one of %v", names)
}

// teams names those that have an issuer in the scope. The main file comes first, as "".
func (s *Service) teams() (teams []string) {
	for _, issuer := range s.issuersIn(s.with.Config().Policy) {
		teams = append(teams, issuer.Team)
	}
	return slices.Compact(teams)
}

// CheckerFor returns the one that knows an issuer's tokens.
func (s *Service) CheckerFor(issuer string) *check.Checker {
	if named := s.with.Config().Policy.Issuer(issuer); named != nil {
		return s.with.Checker.ForTeam(named.Team)
	}
	return s.with.Checker
}

// identities returns a genuine token's identity for each of the teams that takes it, or else the reason why none does.
func (s *Service) identities(raw string, teams []string) (ids []*check.Identity, reason check.Reason) {
	reason = check.WrongIssuer
	for _, team := range teams {
		id, fault := s.with.Checker.ForTeam(team).Identify(raw)
		if id != nil && s.scope.Has(id.Issuer) && s.teamOf(id.Issuer) == team {
			ids = append(ids, id)
		} else if id == nil && (reason == check.WrongIssuer || fault == check.KeysUnavailable) {
			reason = fault
		}
	}
	return ids, reason
}

func (s *Service) teamOf(issuer string) string {
	return cmp.Or(s.with.Config().Policy.Issuer(issuer), &policy.Issuer{}).Team
}

// IdentifyAll finds the token in a text, and returns its identity for each issuer that takes it. It insists
// on a genuine one, because the record for a mangled one would be confirmed and reject nothing.
func (s *Service) IdentifyAll(text, issuer string) ([]*check.Identity, error) {
	readings, err := paste.Token(text)
	if err != nil {
		return nil, invalid("%v", err)
	}
	teams := s.teams()
	named, err := s.Issuer(issuer)
	if issuer != "" && named != nil {
		teams = []string{named.Team}
	} else if issuer != "" && s.scope != nil {
		return nil, err
	}
	ids, reason := s.identities(readings[0], teams)
	for i := 1; i < len(readings) && ids == nil; i++ {
		ids, _ = s.identities(readings[i], teams)
	}
	switch {
	case ids != nil && issuer != "" && (named == nil || named.Name != ids[0].Issuer):
		return nil, invalid("token belongs to issuer %s", ids[0].Issuer)
	case ids != nil:
		return ids, nil
	case reason == check.KeysUnavailable:
		return nil, fmt.Errorf("%w: the issuer's keys could not be fetched; revoke the token by its id", ErrNotReady)
	case s.scope != nil && (reason == check.WrongIssuer || reason == check.BadSignature):
		return nil, fmt.Errorf("%w, and none of those accepts the token (%s)", s.forbidden(), reason)
	case reason == check.BadSignature:
		return nil, invalid("token is not one that the policy accepts (%s); if it may be cut short, revoke its jti or its user", reason)
	}
	return nil, invalid("token is not one that the policy accepts (%s)", reason)
}

// Identify is IdentifyAll for a caller that needs one identity.
func (s *Service) Identify(text, issuer string) (*check.Identity, error) {
	ids, err := s.IdentifyAll(text, issuer)
	if err != nil {
		return nil, err
	} else if len(ids) > 1 {
		return nil, invalid("several issuers accept the token; give one of them: %s", strings.Join(issuersOf(ids), ", "))
	}
	return ids[0], nil
}

func issuersOf(ids []*check.Identity) (names []string) {
	for _, id := range ids {
		names = append(names, id.Issuer)
	}
	return names
}

// byToken turns a request for a whole token into one for each issuer that takes it.
func (s *Service) byToken(r Request) (requests []Request, note string, err error) {
	ids, err := s.IdentifyAll(r.Token, r.Issuer)
	for _, id := range ids {
		r.Issuer = id.Issuer
		requests = append(requests, r)
	}
	if len(ids) > 1 {
		note = fmt.Sprintf("Several issuers accept the token, and it is revoked for each: %s.", strings.Join(issuersOf(ids), ", "))
	}
	return requests, note, err
}

// Inspect judges a token as check.Checker.Inspect does. An issuer of the main file decides before any team's, and a token
// that the issuers of several teams take does not pass.
func (s *Service) Inspect(raw string, now time.Time) (token.Claims, check.Reason) {
	if !s.with.Ready() {
		return token.Claims{}, check.NotReady
	}
	ids, reason := s.identities(raw, s.teams())
	ids = slices.DeleteFunc(ids, func(id *check.Identity) bool {
		return cmp.Or(s.with.Config().Policy.Issuer(id.Issuer), &policy.Issuer{}).Unverified
	})
	switch {
	case len(ids) == 0:
		return token.Claims{}, reason
	case len(ids) > 1 && s.teamOf(ids[0].Issuer) != "":
		return token.Claims{}, check.AmbiguousToken
	}
	return s.CheckerFor(ids[0].Issuer).Inspect(raw, now)
}

// NewVersions returns a token's identity for each issuer that may learn a floor from it.
func (s *Service) NewVersions(raw string) (ids []*check.Identity) {
	for _, issuer := range s.issuersIn(s.with.Config().Policy) {
		if !issuer.LearnVersions {
			continue
		}
		if id := s.with.Checker.ForTeam(issuer.Team).IdentifyNewVersion(raw); id != nil && id.Issuer == issuer.Name {
			ids = append(ids, id)
		}
	}
	return ids
}

// Mixed reports whether another server may accept a token for the scope that this one does not.
func (s *Service) Mixed() bool {
	return s.with.Hub.Mixed(s.teams()...)
}
