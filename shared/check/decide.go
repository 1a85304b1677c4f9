package check

import (
	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
)

// decide says why a genuine token does not pass on a route, or returns "".
func (e *evaluation) decide(t *verify.Token, rule *policy.Rule) Reason {
	if fault := t.CheckRouteClaims(rule); fault != "" {
		return Reason(fault)
	}
	inGrace := e.now < t.GraceUntil && e.now-t.ValidUntil < rule.AcceptExpired.Milliseconds()
	if e.now >= t.ValidUntil && !inGrace {
		return Reason(t.Ending)
	}
	if e.now < t.ValidFrom {
		return NotYetValid
	}
	if reason := e.checker.revoked(t, e.now); reason != "" {
		return reason
	}
	switch {
	case e.now >= t.RenewAt && !rule.Route.Refreshes():
		return RefreshRequired
	case len(rule.Scopes) > 0 && !verify.HasScopes(t.Claims(), rule.Scopes):
		return InsufficientScope
	case rule.StepUp && !verify.SteppedUp(&e.rules.policy.StepUp, t.Claims(), e.now):
		return StepUpRequired
	}
	return ""
}

var revokedReasons = map[revocation.Kind]Reason{
	revocation.Token:      TokenRevoked,
	revocation.Session:    SessionRevoked,
	revocation.User:       UserRevoked,
	revocation.Version:    OldVersion,
	revocation.Ban:        Banned,
	revocation.Claim:      ClaimRevoked,
	revocation.Issuer:     IssuerRevoked,
	revocation.SigningKey: SigningKeyRevoked,
}

// revoked says why the list rejects a token, or returns "".
func (c *Checker) revoked(t *verify.Token, now int64) Reason {
	hit := c.match(t, now)
	if hit < 0 {
		return ""
	}
	kind := t.Probes[hit].Kind
	if t.Identity.IssuedAt == 0 && kind.IsCutOff() {
		return MissingIssuedAt
	}
	return revokedReasons[kind]
}

// tolerate takes a lenient candidate that has not passed, with its entry if it is genuine. The application
// may be more forgiving than Rescind, so the token must still not be revoked. Tolerate returns why the
// request is denied, or else the tokens to watch in case they are revoked later.
func (e *evaluation) tolerate(raw string, entry *cache.Entry, reason Reason) ([]credential, Reason) {
	if entry != nil {
		if cause := e.mayBeRevoked(entry.Token); cause != "" {
			return nil, cause
		} else if reason == RefreshRequired {
			return nil, reason
		}
		return []credential{{raw: raw, entry: entry}}, ""
	}
	if reason != BadSignature && reason != WrongType {
		return nil, reason
	}
	// The application may have a key that Rescind lacks, or take a spelling of the signature that it does not.
	var watched []credential
	for _, t := range e.verifier.AssumeSigned(raw) {
		if e.mayBeRevoked(t) != "" {
			return nil, reason // Whoever cannot sign learns nothing of the list.
		}
		watched = append(watched, credential{raw: raw, entry: cache.NewEntry(e.rules.team, raw, t, e.state.generation)})
	}
	if watched == nil {
		return nil, reason
	}
	return watched, ""
}

// mayBeRevoked also covers a token that has ended before its own exp. Its record may be gone, or its session is over.
func (e *evaluation) mayBeRevoked(t *verify.Token) Reason {
	reason := e.checker.revoked(t, e.now)
	if reason == "" && e.now >= t.ValidUntil && e.now < t.ExpiresAt {
		return Reason(t.Ending)
	}
	return reason
}
