package service

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// A token that comes with no request has no host to say whose issuers count. A team can give its own issuer any iss and any
// public key. So a team's issuer is taken for a token only if it is named, or if no other file has a claim to it.

// Issuer takes an issuer's name or its iss, or nothing if there is only one. A key without limits must give a team's by its name.
func (s *Service) Issuer(name string) (*policy.Issuer, error) {
	c := s.with.Config()
	issuers := s.issuersIn(c.Policy)
	// One that is only the last left, while a team's file cannot be read, does not count.
	if name == "" && len(issuers) == 1 && ((s.scope == nil && issuers[0].Team == "") || (s.scope != nil && len(s.scope.Issuers) == 1)) {
		return &issuers[0], nil
	}
	var names []string
	var withID []*policy.Issuer
	for i := range issuers {
		if names = append(names, issuers[i].Name); issuers[i].Name == name {
			return &issuers[i], nil
		} else if slices.Contains(issuers[i].IDs(), name) && (s.scope != nil || issuers[i].Team == "") {
			withID = append(withID, &issuers[i])
		}
	}
	if name == "" && s.scope != nil && len(s.scope.Issuers) == 1 {
		name = s.scope.Issuers[0]
	}
	switch team := c.Team(s.with.IssuerHistory.TeamOf(name)); {
	case withID != nil && (withID[0].Team == "" || withID[0].Team == withID[len(withID)-1].Team):
		return withID[0], nil
	case s.scope.Has(name) && team != nil && team.Version() == "":
		return nil, errNoVersion(team.Name)
	case !s.scope.Has(name) && name != "" && withID == nil:
		return nil, s.forbidden()
	}
	return nil, invalid("issuer must be one of %v", names)
}

func errNoVersion(team string) error {
	return fmt.Errorf("%w: the team %s has no good file", ErrNotReady, team)
}

// teams names those that have an issuer in the scope. The main file comes first, as "", and for a key without limits always.
func (s *Service) teams() (teams []string) {
	if s.scope == nil {
		teams = []string{""}
	}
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

// identify returns the identity in a token that one of the teams takes, and otherwise the reason why none does.
// The main file comes before all teams. The error is for a token whose issuer is in doubt.
func (s *Service) identify(raw string, teams []string) (*check.Identity, check.Reason, error) {
	var ids []*check.Identity
	reason := check.WrongIssuer
	for _, team := range teams {
		id, fault := s.with.Checker.ForTeam(team).Identify(raw)
		switch {
		case fault == check.KeysUnavailable:
			return nil, fault, fmt.Errorf("%w: the issuer's keys could not be fetched; revoke the token by its id", ErrNotReady)
		case id == nil && reason == check.WrongIssuer:
			reason = fault
		case id == nil || !s.scope.Has(id.Issuer) || s.issuerOf(id).Team != team:
		case team == "":
			return id, "", nil
		case !s.issuerOf(id).Unverified || len(teams) == 1: // Such an issuer takes any token.
			ids = append(ids, id)
		}
	}
	switch len(ids) {
	case 0:
		return nil, reason, nil
	case 1:
		return ids[0], "", nil
	}
	return nil, check.AmbiguousToken, fmt.Errorf("%w, such as %s and %s", ErrSeveralIssuers, ids[0].Issuer, ids[1].Issuer)
}

// ErrSeveralIssuers is for a token that several teams take.
var ErrSeveralIssuers = errors.New("name the token's issuer, because those of several teams accept it")

func (s *Service) issuerOf(id *check.Identity) *policy.Issuer {
	return cmp.Or(s.with.Config().Policy.Issuer(id.Issuer), &policy.Issuer{})
}

// Identify finds the token in a text. It insists on a genuine one, because the record for a mangled
// one would be confirmed and reject nothing.
func (s *Service) Identify(text, issuer string) (*check.Identity, error) {
	readings, err := paste.Token(text)
	if err != nil {
		return nil, invalid("%v", err)
	}
	teams := s.teams()
	named, err := s.Issuer(issuer)
	if issuer != "" && named != nil {
		teams = []string{named.Team}
	} else if _, isInvalid := errors.AsType[InvalidError](err); issuer != "" && !isInvalid {
		return nil, err
	}
	id, reason, err := s.identify(readings[0], teams)
	for i := 1; i < len(readings) && id == nil && err == nil; i++ {
		id, _, _ = s.identify(readings[i], teams)
	}
	mayBeOthers := id == nil && (reason == check.WrongIssuer || reason == check.BadSignature)
	switch broken := s.teamWithoutVersion(); {
	case err != nil:
		return nil, err
	case id != nil && issuer != "" && (named == nil || named.Name != id.Issuer):
		return nil, invalid("token belongs to issuer %s", id.Issuer)
	case id != nil:
		return id, nil
	case mayBeOthers && issuer == "" && broken != "":
		return nil, fmt.Errorf("%w, and the token may be one of its issuers'", errNoVersion(broken))
	case mayBeOthers && s.scope != nil:
		return nil, fmt.Errorf("%w, and none of those accepts the token (%s)", s.forbidden(), reason)
	case reason == check.BadSignature:
		return nil, invalid("token is not one that the policy accepts (%s); if it may be cut short, revoke its jti or its user", reason)
	}
	return nil, invalid("token is not one that the policy accepts (%s)", reason)
}

// teamWithoutVersion names one whose issuers the scope would have, or returns "".
func (s *Service) teamWithoutVersion() string {
	for _, t := range s.with.Config().Teams {
		if t.Version() == "" && (s.scope == nil || slices.ContainsFunc(s.scope.Issuers, func(name string) bool { return s.with.IssuerHistory.TeamOf(name) == t.Name })) {
			return t.Name
		}
	}
	return ""
}

// Inspect judges a token as check.Checker.Inspect does. For a key without limits, only the main file's issuers count: any
// team could make a token that passes, with any iss.
func (s *Service) Inspect(raw string, now time.Time) (token.Claims, check.Reason) {
	switch {
	case s.scope == nil:
		return s.with.Checker.Inspect(raw, now)
	case !s.with.Ready():
		return token.Claims{}, check.NotReady
	}
	id, reason, _ := s.identify(raw, s.teams())
	if id == nil {
		return token.Claims{}, reason
	}
	return s.CheckerFor(id.Issuer).Inspect(raw, now)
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
