package check

import (
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// probesFor lists the records that could reject a token. Names are the claims and qualifiers that
// records use. The signing key comes first, if there is one. A ban follows, because it tells the
// client that a new login will not help.
func probesFor(t *verified, claims token.Claims, names []string) []revocation.Probe {
	id := t.identity
	issue := before(id.IssuedBy())
	// Only auth_time shows that a token with the id of a session that has ended is of a later login.
	cutOff, session := issue, int64(0)
	if t.byLogin {
		cutOff = before(id.LoggedIn)
		if id.HasAuthTime {
			session = cutOff
		}
	}
	probes := make([]revocation.Probe, 0, 7)
	if t.signer != "" {
		probes = append(probes, keyProbe(id.Issuer, t.signer))
	}
	add := func(kind revocation.Kind, claim, value string, mark int64) {
		if value != "" || kind == revocation.Issuer {
			probes = append(probes, revocation.Probe{Kind: kind, Digest: revocation.DigestOf(id.Issuer, kind, claim, value), Mark: mark})
		}
	}
	add(revocation.Ban, "", id.User, 0)
	for _, name := range names {
		if strings.HasPrefix(name, revocation.SourcePrefix) {
			add(revocation.Ban, name, id.User, 0)
		} else if strings.HasPrefix(name, revocation.By) {
			for _, value := range namedValues(claims, name) {
				add(revocation.Ban, name, value, 0)
			}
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
		for _, value := range namedValues(claims, claim) {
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

// namedValues is claimValues for the name that a record uses.
func namedValues(claims token.Claims, name string) []string {
	values := claimValues(claims, strings.TrimPrefix(name, revocation.By))
	for i := 0; i < len(values) && strings.HasPrefix(name, revocation.By); i++ {
		values[i] = revocation.Fold(values[i])
	}
	return values
}

// claimValues splits the scope claims too, which OAuth writes as words in one string.
func claimValues(claims token.Claims, name string) []string {
	values := claims.List(name)
	if len(values) == 1 && (name == "scope" || name == "scp") {
		return append(values, strings.Fields(values[0])...)
	}
	return values
}

// reprobed returns a copy of a token, with the probes that a state calls for. It shares the
// token's requests, and is never served.
func reprobed(s *state, t *verified) *verified {
	own := &verified{
		raw: t.raw, era: -1, identity: t.identity, validUntil: t.validUntil, admitted: t.admitted, signer: t.signer, byLogin: t.byLogin,
		open: t.open, cached: t.cached, used: t.used,
	}
	if s.rules != nil && s.rules.policy.Issuer(t.identity.Issuer) != nil {
		own.byLogin = s.rules.policy.Issuer(t.identity.Issuer).CutsOffLogins
	}
	own.probes = probesFor(own, claimsOf(t), s.claims)
	return own
}

func keyProbe(issuer, fingerprint string) revocation.Probe {
	return revocation.Probe{Kind: revocation.SigningKey, Digest: revocation.DigestOf(issuer, revocation.SigningKey, "", fingerprint)}
}
