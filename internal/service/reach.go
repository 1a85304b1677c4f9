package service

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// Reach says what a write has hit. A record for a wrong id is confirmed like any other, so this is
// how an operator finds out.
type Reach struct {
	// Matched is a lower bound on the tokens in use that it rejects.
	Matched int `json:"matched"`
	// Hint is the likely cause if every gateway has confirmed, and none has found one.
	Hint string `json:"hint,omitempty"`
}

// ReachOf returns that of a record's latest revocation, for a caller that did not wait for the gateways.
func (s *Service) ReachOf(ctx context.Context, id string, confirmed bool) (Reach, error) {
	digest, err := record.ParseID(id)
	if err != nil {
		return Reach{}, invalid("record must be a record's id")
	}
	r, err := s.with.Store.Get(ctx, digest)
	reach := Reach{Matched: s.with.Hub.Matched(r)}
	if confirmed && reach.Matched == 0 {
		reach.Hint = s.hint(r)
	}
	return reach, err
}

var shapeWords = map[string][2]string{
	check.Number:  {"numbers", "a number"},
	check.UUID:    {"UUIDs", "a UUID"},
	check.Address: {"addresses", "an address"},
}

// hint says why a record may have hit nothing.
func (s *Service) hint(r *record.Record) string {
	deciding := r.InForce(time.Now().UnixMilli())
	if deciding == nil || s.with.Config().Policy.Issuer(r.Issuer) == nil {
		return ""
	}
	const none = "No token in use was hit. "
	traits, claims := s.with.Hub.Traits(r.Issuer), s.with.Config().Policy.Issuer(r.Issuer).Claims
	if shapeHint := shapeHint(r.Subject, traits, claims.Session); shapeHint != "" {
		return none + shapeHint
	}
	switch {
	case len(traits) == 0:
		return none + fmt.Sprintf("The tokens that gateways have sampled lately include none of the issuer %s.", r.Issuer)
	case r.Kind.IsCutOff() && deciding.Bound < deciding.MadeAt():
		return none + "Those in use may all be later than the cut-off."
	case r.Kind == revocation.SigningKey:
		return none + "The issuer may sign with another key."
	case r.Kind == revocation.Token:
		return none + "It may have been revoked already, or not have been used lately."
	}
	return none + "They may be away, or have been revoked already. If not, check the value against a token."
}

// shapeHint returns "" unless a subject is unlike the issuer's tokens.
func shapeHint(subject record.Subject, traits map[revocation.Kind][]string, sessionClaim string) string {
	kind, claim := subject.Kind, subject.ClaimName()
	if kind == revocation.Ban || kind == revocation.Version {
		kind = revocation.User
	}
	top, _, _ := strings.Cut(claim, ".")
	shape, usual := check.ShapeOf(subject.Value), traits[kind]
	remedy := ""
	if shape == check.Address && kind == revocation.User {
		remedy = " To revoke by address, add --by email."
	}
	switch {
	case claim != "" && len(traits) > 0 && !slices.Contains(traits[revocation.Claim], claim) && !slices.Contains(traits[revocation.Claim], top):
		return fmt.Sprintf("The tokens seen lately have no claim named %q.", claim)
	case claim != "" || subject.Value == "" || kind == revocation.SigningKey || slices.Contains(usual, shape):
		return ""
	case kind == revocation.Session && len(traits) > 0 && len(usual) == 0:
		return fmt.Sprintf("The tokens seen lately have no session id in %s. Revoke the user instead.", sessionClaim)
	case len(usual) == 1 && usual[0] != check.Other && shape == check.Other:
		return fmt.Sprintf("This issuer's %s ids look like %s, and this value does not.", kind, shapeWords[usual[0]][0])
	case len(usual) == 1 && usual[0] != check.Other:
		return fmt.Sprintf("This issuer's %s ids look like %s, and this value is %s.", kind, shapeWords[usual[0]][0], shapeWords[shape][1]) + remedy
	case remedy != "":
		return "This value is an address, and no token seen lately has one as its user's id." + remedy
	}
	return ""
}

// versionWarning is for a floor that no login may ever reach.
func (s *Service) versionWarning(subject record.Subject) string {
	issuer := s.with.Config().Policy.Issuer(subject.Issuer)
	if subject.Kind != revocation.Version || issuer == nil || s.with.Hub.Traits(subject.Issuer)[revocation.Version] != nil {
		return ""
	}
	return fmt.Sprintf("No token seen lately has a version in %s. If this issuer gives none, every later login of this user is rejected too, "+
		"for good. Then undo this, and revoke the user instead.", issuer.Claims.Version)
}

// lockOutWarning is for a cut-off that later logins may not get past.
func (s *Service) lockOutWarning(subject record.Subject) string {
	c := s.with.Config()
	issuer := c.Policy.Issuer(subject.Issuer)
	switch {
	case issuer == nil || !subject.Kind.IsCutOff():
		return ""
	case c.MayLackIssueTime(issuer.Name) && len(s.with.Hub.Traits(issuer.Name)) == 0:
		return fmt.Sprintf("If the tokens of the issuer %s have no iat, this locks the user out for good. Then set token_lifetime on the issuer.", issuer.Name)
	}
	return s.with.Hub.LockOutWarning(issuer)
}

// tokenIDWarning is for an id that no token is known by.
func (s *Service) tokenIDWarning(subject record.Subject) string {
	issuer := s.with.Config().Policy.Issuer(subject.Issuer)
	if subject.Kind != revocation.Token || issuer == nil || issuer.Claims.Token != policy.NoClaim || strings.HasPrefix(subject.Value, "sha256:") {
		return ""
	}
	return "This issuer has claims.token: none, so an id rejects nothing. Give the whole token."
}
