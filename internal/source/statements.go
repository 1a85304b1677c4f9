package source

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/rescind/rescind/internal/issuerhistory"
	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// statements gathers what a table's columns state. A table says much the same each time, so
// what the list has already is left out at once.
type statements struct {
	*source
	issuer    *policy.Issuer
	retention issuerhistory.Retention
	now       int64

	news []statement
	// banned has the users whom a row bans, and those whose ban is in force though none has so far.
	banned map[string]bool
	// hasBans is false if the source has never banned anyone.
	hasBans bool
	// cutOff is the latest among the news.
	cutOff int64
}

// A statement is smaller than a fact, and a first reading may have a million.
type statement struct {
	kind        revocation.Kind
	value, text string
}

func (s *source) newStatements(issuer *policy.Issuer) *statements {
	return &statements{
		source: s, issuer: issuer, retention: s.with.Service.Retention(s.Issuer), now: time.Now().UnixMilli(),
		banned: map[string]bool{}, hasBans: slices.Contains(s.with.Checker.Qualifiers(), revocation.SourcePrefix+s.Name),
	}
}

func (s *statements) entry(kind revocation.Kind, qualifier, value string) revocation.Entry {
	if kind != revocation.Token && kind != revocation.Session {
		value = s.issuer.UserID(value)
	}
	return s.with.Checker.Entry(revocation.DigestOf(s.Issuer, kind, qualifier, value))
}

// add takes a token's or a session's id, or else a user with the text of their version or cut-off.
func (s *statements) add(kind revocation.Kind, value, text string) {
	bound := revocation.Forever // A text that cannot be read is kept, and its fault is reported.
	switch {
	case value == "" || (kind == revocation.User && never.MatchString(text)):
		return
	case kind == revocation.Version:
		if version, err := strconv.ParseInt(text, 10, 64); err == nil && version <= s.issuer.FirstVersion {
			return
		} else if err == nil {
			bound = version
		}
	case kind == revocation.User:
		if at, ok := timeOf(text, withZone, withoutZone); ok && s.retention.CutOff(at.UnixMilli()) <= s.now {
			return
		} else if ok {
			bound = at.UnixMilli()
		}
	}
	if s.entry(kind, "", value).Bound >= bound {
		return
	}
	if s.news = append(s.news, statement{kind, value, text}); kind == revocation.User && bound != revocation.Forever {
		s.cutOff = max(s.cutOff, bound)
	}
}

// addBan lets any one of a user's rows ban them.
func (s *statements) addBan(user []byte, banned bool) {
	if len(user) > 0 && (banned || (s.hasBans && !s.banned[string(user)] && s.ban(string(user)).Bound != 0)) {
		s.banned[string(user)] = banned
	}
}

func (s *statements) ban(user string) revocation.Entry {
	return s.entry(revocation.Ban, revocation.SourcePrefix+s.Name, user)
}

// write returns the reading that it has written them with.
func (s *statements) write(ctx context.Context) (*reading, error) {
	r := &reading{source: s.source}
	for _, stated := range s.news {
		switch stated.kind {
		case revocation.Version:
			r.version(stated.value, stated.text)
		case revocation.User:
			r.cutOff(stated.value, stated.text)
		default:
			r.facts = append(r.facts, fact(stated.kind, stated.value, "logout"))
		}
		if err := r.flush(ctx, readingBatch); err != nil {
			return r, err
		}
	}
	for user, banned := range s.banned {
		r.facts = append(r.facts, s.factsOfBan(user, banned)...)
		if err := r.flush(ctx, readingBatch); err != nil {
			return r, err
		}
	}
	return r, r.flush(ctx, 0)
}

func (s *statements) factsOfBan(user string, banned bool) []service.Fact {
	ban := s.ban(user)
	switch {
	case banned && ban.Bound == revocation.Forever:
		return nil
	case banned:
		return []service.Fact{fact(revocation.Ban, user, "")}
	case s.Watch == nil:
		return []service.Fact{unban(user)}
	}
	// A user who was banned already in the first reading has had no cut-off. For others this changes nothing.
	cutOff := atProvider(fact(revocation.User, user, ""))
	cutOff.At = time.UnixMilli(ban.Revoked)
	return []service.Fact{cutOff, unban(user)}
}
