package check

import (
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/shared/internal/cache"
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// These serve the writing side, which has tokens that come with no request.

func (c *Checker) genuine(host, raw string) (*verify.Token, Reason) {
	var entry *cache.Entry
	var reason Reason
	c.evaluate(host, c.now().UnixMilli(), func(e *evaluation) { entry, reason = e.verify(raw) })
	if entry == nil {
		return nil, reason
	}
	return entry.Token, ""
}

// Identify returns the identity in a genuine token, even one that is expired, revoked or
// meant for another audience, or the reason why it is not genuine. Of an issuer that the
// upstream verifies, it takes any token for genuine.
func (c *Checker) Identify(raw string) (*Identity, Reason) {
	t, reason := c.genuine("", raw)
	if t == nil {
		return nil, reason
	}
	return c.identityAfterKeeping(t), ""
}

// IdentifyNewVersion returns the identity in a token whose version may become its user's floor, or nil.
func (c *Checker) IdentifyNewVersion(raw string) *Identity {
	if t, _ := c.genuine("", raw); t != nil && t.RaisesVersion {
		return identityOf(t)
	}
	return nil
}

// Inspect judges a token as a route without settings would, and returns its claims if it
// passes. One that cannot be verified here does not.
func (c *Checker) Inspect(raw string, now time.Time) (token.Claims, Reason) {
	var claims token.Claims
	var reason Reason
	c.evaluate("", now.UnixMilli(), func(e *evaluation) { claims, reason = e.inspect(raw) })
	return claims, reason
}

func (e *evaluation) inspect(raw string) (token.Claims, Reason) {
	if !e.state.loaded {
		return token.Claims{}, NotReady
	}
	entry, reason := e.judgeToken(raw, &policy.Rule{Route: &policy.Route{}})
	switch {
	case reason != "":
		return token.Claims{}, reason
	case entry.Token.Issuer.Unverified:
		return token.Claims{}, BadSignature
	case e.now > e.state.freshUntil && e.rules.policy.WhenStale != policy.StaleAllow:
		return token.Claims{}, Stale
	}
	return entry.Token.Claims(), ""
}

// Rejects returns why the list would reject a token of this identity, or "". Records of
// kind claim are not looked at, nor those that a refresh gets past.
func (c *Checker) Rejects(id *Identity, now time.Time) Reason {
	s := c.current.Load().(*state)
	var qualifiers []string
	for _, name := range s.qualifiers {
		if name != revocation.Refresh {
			qualifiers = append(qualifiers, name)
		}
	}
	own, issuer := verify.Identity(*id), &policy.Issuer{}
	if s.policy != nil && s.policy.Issuer(id.Issuer) != nil {
		issuer = s.policy.Issuer(id.Issuer)
	}
	probes := verify.Probes(&own, issuer, nil, token.Claims{}, qualifiers)
	if hit := c.list.Match(probes, now.UnixMilli()); hit >= 0 {
		return revokedReasons[probes[hit].Kind]
	}
	return ""
}

// IsRefreshToken reports whether a genuine token says that it is one, or is of the kind that a
// refresh route asks for.
func (c *Checker) IsRefreshToken(raw string) bool {
	t, _ := c.genuine("", raw)
	if t == nil {
		return false
	}
	claims := t.Claims()
	for _, name := range []string{"typ", "type", "token_type", "token_use"} {
		if kind, _ := claims.Text(name); strings.HasPrefix(strings.ToLower(kind), "refresh") {
			return true
		}
	}
	for _, route := range c.Policy().For(c.Policy().Team(c.team)).Routes {
		singlesOut := route.Refreshes() && len(route.Require)+len(route.Audiences) > 0
		if singlesOut && verify.MeetsAll(claims, route.Require) && verify.HasAudience(claims, t.Issuer, route.Audiences) {
			return true
		}
	}
	return false
}

// Rehearsal is a verdict with what led to it.
type Rehearsal struct {
	Verdict *Verdict
	// Policy is the one for the request's host, and Team whose that is, if any.
	Policy *policy.Policy
	Team   string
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
	var rehearsal *Rehearsal
	c.evaluate(r.Host, at.UnixMilli(), func(e *evaluation) { rehearsal = e.rehearse(r) })
	return rehearsal
}

func (e *evaluation) rehearse(r *Request) *Rehearsal {
	e.dryRun = true
	rules, rule := e.rules, e.ruleFor(r)
	if rule == nil {
		return &Rehearsal{Verdict: e.judge(r), Policy: rules.policy}
	}
	verdict := finishVerdict(e.judgeTokens(rule, r), e, rule, r)
	found, ok := rules.findAll(placesOf(rules.policy, rule.Route), r)
	rehearsal := &Rehearsal{Verdict: verdict, Policy: rules.policy, Team: rules.team, Rule: rule, Tokens: len(found)}
	if !ok {
		rehearsal.Tokens = find.MaxTokens + 1
	}
	if len(verdict.tokens) == 0 {
		return rehearsal
	}
	t := verdict.tokens[0].entry.Token
	rehearsal.Identity = identityOf(t)
	if hit := e.checker.match(t, e.now); hit >= 0 {
		digest := t.Probes[hit].Digest
		rehearsal.Record = &digest
	}
	return rehearsal
}

// Signed returns "" if the named issuer signed a token of any type, and otherwise why not.
func (c *Checker) Signed(t *token.Unverified, issuer string) Reason {
	var signer *policy.Issuer
	var keys []string
	var fault verify.Fault
	c.evaluate("", 0, func(e *evaluation) {
		e.verifier.Expected = issuer
		signer, keys, fault = e.verifier.Signer(t)
	})
	switch {
	case signer == nil:
		return Reason(fault)
	case keys != nil && c.list.Match(revocation.Probes(signer.Name, []revocation.Question{{Kind: revocation.SigningKey, Value: keys[0]}}), 0) >= 0:
		return SigningKeyRevoked
	case signer.Name != issuer || keys == nil:
		return WrongIssuer
	}
	return ""
}

// UserWith returns the user of some cached token of an issuer whose claim has this value, or "".
// Addresses match in any case.
func (c *Checker) UserWith(issuer, claim, value string) string {
	user, start := "", time.Now()
	c.cache.Each(func(entry *cache.Entry) bool {
		t := entry.Token
		if t.Identity.Issuer == issuer && !t.Issuer.Unverified && slices.Contains(verify.ValuesFor(t.Claims(), revocation.By+claim), revocation.Fold(value)) {
			user = t.Identity.User
		}
		return user == "" && time.Since(start) < 2*searchBudget
	})
	return user
}

// Qualifiers returns the names that records use beside their values: claims, and those of
// package revocation.
func (c *Checker) Qualifiers() []string {
	return c.current.Load().(*state).qualifiers
}
