package verify

import (
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// marks are what the bounds of records are compared with; see revocation.Probe.
type marks struct {
	issue, cutOff int64
	// login is 0 unless the token shows that it is of a later login than a session of the same id.
	login int64
}

// Probes lists the records that could reject a token. The first record that does gives the reason. So
// signing keys and bans come first, because a new login will not help. Those that a refresh gets past come last.
func Probes(id *Identity, issuer *policy.Issuer, keys []string, claims token.Claims, qualifiers []string) []revocation.Probe {
	issue := justBefore(IssuedBy(id.IssuedAt, id.LoggedIn))
	m := &marks{issue: issue, cutOff: issue}
	if issuer.CutsOffLogins {
		m.cutOff = justBefore(id.LoggedIn)
		if id.HasAuthTime {
			m.login = m.cutOff
		}
	}
	logout, sessionless := m.login, ""
	if id.Offline {
		logout = issue
	}
	if id.Session == "" {
		sessionless = id.User
	}
	q := &qualifiedQuestions{}
	own := revocation.SourcePrefix + id.Issuer + "/"
	for _, name := range qualifiers {
		// With many teams, most names are those of other issuers' sources.
		if !strings.HasPrefix(name, revocation.SourcePrefix) || !strings.Contains(name, "/") || strings.HasPrefix(name, own) {
			q.add(name, id, m, claims)
		}
	}
	for _, name := range issuer.OtherUsers {
		q.addUsers(claims.List(name), issuer, m, qualifiers)
	}

	all := append(ask(revocation.SigningKey, "", keys, 0), revocation.Question{Kind: revocation.Ban, Value: id.User})
	all = append(all, q.bans...)
	all = append(all,
		revocation.Question{Kind: revocation.Token, Value: id.Token},
		revocation.Question{Kind: revocation.Session, Value: id.Session, Mark: logout},
		revocation.Question{Kind: revocation.User, Value: id.User, Mark: m.cutOff})
	all = append(all, q.logins...)
	all = append(all,
		revocation.Question{Kind: revocation.User, Claim: revocation.Sessionless, Value: sessionless, Mark: issue},
		revocation.Question{Kind: revocation.Version, Value: id.User, Mark: id.Version})
	all = append(all, q.claims...)
	all = append(all, revocation.Question{Kind: revocation.Issuer, Mark: m.cutOff})
	return revocation.Probes(id.Issuer, append(all, q.refreshes...))
}

// qualifiedQuestions are about the records that have a qualifier or the name of a claim, and about further users.
type qualifiedQuestions struct {
	bans, logins, claims, refreshes []revocation.Question
}

func (q *qualifiedQuestions) add(name string, id *Identity, m *marks, claims token.Claims) {
	switch {
	case strings.HasPrefix(name, revocation.SourcePrefix):
		q.bans = append(q.bans, revocation.Question{Kind: revocation.Ban, Claim: name, Value: id.User})
	case strings.HasPrefix(name, revocation.By):
		q.bans = append(q.bans, ask(revocation.Ban, name, ValuesFor(claims, name), 0)...)
	case name == revocation.Logins:
		q.logins = ask(revocation.Session, name, []string{id.Session}, m.login)
	case name == revocation.Refresh:
		q.refreshes = append(q.refreshes,
			revocation.Question{Kind: revocation.Session, Claim: name, Value: id.Session, Mark: m.issue},
			revocation.Question{Kind: revocation.User, Claim: name, Value: id.User, Mark: m.issue},
			revocation.Question{Kind: revocation.Issuer, Claim: name, Mark: m.issue})
	}
	claim, mark := strings.TrimPrefix(name, revocation.Refresh), m.cutOff
	if claim != name {
		mark = m.issue
	}
	q.claims = append(q.claims, ask(revocation.Claim, name, ValuesFor(claims, claim), mark)...)
}

// addUsers asks about the bans and the cut-offs of users other than the token's own.
func (q *qualifiedQuestions) addUsers(users []string, issuer *policy.Issuer, m *marks, qualifiers []string) {
	for i := range users {
		users[i] = issuer.UserID(users[i])
	}
	q.bans = append(q.bans, ask(revocation.Ban, "", users, 0)...)
	q.logins = append(q.logins, ask(revocation.User, "", users, m.cutOff)...)
	for _, name := range qualifiers {
		if strings.HasPrefix(name, revocation.SourcePrefix) {
			q.bans = append(q.bans, ask(revocation.Ban, name, users, 0)...)
		} else if name == revocation.Refresh {
			q.refreshes = append(q.refreshes, ask(revocation.User, name, users, m.issue)...)
		}
	}
}

func ask(kind revocation.Kind, name string, values []string, mark int64) []revocation.Question {
	var questions []revocation.Question
	for _, value := range values {
		questions = append(questions, revocation.Question{Kind: kind, Claim: name, Value: value, Mark: mark})
	}
	return questions
}

func justBefore(millis int64) int64 {
	if millis > 0 {
		return millis - 1
	}
	return 0
}

// ValuesFor returns a claim's values as the records with this name hold them.
func ValuesFor(claims token.Claims, name string) []string {
	values := claimValues(claims, strings.TrimPrefix(name, revocation.By))
	for i := 0; i < len(values) && strings.HasPrefix(name, revocation.By); i++ {
		values[i] = revocation.Fold(values[i])
	}
	return values
}

func (t *Token) setProbes(claims token.Claims) {
	t.Probes = Probes(&t.Identity, t.Issuer, t.keys, claims, t.qualifiers)
	if own := t.OwnID(); own != t.Identity.Token {
		t.Probes = append(t.Probes, revocation.Probes(t.Identity.Issuer, ask(revocation.Token, "", []string{own}, 0))...)
	}
}

// WithProbesFor returns the token with the probes that a later policy, or later qualifiers, call for.
func (t *Token) WithProbesFor(p *policy.Policy, qualifiers []string) *Token {
	issuer := p.Issuer(t.Issuer.Name)
	if issuer == nil {
		issuer = t.Issuer
	}
	if issuer.CutsOffLogins == t.Issuer.CutsOffLogins && isSameList(issuer.OtherUsers, t.Issuer.OtherUsers) && isSameList(qualifiers, t.qualifiers) {
		return t
	}
	updated := *t
	updated.Issuer = issuer
	updated.qualifiers = qualifiers
	updated.setProbes(t.Claims())
	return &updated
}

func isSameList(a, b []string) bool {
	return strings.Join(a, "\x00") == strings.Join(b, "\x00")
}

// KeyProbes returns the probes for the token's signing key alone.
func (t *Token) KeyProbes() []revocation.Probe {
	return t.Probes[:len(t.keys)]
}

// IsWide reports whether one record of a kind can reject most tokens.
func IsWide(kind revocation.Kind) bool {
	return kind == revocation.Issuer || kind == revocation.SigningKey
}

// WideRecords returns the digests of all records of those kinds that can reject a token under the policy.
func WideRecords(p *policy.Policy) map[revocation.Digest]bool {
	digests := map[revocation.Digest]bool{}
	for _, issuer := range p.Issuers {
		digests[revocation.DigestOf(issuer.Name, revocation.Issuer, "", "")] = true
		digests[revocation.DigestOf(issuer.Name, revocation.Issuer, revocation.Refresh, "")] = true
		for _, key := range issuer.Keys {
			digests[revocation.DigestOf(issuer.Name, revocation.SigningKey, "", key.Fingerprint())] = true
		}
	}
	return digests
}
