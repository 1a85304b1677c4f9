package check

import (
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// These serve the writing side, which has tokens that come with no request.

// Identify returns the identity in a genuine token, even one that is expired, revoked or
// meant for another audience, or the reason why it is not genuine. Of an issuer that the
// upstream verifies, it takes any token for genuine.
func (c *Checker) Identify(raw string) (*Identity, Reason) {
	s := c.current.Load().(*state)
	if s.rules == nil {
		return nil, NotReady
	}
	t, reason := genuine(c, s, raw, time.Now().UnixMilli())
	if t == nil {
		return nil, reason
	}
	return t.identity, ""
}

// Inspect judges a token as a route without settings would, and returns its claims if it
// passes. One that cannot be verified here does not.
func (c *Checker) Inspect(raw string, now time.Time) (token.Claims, Reason) {
	s := c.current.Load().(*state)
	if !s.loaded {
		return token.Claims{}, NotReady
	}
	t, reason := judgeToken(c, s, &policy.Rule{Route: noRoute}, raw, now.UnixMilli())
	switch {
	case reason != "":
		return token.Claims{}, reason
	case t.unverified:
		return token.Claims{}, BadSignature
	case now.UnixMilli() > s.freshUntil && s.rules.policy.WhenStale != policy.StaleAllow:
		return token.Claims{}, Stale
	}
	return claimsOf(t), ""
}

// Rejects returns why the list would reject a token of this identity, or "". Records of
// kind claim are not looked at, nor those that a refresh gets past.
func (c *Checker) Rejects(id *Identity, now time.Time) Reason {
	s := c.current.Load().(*state)
	var names []string
	for _, name := range s.claims {
		if name != revocation.Refresh {
			names = append(names, name)
		}
	}
	t := &verified{identity: id}
	if s.rules != nil && s.rules.policy.Issuer(id.Issuer) != nil {
		t.byLogin = s.rules.policy.Issuer(id.Issuer).CutsOffLogins
	}
	probes := probesFor(t, token.Claims{}, names)
	if hit := s.list.Match(probes, now.UnixMilli()); hit >= 0 {
		return revokedReasons[probes[hit].Kind]
	}
	return ""
}

// IsRefreshToken reports whether a genuine token says that it is one, or is of the kind that a
// refresh route asks for.
func (c *Checker) IsRefreshToken(raw string) bool {
	s := c.current.Load().(*state)
	t, _ := genuine(c, s, raw, time.Now().UnixMilli())
	if t == nil {
		return false
	}
	claims := claimsOf(t)
	for _, name := range []string{"typ", "type", "token_type", "token_use"} {
		if kind, _ := claims.Text(name); strings.HasPrefix(strings.ToLower(kind), "refresh") {
			return true
		}
	}
	for _, route := range s.rules.policy.Routes {
		singlesOut := route.Refreshes() && len(route.Require)+len(route.Audiences) > 0
		if singlesOut && meetsAll(claims, route.Require) && hasAudience(claims, t.audienceClaim, route.Audiences) {
			return true
		}
	}
	return false
}

// Rehearsal is a verdict with what led to it.
type Rehearsal struct {
	Verdict *Verdict
	// Rule is nil if the path was refused, or there is no policy yet.
	Rule *policy.Rule
	// Tokens counts those that were found. Identity is that of the one that decided, if it is genuine.
	Tokens   int
	Identity *Identity
	// Record is set if one rejects that token.
	Record *revocation.Digest
}

// Rehearse judges a request as Check and Finish would, but carries out no action, and leaves
// no trace. Any body must be in r.Body.
func (c *Checker) Rehearse(r *Request, at time.Time) *Rehearsal {
	s := *c.current.Load().(*state)
	now := at.UnixMilli()
	stage := New(Hooks{Verify: c.hooks.Verify, Act: ignore})
	s.tokens = stage.current.Load().(*state).tokens
	stage.list = c.list
	stage.hooks.Refetch = func(issuer string) {
		c.hooks.Refetch(issuer)
		stage.current.Store(c.current.Load())
	}
	rehearsal := &Rehearsal{Verdict: judge(stage, &s, r, "", now)}
	if s.rules != nil {
		rehearsal.Rule = s.rules.router.Match(r.Method, r.Host, r.Path)
	}
	if rehearsal.Rule == nil {
		return rehearsal
	}
	if rehearsal.Verdict.Unfinished {
		rehearsal.Verdict = dress(&s, judgeTokens(stage, &s, rehearsal.Rule, r, "", now), rehearsal.Rule, r)
	}
	found, ok := allTokens(&s, placesOf(s.rules.policy, rehearsal.Rule.Route), r)
	if rehearsal.Tokens = len(found); !ok {
		rehearsal.Tokens = find.MaxTokens + 1
	}
	t := rehearsal.Verdict.culprit
	if t == nil && len(rehearsal.Verdict.tokens) > 0 {
		t = rehearsal.Verdict.tokens[0]
	}
	if t == nil {
		return rehearsal
	}
	rehearsal.Identity = t.identity
	if hit := s.list.Match(t.probes, now); hit >= 0 {
		digest := t.probes[hit].Digest
		rehearsal.Record = &digest
	}
	return rehearsal
}

func ignore(_ *Call) *Result {
	return nil
}

// Signed returns "" if the named issuer signed a token of any type, and otherwise why not.
func (c *Checker) Signed(t *token.Unverified, issuer string) Reason {
	signer, key, reason := authenticate(c, c.current.Load().(*state).rules, t)
	switch {
	case signer == nil:
		return reason
	case key != "" && c.list.Match([]revocation.Probe{keyProbe(signer.name, key)}, 0) >= 0:
		return SigningKeyRevoked
	case signer.name != issuer || key == "":
		return WrongIssuer
	}
	return ""
}

// UserWith returns the user of some cached token of an issuer whose claim has this value, or "".
// Addresses match in any case.
func (c *Checker) UserWith(issuer, claim, value string) string {
	start := time.Now()
	for _, t := range c.current.Load().(*state).tokens.tokens() {
		if t.identity.Issuer == issuer && !t.unverified && time.Since(start) < readingBudget && slices.Contains(namedValues(claimsOf(t), revocation.By+claim), revocation.Fold(value)) {
			return t.identity.User
		}
	}
	return ""
}

// Qualifiers returns the names that records use beside their values: claims, and those of
// package revocation.
func (c *Checker) Qualifiers() []string {
	return c.current.Load().(*state).claims
}
