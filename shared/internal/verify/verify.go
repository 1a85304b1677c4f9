// Package verify checks a token's signature, and works out all that later checks need of it. Nothing
// here depends on the time, or on what is revoked.
package verify

import (
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// Fault says what is wrong with a token. Its text is the reason that the client gets.
type Fault string

// The faults. Package check describes them.
const (
	Malformed       Fault = "malformed"
	Ambiguous       Fault = "ambiguous_token"
	TooLarge        Fault = "token_too_large"
	BadSignature    Fault = "bad_signature"
	KeysUnavailable Fault = "keys_unavailable"
	WrongIssuer     Fault = "wrong_issuer"
	WrongAudience   Fault = "wrong_audience"
	WrongType       Fault = "wrong_type"
	WrongClaims     Fault = "wrong_claims"
	Expired         Fault = "expired"
	TooOld          Fault = "too_old"
	MissingIssuedAt Fault = "missing_issued_at"
	SessionExpired  Fault = "session_expired"
)

// Verifier verifies the tokens of one request, under one policy.
type Verifier struct {
	Policy *Policy
	// Qualifiers are the names that records use beside their values.
	Qualifiers []string
	// Signature replaces token.Verify, if it is set.
	Signature token.Verifier
	// Expected, if set, names the issuer of a message that is no access token, and so lacks the claims
	// that tell issuers with one key apart.
	Expected string

	// Fetched names the issuers whose keys have been fetched again for this request.
	Fetched []string
	// NeedsKeys is set to the name of any other issuer that may have published a token's key by now.
	NeedsKeys string
}

// Verify returns a token if it is genuine, and otherwise says why not.
func (v *Verifier) Verify(raw string) (*Token, Fault) {
	parsed, err := token.Parse(raw)
	if err != nil {
		return nil, unreadable(raw)
	}
	issuer, keys, fault := v.Signer(parsed)
	if fault != "" {
		return nil, fault
	}
	if parsed.IsEvent() {
		return nil, WrongType
	}
	if t := v.newToken(parsed, issuer, keys); t != nil {
		return t, ""
	}
	return nil, Malformed
}

func unreadable(raw string) Fault {
	if strings.Contains(raw, ",") {
		return Ambiguous // Gateways join repeated headers with commas.
	}
	if len(raw) > token.MaxSize {
		return TooLarge
	}
	return Malformed
}

// Signer returns the issuer that signed a token, and the fingerprint of its key. There is no
// fingerprint if the issuer leaves signatures to the upstream.
func (v *Verifier) Signer(t *token.Unverified) (*policy.Issuer, []string, Fault) {
	var candidates []*issuer
	for _, each := range v.Policy.issuersFor(t.Issuer) {
		if len(each.settings.Selects) == 0 || each.settings.Name == v.Expected || (v.Expected == "" && each.selects(t.Claims)) {
			candidates = append(candidates, each)
		}
	}
	if candidates == nil {
		return nil, nil, WrongIssuer
	}
	for _, each := range candidates {
		if key := token.Signer(t, each.keys, v.Signature); key != nil {
			return each.settings, []string{key.Fingerprint}, ""
		}
	}
	return v.withoutKnownKey(t, candidates)
}

func (v *Verifier) withoutKnownKey(t *token.Unverified, candidates []*issuer) (*policy.Issuer, []string, Fault) {
	fault := BadSignature
	for _, each := range candidates {
		if each.settings.KeySource == "" || each.hasKey(t.KeyID) {
			continue
		}
		if !slices.Contains(v.Fetched, each.settings.Name) {
			v.NeedsKeys = each.settings.Name
			return nil, nil, KeysUnavailable
		}
		if each.settings.KeysPending {
			fault = KeysUnavailable
		}
	}
	for _, each := range candidates {
		if each.settings.Withheld && fault == BadSignature {
			return nil, nil, WrongIssuer
		}
	}
	for _, each := range candidates {
		if each.settings.Unverified && !each.settings.Withheld && t.Algorithm != "" && !strings.EqualFold(t.Algorithm, "none") {
			return each.settings, nil, ""
		}
	}
	return nil, nil, fault
}

// AssumeSigned returns what a token would be if any key of its issuer had signed it. There is one
// for each issuer that it could be from, or none if that cannot be told.
func (v *Verifier) AssumeSigned(raw string) []*Token {
	parsed, err := token.Parse(raw)
	if err != nil {
		return nil
	}
	var tokens []*Token
	for _, each := range v.Policy.issuersFor(parsed.Issuer) {
		var keys []string
		for _, key := range each.keys {
			keys = append(keys, key.Fingerprint)
		}
		t := v.newToken(parsed, each.settings, keys)
		if t == nil {
			return nil
		}
		tokens = append(tokens, t)
	}
	return tokens
}
