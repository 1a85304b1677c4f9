package check

import (
	"strings"

	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// probesFor lists the records that could reject a token. Names are the claims and qualifiers that
// records use. The signing key comes first, if there is one. A ban follows, because it tells the
// client that a new login will not help.
func probesFor(t *verified, claims token.Claims, names []string) []revocation.Probe {
	id := t.identity
	user, session := id.User, id.Session
	issue := before(issuedBy(id))
	// Only auth_time shows that a token with the id of a session that has ended is of a later login.
	cutOff, login := issue, int64(0)
	if t.byLogin {
		cutOff = before(id.LoggedIn)
		if id.HasAuthTime {
			login = cutOff
		}
	}
	logout := login
	if id.Offline {
		logout = issue
	}

	sessionless := ""
	if session == "" {
		sessionless = user
	}
	questions := []revocation.Question{
		{Kind: revocation.SigningKey, Value: t.signer},
		{Kind: revocation.Ban, Value: user},
		{Kind: revocation.Token, Value: id.Token},
		{Kind: revocation.Session, Value: session, Mark: logout},
		{Kind: revocation.User, Value: user, Mark: cutOff},
		{Kind: revocation.User, Claim: revocation.Sessionless, Value: sessionless, Mark: issue},
		{Kind: revocation.Version, Value: user, Mark: id.Version},
		{Kind: revocation.Issuer, Mark: cutOff},
	}
	if names != nil {
		questions = withQualified(questions, id, claims, names, issue, cutOff, login)
	}
	return revocation.Probes(id.Issuer, questions)
}

// withQualified puts the questions for each name among the plain ones.
func withQualified(plain []revocation.Question, id *Identity, claims token.Claims, names []string, issue, cutOff, login int64) []revocation.Question {
	// Those that a refresh gets past come last, because they tell the client that a refresh will help.
	var bans, logins, byClaim, last []revocation.Question
	for _, name := range names {
		switch {
		case strings.HasPrefix(name, revocation.SourcePrefix):
			bans = append(bans, revocation.Question{Kind: revocation.Ban, Claim: name, Value: id.User})
		case strings.HasPrefix(name, revocation.By):
			bans = append(bans, about(revocation.Ban, name, namedValues(claims, name), 0)...)
		case name == revocation.Logins:
			logins = about(revocation.Session, name, []string{id.Session}, login)
		case name == revocation.Refresh:
			last = append(about(revocation.Session, name, []string{id.Session}, issue), about(revocation.User, name, []string{id.User}, issue)...)
			last = append(last, revocation.Question{Kind: revocation.Issuer, Claim: name, Mark: issue})
		}
		if claim := strings.TrimPrefix(name, revocation.Refresh); claim != name {
			byClaim = append(byClaim, about(revocation.Claim, name, namedValues(claims, claim), issue)...)
		} else {
			byClaim = append(byClaim, about(revocation.Claim, name, namedValues(claims, name), cutOff)...)
		}
	}
	var all []revocation.Question
	for _, part := range [][]revocation.Question{plain[:2], bans, plain[2:5], logins, plain[5:7], byClaim, plain[7:], last} {
		all = append(all, part...)
	}
	return all
}

func about(kind revocation.Kind, name string, values []string, mark int64) []revocation.Question {
	var questions []revocation.Question
	for _, value := range values {
		questions = append(questions, revocation.Question{Kind: kind, Claim: name, Value: value, Mark: mark})
	}
	return questions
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
	return revocation.Probes(issuer, []revocation.Question{{Kind: revocation.SigningKey, Value: fingerprint}})[0]
}
