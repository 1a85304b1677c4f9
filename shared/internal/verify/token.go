package verify

import (
	"crypto/sha256"
	"encoding/base64"
	"strings"

	"github.com/rescind/rescind/shared/internal/escape"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// Token is a genuine token. It never changes, and it does not hold the signature. Times are in Unix milliseconds.
type Token struct {
	Identity Identity
	Issuer   *policy.Issuer
	// Headers tell the upstream who the user is.
	Headers []Header
	// Probes name the records that could reject it.
	Probes []revocation.Probe

	// It is valid from ValidFrom. From ValidUntil it is rejected, with the fault Ending.
	ValidFrom, ValidUntil int64
	Ending                Fault
	// From ExpiresAt it is past its own exp. A route that accepts expired tokens may take it up to GraceUntil.
	ExpiresAt, GraceUntil int64
	// From RenewAt it passes only where refresh tokens do.
	RenewAt int64

	// Outranked is set if its issuer leaves signatures to the upstream, and another issuer does not.
	Outranked bool
	// RaisesVersion is set if its version may become its user's floor.
	RaisesVersion bool
	// These go by the issuer's settings, which a route may replace.
	audienceFits, requirementsMet bool

	payload string
	sum     [sha256.Size]byte
	// The probes were made for these fingerprints and qualifiers.
	keys, qualifiers []string
}

// Header is a header field.
type Header struct {
	Name, Value string
}

// newToken returns nil if a claim has the wrong form.
func (v *Verifier) newToken(parsed *token.Unverified, issuer *policy.Issuer, keys []string) *Token {
	p, claims := v.Policy.settings, parsed.Claims
	sum := sha256.Sum256([]byte(parsed.Signed))
	id := identityOf(claims, sum[:], issuer)
	notBefore, isTime := claims.Time("nbf")
	if id == nil || !isTime {
		return nil
	}
	_, encoded, _ := strings.Cut(parsed.Signed, ".")
	payload, _ := base64.RawURLEncoding.DecodeString(strings.TrimRight(encoded, "=")) // Parse has read it.
	t := &Token{Identity: *id, Issuer: issuer, RenewAt: revocation.Forever, payload: string(payload), sum: sum, keys: keys, qualifiers: v.Qualifiers}
	t.setProbes(claims)
	t.audienceFits = HasAudience(claims, issuer, issuer.Audiences)
	t.requirementsMet = meetsRequirements(claims, id, issuer, noRoute)
	// A token for another audience may count its versions differently.
	t.RaisesVersion = issuer.LearnVersions && t.audienceFits && id.User != "" && id.Version > issuer.FirstVersion
	if issuer.Unverified {
		t.Outranked = p.Verifies()
	} else {
		t.Headers = identityHeaders(p.Forward, claims)
	}
	t.setValidity(notBefore)
	if p.Sessions != nil {
		t.setTimeouts(p.Sessions, claims)
	}
	return t
}

// Claims parses the payload again. Few routes need the claims, and they take much memory.
func (t *Token) Claims() token.Claims {
	claims, _ := token.DecodeClaims([]byte(t.payload)) // It has been parsed before.
	return claims
}

// Hash stands for this very token. It covers the header and the payload, since a signature has many spellings.
func (t *Token) Hash() string {
	return hashText(t.sum[:])
}

// OwnID is what a revocation that the token asks for goes by. An unverified token may claim another's id, so it gets its hash.
func (t *Token) OwnID() string {
	if t.Issuer.Unverified {
		return t.Hash()
	}
	return t.Identity.Token
}

// Size estimates the bytes that the token takes. The texts that come from its claims are no longer than its payload.
func (t *Token) Size() int {
	const itself, probe = 432, 40
	return itself + 2*len(t.payload) + probe*len(t.Probes)
}

func identityHeaders(forwards []policy.Forward, claims token.Claims) []Header {
	headers := make([]Header, 0, len(forwards))
	for _, forward := range forwards {
		value, isText := claims.Text(forward.Claim)
		value = escape.Value(value)
		if !isText {
			value = escape.List(claims.List(forward.Claim))
		}
		if value != "" {
			headers = append(headers, Header{Name: forward.Header, Value: value})
		}
	}
	return headers
}

func (t *Token) setValidity(notBefore int64) {
	issued := t.Identity.IssuedAt
	limits := t.Issuer.LimitsFor(issued)
	leeway, lifetime := limits.Leeway.Milliseconds(), limits.TokenLifetime.Milliseconds()

	// A token from the future would slip past every cut-off made before then.
	if notBefore < issued {
		notBefore = issued
	}
	t.ValidFrom = notBefore - leeway
	t.ExpiresAt = revocation.Forever
	if t.Identity.Expires != 0 {
		t.ExpiresAt = t.Identity.Expires + leeway
	}
	t.ValidUntil = t.ExpiresAt
	t.Ending = Expired
	// Records expire on the promise that older tokens are rejected here.
	if lifetime != 0 && issued == 0 {
		t.endBy(0, MissingIssuedAt)
	} else if lifetime != 0 {
		t.endBy(issued+lifetime+leeway, TooOld)
	}
	t.GraceUntil = t.ValidUntil + limits.Grace.Milliseconds()
}

// setTimeouts applies those that the token's own times decide. Servers apply the others.
func (t *Token) setTimeouts(sessions *policy.Sessions, claims token.Claims) {
	if sessions.AbsoluteTimeout != 0 && t.Identity.LoggedIn != 0 {
		end := t.Identity.LoggedIn + sessions.AbsoluteTimeout.Milliseconds()
		t.endBy(end, SessionExpired)
		if end < t.GraceUntil {
			t.GraceUntil = end
		}
	}
	if sessions.RenewalTimeout != 0 {
		// The issuer's issued_at may be a claim that a refresh leaves as it is, so iat comes first.
		issued, _ := claims.Time("iat")
		if issued == 0 {
			issued = t.Identity.IssuedAt
		}
		if issued == 0 { // A refresh would not help.
			t.endBy(0, MissingIssuedAt)
		}
		t.RenewAt = issued + sessions.RenewalTimeout.Milliseconds()
	}
}

func (t *Token) endBy(end int64, fault Fault) {
	if end < t.ValidUntil {
		t.ValidUntil = end
		t.Ending = fault
	}
}
