package service

import (
	"context"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/shared/revocation"
)

// User is what is in force against one user.
type User struct {
	User   string `json:"user"`
	Issuer string `json:"issuer"`
	// By is set if User is the value of this claim, because their id is not known.
	By string `json:"by,omitempty"`

	RevokedBefore time.Time `json:"revoked_before,omitzero"`
	RevokedReason string    `json:"revoked_reason,omitempty"`
	Version       int64     `json:"version,omitempty"`
	VersionReason string    `json:"version_reason,omitempty"`
	Banned        bool      `json:"banned"`
	BannedUntil   time.Time `json:"banned_until,omitzero"`
	BanReason     string    `json:"ban_reason,omitempty"`

	// Revocations are the records behind the fields above.
	Revocations []Revocation `json:"revocations"`
}

// User returns a user's cut-off, version floor and ban. An unknown user has none.
func (s *Service) User(ctx context.Context, issuerName, id string) (*User, error) {
	if !s.with.Ready() {
		return nil, ErrNotReady
	}
	issuer, err := s.Issuer(issuerName)
	if err != nil {
		return nil, err
	}
	return s.NormalisedUser(ctx, issuer.Name, issuer.UserID(id))
}

// NormalisedUser is User for an id that has had its prefix stripped.
func (s *Service) NormalisedUser(ctx context.Context, issuer, id string) (*User, error) {
	user := &User{User: id, Issuer: issuer, Revocations: []Revocation{}}
	if s.with.Config().Issuers[issuer].OwnsVersion {
		user.Version = 1
	}
	subjects := []record.Subject{{Kind: revocation.User}, {Kind: revocation.User, Claim: revocation.Sessionless}, {Kind: revocation.User, Claim: revocation.Refresh}, {Kind: revocation.Version}, {Kind: revocation.Ban}}
	for _, name := range s.with.Checker.Qualifiers() {
		if strings.HasPrefix(name, revocation.SourcePrefix) {
			subjects = append(subjects, record.Subject{Kind: revocation.Ban, Claim: name})
		}
	}
	for i := range subjects {
		subjects[i].Issuer, subjects[i].Value = issuer, id
	}
	return user, s.addRecords(ctx, user, subjects...)
}

func (s *Service) addRecords(ctx context.Context, user *User, subjects ...record.Subject) error {
	now := time.Now().UnixMilli()
	for _, subject := range subjects {
		r, err := s.with.Store.Get(ctx, subject.Digest())
		if err != nil {
			return err
		}
		if r.InForce(now) != nil {
			user.add(s.view(r, now))
		}
	}
	return nil
}

func (u *User) add(v Revocation) {
	u.Revocations = append(u.Revocations, v)
	switch {
	case v.Sessionless || v.Refresh || v.Kind == revocation.Claim:
	case v.Kind == revocation.User:
		u.RevokedBefore, u.RevokedReason = v.Before, v.Reason
	case v.Kind == revocation.Version:
		u.Version, u.VersionReason = v.Version, v.Reason
	case !u.Banned || v.Until.IsZero() || (!u.BannedUntil.IsZero() && v.Until.After(u.BannedUntil)):
		u.Banned, u.BannedUntil, u.BanReason = true, v.Until, v.Reason
	}
}
