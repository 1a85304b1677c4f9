package check

import (
	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// Some tokens need not pass, and only must not be revoked: all of them under auth: revoked_only, and
// elsewhere those that are wrapped beside the one that must. The application may be more forgiving
// than Rescind, so one that does not pass here is still held to the list.

// allTokens is for those who ask only which tokens there are. It reports false if there are too many.
func allTokens(s *state, places []policy.Place, r *Request) ([]string, bool) {
	candidates, ok := find.Tokens(places, searchable(r), s.rules.issuers, false)
	var tokens []string
	for _, candidate := range candidates {
		tokens = append(tokens, candidate.Raw)
	}
	return tokens, ok
}

// tolerate takes a token that has not passed, for that reason, and is nil unless it is genuine. It
// returns why the request must be denied, or else what to watch in case it is revoked later.
func tolerate(s *state, raw string, t *verified, reason Reason, now int64) ([]*verified, Reason) {
	suspects := []*verified{t}
	if t == nil && reason != BadSignature && reason != WrongType {
		return nil, reason
	} else if t == nil {
		// The application may have a key that Rescind lacks, or take a spelling of the signature that it does not.
		if suspects = suppose(s, raw); suspects == nil {
			return nil, reason
		}
	}
	for _, suspect := range suspects {
		cause := Reason("")
		if hit := s.list.Match(suspect.probes, now); hit >= 0 {
			cause = revokedBy(suspect, hit)
		} else if now >= suspect.validUntil && now < suspect.expiredAt {
			cause = suspect.afterwards // Its record may be gone, or its session is over.
		}
		if cause != "" && t == nil {
			return nil, reason // Whoever cannot sign learns nothing of the list.
		} else if cause != "" {
			return nil, cause
		}
	}
	if reason == RefreshRequired {
		return nil, reason
	}
	return suspects, ""
}

// suppose returns what a token would be if one of its issuer's keys had signed it, or nil if that cannot be told.
func suppose(s *state, raw string) []*verified {
	parsed, _ := token.Parse(raw) // It has been parsed before.
	var suspects []*verified
	for _, issuer := range issuersFor(s.rules, parsed.Issuer) {
		t := describe(s, issuer, "", parsed, raw)
		if t == nil {
			return nil
		}
		var keys []revocation.Probe
		for _, key := range issuer.keys {
			keys = append(keys, keyProbe(issuer.name, key.Fingerprint))
		}
		t.probes = append(t.probes, keys...)
		suspects = append(suspects, t)
	}
	return suspects
}
