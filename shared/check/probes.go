package check

import (
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// probesFor lists the records that could reject a token. Names are the claims and qualifiers that
// records use. A ban comes first, because it tells the client that a new login will not help.
// The issuer is nil if it has left the policy.
func probesFor(issuer *policy.Issuer, id *Identity, claims token.Claims, names []string) []revocation.Probe {
	issue := before(id.IssuedBy())
	// Only auth_time shows that a token with the id of a session that has ended is of a later login.
	cutOff, session := issue, int64(0)
	if issuer != nil && issuer.CutsOffLogins {
		cutOff = before(id.LoggedIn)
		if id.HasAuthTime {
			session = cutOff
		}
	}
	probes := make([]revocation.Probe, 0, 6)
	add := func(kind revocation.Kind, claim, value string, mark int64) {
		if value != "" || kind == revocation.Issuer {
			probes = append(probes, revocation.Probe{Kind: kind, Digest: revocation.DigestOf(id.Issuer, kind, claim, value), Mark: mark})
		}
	}
	add(revocation.Ban, "", id.User, 0)
	for _, name := range names {
		if strings.HasPrefix(name, revocation.SourcePrefix) {
			add(revocation.Ban, name, id.User, 0)
		}
	}
	add(revocation.Token, "", id.Token, 0)
	if id.Offline {
		add(revocation.Session, "", id.Session, issue)
	} else {
		add(revocation.Session, "", id.Session, session)
	}
	add(revocation.User, "", id.User, cutOff)
	if slices.Contains(names, revocation.Logins) {
		add(revocation.Session, revocation.Logins, id.Session, session)
	}
	if id.Session == "" {
		add(revocation.User, revocation.Sessionless, id.User, issue)
	}
	add(revocation.Version, "", id.User, id.Version)
	for _, name := range names {
		claim, mark := name, cutOff
		if strings.HasPrefix(name, revocation.Refresh) {
			claim = name[len(revocation.Refresh):]
			mark = issue
		}
		for _, value := range claimValues(claims, claim) {
			add(revocation.Claim, name, value, mark)
		}
	}
	add(revocation.Issuer, "", "", cutOff)
	// These come last, because they tell the client that a refresh will help.
	if slices.Contains(names, revocation.Refresh) {
		add(revocation.Session, revocation.Refresh, id.Session, issue)
		add(revocation.User, revocation.Refresh, id.User, issue)
		add(revocation.Issuer, revocation.Refresh, "", issue)
	}
	return probes
}

func before(millis int64) int64 {
	if millis > 0 {
		return millis - 1
	}
	return 0
}

// claimValues splits the scope claims too, which OAuth writes as words in one string.
func claimValues(claims token.Claims, name string) []string {
	values := claims.List(name)
	if len(values) == 1 && (name == "scope" || name == "scp") {
		return append(values, strings.Fields(values[0])...)
	}
	return values
}

// Revoked reports whether a token that an admission rested on has been revoked since. That
// it has expired does not count: a WebSocket may outlast its token.
func (c *Checker) Revoked(admitted *Verdict, now time.Time) bool {
	if admitted.Shadow {
		return false
	}
	s := c.current.Load().(*state)
	if s.rules == nil {
		return false
	}
	for _, t := range admitted.tokens {
		probes := t.probes
		if issuer := s.rules.policy.Issuer(t.identity.Issuer); t.claimNames != len(s.claims) || (issuer != nil && issuer.CutsOffLogins != t.byLogin) {
			probes = probesFor(issuer, t.identity, claimsOf(t), s.claims)
		}
		if s.list.Match(probes, now.UnixMilli()) >= 0 {
			return true
		}
	}
	return false
}
