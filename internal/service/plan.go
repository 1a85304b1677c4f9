package service

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/record"
	"github.com/rescind/rescind/internal/store"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// A plan is a revocation that has been checked and is ready to write.
type plan struct {
	subject    record.Subject
	revocation record.Revocation
	expires    int64
	user       string // Of a whole token.
	// exact is set if expires goes by a token's own expiry.
	exact bool
	// allowsRefresh is set if a refresh is meant to get past it.
	allowsRefresh bool
	// tokenCutOff is set for a whole token that has no id.
	tokenCutOff int64
}

// CutOffOfToken returns the time up to which revoking a token rejects logins too, or 0. Without an id,
// a login in the same second gets the very same token again.
func CutOffOfToken(id *check.Identity, now int64) int64 {
	if !strings.HasPrefix(id.Token, "sha256:") {
		return 0
	}
	return cmp.Or(id.IssuedAt, now)
}

func (p *plan) edit() store.Edit {
	return store.Edit{ID: p.subject.Digest(), Apply: func(old *record.Record) *record.Record {
		return record.Revoke(old, p.subject, p.revocation, p.expires)
	}}
}

func (s *Service) plan(r Request, actor string, now time.Time) (*plan, error) {
	if err := r.normalise(); err != nil {
		return nil, err
	}
	if r.By != "" || (r.Kind == revocation.SigningKey && !r.isFingerprint) {
		return nil, invalid("only an operator can revoke by another claim, or revoke a signing key")
	}
	metadata, err := compactMetadata(r.Metadata)
	if err != nil {
		return nil, err
	}
	id := &check.Identity{}
	if r.Token != "" {
		if id, err = s.Identify(r.Token, r.Issuer); err != nil {
			return nil, err
		}
		r.Issuer, r.Value = id.Issuer, Text(id.Token)
	}
	issuer, err := s.Issuer(r.Issuer)
	if err != nil {
		return nil, err
	}

	p := &plan{
		user:       id.User,
		exact:      id.Expires != 0,
		subject:    subjectOf(issuer, r.Kind, r.qualifier+r.Claim, string(r.Value)),
		revocation: record.Revocation{At: now.UnixMilli(), Reason: cmp.Or(r.Reason, config.Reasons[0]), Actor: actor, Metadata: metadata},
	}
	p.tokenCutOff = CutOffOfToken(id, now.UnixMilli())
	p.revocation.Bound, p.expires, err = extent(r, s.Retention(issuer.Name), id.Expires, now.UnixMilli())
	if r.Token != "" {
		p.expires = s.UntilSpread(r.Kind, p.expires, now.UnixMilli())
	}
	if r.Reason == config.RoleChange && r.Kind.IsCutOff() {
		s.forRefresh(p)
	}
	if r.loggedOut {
		p.subject, p.revocation.Bound = s.LoggedOut(issuer.Name, p.subject.Value, p.revocation.At)
	}
	if err != nil {
		return nil, err
	}
	return p, s.reserveClaimName(p.subject)
}

// extent returns what a revocation rejects, and until when it must be kept.
func extent(r Request, retention issuerhistory.Retention, tokenExpires, now int64) (bound, expires int64, err error) {
	switch r.Kind {
	case revocation.Token:
		return revocation.Forever, retention.Token(tokenExpires, now), nil
	case revocation.Session:
		return revocation.Forever, retention.Session(now), nil
	case revocation.SigningKey:
		return revocation.Forever, revocation.Forever, nil
	case revocation.Version:
		floor, err := strconv.ParseInt(string(r.Version), 10, 64)
		if err != nil || floor < 1 {
			return 0, 0, invalid("version must be a whole number from 1: the lowest that is still valid")
		}
		return floor, revocation.Forever, nil
	case revocation.Ban:
		if r.Until == "" {
			return revocation.Forever, revocation.Forever, nil
		}
		until, err := parseTime("until", r.Until)
		if err == nil && until <= now {
			err = invalid("until is in the past; to end a ban, lift it")
		}
		return until, until, err
	}
	cutOff := now
	if r.Before != "" {
		cutOff, err = parseTime("before", r.Before)
	}
	// The caller's clock may be a little ahead. More would lock out logins still to come.
	if cutOff > now+max(retention.Leeway, 5*time.Second).Milliseconds() {
		err = invalid("before is in the future; to keep a user out until then, use kind ban with until")
	}
	return cutOff, retention.CutOff(cutOff), err
}

// UntilSpread takes the expiry of a new record. A stream can outlast its token, so a token's record must last until
// every gateway either has it or is stale.
func (s *Service) UntilSpread(kind revocation.Kind, expires, now int64) int64 {
	if kind != revocation.Token {
		return expires
	} else if expires <= now {
		expires = now + time.Hour.Milliseconds() // Replays of an old token then cannot use up its user's hourly limit.
	}
	return max(expires, now+s.with.Config().Policy.StaleAfter.Milliseconds())
}

// Retention returns how long an issuer's new records must be kept.
func (s *Service) Retention(issuer string) issuerhistory.Retention {
	return s.with.IssuerHistory.Retention(s.with.Config(), issuer)
}

func subjectOf(issuer *policy.Issuer, kind revocation.Kind, claim, value string) record.Subject {
	if claim == "" && (kind == revocation.User || kind == revocation.Version || kind == revocation.Ban) {
		value = issuer.UserID(value)
	}
	return record.Subject{Issuer: issuer.Name, Kind: kind, Claim: claim, Value: value}
}
