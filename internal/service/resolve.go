package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rescind/rescind/internal/paste"
	"github.com/rescind/rescind/internal/provider"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/revocation"
)

// A finder gives the id of the user who has a claim; see provider.Sender.FindUser.
type finder func(ctx context.Context, issuer, claim, value string) (string, error)

// resolve plans an operator's request, which may name its subject in a roundabout way. The first plan is the main one.
func (s *Service) resolve(ctx context.Context, r Request, actor string, now time.Time, find finder) (plans []*plan, notes []string, err error) {
	if plans, notes, err = s.planAll(ctx, r, actor, now, find); err != nil {
		return nil, nil, err
	}
	for _, p := range plans {
		if err := s.enforceable(p.subject); err != nil {
			return nil, nil, err
		}
	}
	return plans, notes, nil
}

// planAll is resolve without regard to what the fleet can enforce.
func (s *Service) planAll(ctx context.Context, r Request, actor string, now time.Time, find finder) (plans []*plan, notes []string, err error) {
	if notes, err = r.interpret(now); err != nil {
		return nil, nil, err
	}
	if err := r.normalise(); err != nil {
		return nil, nil, err
	}
	requests, note := []Request{r}, ""
	switch {
	case r.Kind == revocation.SigningKey:
		requests, note, err = s.byKey(r)
	case r.By != "":
		requests, note, err = s.byClaim(ctx, r, find)
	}
	if err != nil {
		return nil, nil, err
	}
	if note != "" {
		notes = append(notes, note)
	}
	for _, exact := range requests {
		p, err := s.plan(exact, actor, now)
		if err != nil {
			return nil, nil, err
		}
		plans = append(plans, p)
	}
	return plans, notes, nil
}

// byClaim turns a request for the user who has a claim into one for their id, or else for that claim.
func (s *Service) byClaim(ctx context.Context, r Request, find finder) ([]Request, string, error) {
	issuer, err := s.Issuer(r.Issuer)
	if err != nil {
		return nil, "", err
	}
	claim, value := r.By, string(r.Value)
	r.By = ""
	byID, onClaim := r, r
	onClaim.qualifier, onClaim.Value = revocation.By, Text(revocation.Fold(value))
	isAddress := check.ShapeOf(value) == check.Address
	if r.Kind == revocation.Ban {
		onClaim.qualifier += claim
	} else if onClaim.Kind, onClaim.Claim = revocation.Claim, claim; !isAddress {
		onClaim.qualifier, onClaim.Value = "", r.Value // A plain record does for that, and every release can enforce it.
	}
	switch {
	case claim == issuer.Claims.User && isAddress:
		return []Request{onClaim, byID}, "", nil
	case claim == issuer.Claims.User:
		return []Request{byID}, "", nil
	}
	id, err := find(ctx, issuer.Name, claim, value)
	if err == nil {
		byID.Value = Text(id)
		return []Request{byID}, fmt.Sprintf("The identity provider knows this user as %s.", id), nil
	}
	cause := "No provider can look the user up"
	if !errors.Is(err, provider.ErrNoLookup) {
		cause = fmt.Sprintf("The user's id was not found (%v)", err)
	}
	return []Request{onClaim}, fmt.Sprintf("%s, so this goes by the claim %s. Tokens without that claim are not rejected, and the identity provider is not told.", cause, claim), nil
}

// findAhead returns a finder for many rows. Once the provider has failed, it is not asked again.
func (s *Service) findAhead() finder {
	var failure error
	return func(ctx context.Context, issuer, claim, value string) (string, error) {
		if failure != nil {
			return "", failure
		}
		id, err := s.with.Provider.FindUser(ctx, issuer, claim, value)
		if err != nil && !errors.Is(err, provider.ErrNoLookup) && !errors.Is(err, provider.ErrNotOne) {
			failure = err
		}
		return id, err
	}
}

// UserBy is User for one who is known by another claim. If neither the provider nor a token in use
// gives their id, it has only the records that go by that claim.
func (s *Service) UserBy(ctx context.Context, issuerName, claim, value string) (*User, error) {
	issuer, err := s.Issuer(issuerName)
	if err != nil {
		return nil, err
	}
	value = paste.ID(value)
	id, err := s.with.Provider.FindUser(ctx, issuer.Name, claim, value)
	if err != nil {
		id = s.with.Checker.UserWith(issuer.Name, claim, value)
	}
	user := &User{User: value, Issuer: issuer.Name, By: claim, Revocations: []Revocation{}}
	if id != "" {
		if user, err = s.User(ctx, issuer.Name, id); err != nil {
			return nil, err
		}
	}
	folded := revocation.Fold(value)
	return user, s.addRecords(ctx, user,
		subjectOf(issuer, revocation.Claim, claim, value), subjectOf(issuer, revocation.Claim, revocation.By+claim, folded), subjectOf(issuer, revocation.Ban, revocation.By+claim, folded))
}
