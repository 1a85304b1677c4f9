package check

import (
	"strings"

	"github.com/rescind/rescind/shared/token"
)

// genuine is verify, through the cache. A token of a key that has been revoked is not genuine:
// whoever has the key could otherwise log anyone out, or raise anyone's version.
func genuine(c *Checker, s *state, raw string, now int64) (*verified, Reason) {
	if known := cached(s.tokens, raw, s.era); known != nil {
		return known, ""
	}
	t, reason := verify(c, s, raw)
	if t == nil {
		return nil, reason
	}
	// Anyone can make unverified tokens, and so could push the others out.
	keep := now < t.validUntil && !t.outranked
	if !enter(s.tokens, s.list, t, keep) {
		return nil, SigningKeyRevoked
	}
	if keep && t.identity.Version != 0 {
		c.queueVersion(s, t, now)
	}
	return t, ""
}

// verify does the checks whose results do not change with time or with the list.
func verify(c *Checker, s *state, raw string) (*verified, Reason) {
	t, err := token.Parse(raw)
	if err != nil {
		return nil, unreadable(raw)
	}
	issuer, signer, reason := authenticate(c, s.rules, t)
	if issuer == nil {
		return nil, reason
	}
	if t.IsEvent() {
		return nil, WrongType
	}
	if v := describe(s, issuer, signer, t, raw); v != nil {
		return v, ""
	}
	return nil, Malformed
}

func unreadable(raw string) Reason {
	if strings.Contains(raw, ",") {
		return AmbiguousToken // Gateways join repeated headers with commas.
	}
	if len(raw) > token.MaxSize {
		return TokenTooLarge
	}
	return Malformed
}

// authenticate returns the issuer that signed the token, and the fingerprint of its key. That is
// empty for an issuer that leaves signatures to the upstream.
func authenticate(c *Checker, r *rules, t *token.Unverified) (*issuer, string, Reason) {
	candidates := issuersFor(r, t.Issuer)
	for _, issuer := range candidates {
		if key := token.Signer(t, issuer.keys, c.hooks.Verify); key != nil {
			return issuer, key.Fingerprint, ""
		}
	}
	return withoutKnownKey(c, candidates, t)
}

// mustWait never reaches a client; see NeverWaiting.
const mustWait = KeysUnavailable + "_yet"

// withoutKnownKey is the rest of authenticate.
func withoutKnownKey(c *Checker, candidates []*issuer, t *token.Unverified) (*issuer, string, Reason) {
	if len(candidates) == 0 {
		return nil, "", WrongIssuer
	}
	reason := BadSignature
	for _, issuer := range candidates {
		if issuer.settings.KeySource == "" || hasKey(issuer, t.KeyID) {
			continue
		}
		if c.hooks.Refetch == nil {
			return nil, "", mustWait
		}
		c.hooks.Refetch(issuer.name)
		refetched := c.current.Load().(*state).rules.named[issuer.name]
		if refetched == nil || refetched.settings.ID != issuer.settings.ID {
			continue
		}
		if refetched != issuer {
			if key := token.Signer(t, refetched.keys, c.hooks.Verify); key != nil {
				return refetched, key.Fingerprint, ""
			}
		}
		if refetched.settings.KeysPending {
			reason = KeysUnavailable
		}
	}
	for _, issuer := range candidates {
		if issuer.settings.Unverified && t.Algorithm != "" && !strings.EqualFold(t.Algorithm, "none") {
			return issuer, "", ""
		}
	}
	return nil, "", reason
}

func hasKey(issuer *issuer, id string) bool {
	for _, key := range issuer.keys {
		if id != "" && key.ID == id {
			return true
		}
	}
	return false
}
