package check

import (
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// Some tokens need not pass, and only must not be revoked: all of them under auth: revoked_only, and
// elsewhere those that are wrapped beside the one that must. The application may be more forgiving
// than Rescind, so one that does not pass here is still held to the list.

// tokensIn returns the tokens that must pass, and those that must only not be revoked. It reports false
// if there are too many to judge.
func tokensIn(s *state, h *find.Values, auth policy.Auth) (must, may []string, ok bool) {
	if find.IsTooMuch(h) {
		return nil, nil, false
	}
	if h.Wrapped == nil && auth != policy.AuthRevokedOnly {
		return h.Plain, nil, true
	}
	return searchedIn(s, h, auth)
}

func searchedIn(s *state, h *find.Values, auth policy.Auth) ([]string, []string, bool) {
	var must, may []string
	wrapped := h.Wrapped
	for _, raw := range h.Plain {
		switch {
		case auth != policy.AuthRevokedOnly:
			must = append(must, raw)
		case cached(s.tokens, raw, s.era) != nil:
			may = append(may, raw)
		case len(raw) >= find.ShortestToken/2:
			wrapped = append([]string{raw}, wrapped...)
		}
	}
	for _, text := range wrapped {
		found, complete := token.Search(text)
		if !complete {
			return nil, nil, false
		}
		for _, raw := range found {
			if isOurs(s.rules, raw) && !slices.Contains(may, raw) && !hasSigned(must, raw) {
				may = append(may, raw)
			}
		}
	}
	if len(must) == 0 && len(may) > 0 && auth != policy.AuthRevokedOnly {
		must = may[:1]
		may = may[1:]
	}
	return must, may, len(must)+len(may) <= find.MaxTokens
}

// isOurs is true in doubt.
func isOurs(rules *rules, raw string) bool {
	iss, known := token.IssuerOf(raw)
	return !known || len(issuersFor(rules, iss)) > 0
}

// hasSigned reports whether one of the tokens has the same header and payload.
func hasSigned(tokens []string, raw string) bool {
	signed := raw[:strings.LastIndex(raw, ".")+1]
	for _, other := range tokens {
		if strings.HasPrefix(other, signed) {
			return true
		}
	}
	return false
}

// allTokens is for those who ask only which tokens there are. If there are too many, so are its results.
func allTokens(s *state, places []policy.Place, r *Request) []string {
	must, may, ok := tokensIn(s, find.Gather(places, searchable(r)), policy.AuthRequired)
	if !ok {
		return make([]string, find.MaxTokens+1)
	}
	return append(must[:len(must):len(must)], may...)
}

// judgeLeniently adds to the tokens that have passed. It also returns those that have not and are tolerated, or else a denial.
func judgeLeniently(c *Checker, s *state, rule *policy.Rule, passed []*verified, may []string, now int64) ([]*verified, []*verified, *Verdict) {
	var tolerated []*verified
	for _, raw := range may {
		t, reason := judgeToken(c, s, rule, raw, now)
		if reason == "" {
			passed = append(passed, t)
			continue
		}
		suspects, cause := tolerate(s, raw, t, reason, now)
		if cause != "" {
			return nil, nil, rejected(t, cause)
		}
		tolerated = append(tolerated, suspects...)
	}
	return passed, tolerated, nil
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
