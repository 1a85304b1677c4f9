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

// addID takes that of a token or a session.
func (s *statements) addID(kind revocation.Kind, id string) {
	s.addUnlessKnown(statement{kind: kind, value: id}, revocation.Forever)
}

// addVersion and addCutOff keep a text that cannot be read, so that its fault is reported.
func (s *statements) addVersion(user, text string) {
	if version, err := strconv.ParseInt(text, 10, 64); err != nil {
		s.addUnlessKnown(statement{revocation.Version, user, text}, revocation.Forever)
	} else if version > s.issuer.FirstVersion {
		s.addUnlessKnown(statement{revocation.Version, user, text}, version)
	}
}

func (s *statements) addCutOff(user, text string) {
	if never.MatchString(text) {
		return
	}
	at, ok := timeOf(text, withZone, withoutZone)
	if !ok {
		s.addUnlessKnown(statement{revocation.User, user, text}, revocation.Forever)
	} else if s.retention.CutOff(at.UnixMilli()) > s.now && s.addUnlessKnown(statement{revocation.User, user, text}, at.UnixMilli()) {
		s.cutOff = max(s.cutOff, at.UnixMilli())
	}
}

func (s *statements) addUnlessKnown(stated statement, bound int64) (added bool) {
	if stated.value == "" || s.entry(stated.kind, "", stated.value).Bound >= bound {
		return false
	}
	s.news = append(s.news, stated)
	return true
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
