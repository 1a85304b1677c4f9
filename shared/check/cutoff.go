package check

import (
	"time"

	"github.com/rescind/rescind/shared/internal/verify"
	"github.com/rescind/rescind/shared/revocation"
)

// match returns the position of the first probe whose record rejects the token, or -1.
func (c *Checker) match(t *verify.Token, now int64) int {
	hit := c.list.Match(t.Probes, now)
	for hit >= 0 && c.keptUpTo(t, t.Probes[hit]) != 0 {
		next := c.list.Match(t.Probes[hit+1:], now)
		if next < 0 {
			return -1
		}
		hit += 1 + next
	}
	return hit
}

// keptUpTo returns the time of a probe's cut-off if keep_new_tokens has spared the token from it, and otherwise 0.
func (c *Checker) keptUpTo(t *verify.Token, probe revocation.Probe) int64 {
	if !probe.Kind.IsCutOff() {
		return 0
	}
	cutOff := c.list.Entry(probe.Digest)
	if c.list.Entry(revocation.DigestOf(t.Identity.Issuer, revocation.Kept, "", revocation.KeptValue(cutOff, t.Hash()))).Bound == 0 {
		return 0
	}
	return cutOff.Bound
}

// identityAfterKeeping dates a token that was kept just after its cut-off. So it does not count as covered by that,
// and its own logout still revokes.
func (c *Checker) identityAfterKeeping(t *verify.Token) *Identity {
	id := identityOf(t)
	for _, probe := range t.Probes {
		if upTo := c.keptUpTo(t, probe); upTo >= id.IssuedAt && upTo != 0 {
			id.IssuedAt = upTo + 1
			id.LoggedIn = id.IssuedAt
		}
	}
	return id
}

// NewToken is one from an upstream's reply.
type NewToken struct {
	Identity *Identity
	Hash     string
	// CutOffs are those that reject it.
	CutOffs []revocation.Digest
}

// IdentifyNew returns nil unless the token is genuine, and its signature has been checked.
func (c *Checker) IdentifyNew(raw string) *NewToken {
	t, _ := c.genuine("", raw)
	if t == nil || t.Issuer.Unverified {
		return nil
	}
	found := &NewToken{Identity: identityOf(t), Hash: t.Hash()}
	for i, probe := range t.Probes {
		if probe.Kind.IsCutOff() && c.list.Match(t.Probes[i:i+1], 0) >= 0 {
			found.CutOffs = append(found.CutOffs, probe.Digest)
		}
	}
	return found
}

// longestDelay is a little more than the time by which a server dates a cut-off ahead.
const longestDelay = 2 * time.Second

// delayOf returns how long a denial must wait. While a cut-off lies ahead, a new login would be rejected
// too. So a client hears of the cut-off only once it can log in again.
func (c *Checker) delayOf(v *Verdict, now int64) time.Duration {
	if v.Allow || len(v.tokens) == 0 || (v.Reason != UserRevoked && v.Reason != ClaimRevoked) {
		return 0
	}
	t := v.tokens[0].entry.Token
	hit := c.match(t, now)
	if hit < 0 {
		return 0
	}
	ahead := c.list.Entry(t.Probes[hit].Digest).Bound - now
	if ahead <= 0 || ahead >= longestDelay.Milliseconds() {
		return 0
	}
	return time.Duration(ahead+1) * time.Millisecond
}
