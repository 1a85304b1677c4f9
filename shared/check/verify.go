package check

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// Identity is what a genuine token says of itself. Times are in Unix milliseconds. What
// the token does not say is zero.
type Identity struct {
	Issuer string // The name in the policy.
	User   string
	// Token is the token's id, or a hash of its header and payload if it has none.
	Token    string
	Session  string
	Version  int64
	IssuedAt int64
	Expires  int64
	// LoggedIn is its auth_time if HasAuthTime, or else when it was issued.
	LoggedIn    int64
	HasAuthTime bool
	// Offline is set if it has the scope offline_access.
	Offline bool
}

// verified is a genuine token, with all that later checks need worked out in advance.
type verified struct {
	raw      string
	era      int
	identity *Identity
	// These go by the issuer's settings, which a route may replace.
	audienceClaim   string
	audienceFits    bool
	requirementsMet bool
	// unverified is set if the issuer leaves signatures to the upstream.
	unverified bool
	// It passes from validFrom, and from validUntil it is rejected for the reason afterwards.
	validFrom  int64
	validUntil int64
	afterwards Reason
	// From expiredAt it is past its own exp.
	expiredAt int64
	// A route that accepts expired tokens may take it up to graceUntil.
	graceUntil int64
	// From renewAt it passes only where refresh tokens do.
	renewAt int64
	probes  []revocation.Probe
	// signer is the fingerprint of its key, if it was verified. byLogin is the issuer's CutsOffLogins.
	signer   string
	byLogin  bool
	admitted *Verdict

	// open has a *context.CancelFunc for each of its requests under way.
	open *sync.Map
	// cached is set while it is in the cache, and used once a request has passed with it.
	cached, used *atomic.Bool
	// carrier is its key for readmit. The cache's lock guards it.
	carrier *carrierKey
	// These are of its last sighting. The activity's lock guards them.
	notedAt   int64
	notedFrom string
}

// genuine is verify, through the cache. A token of a key that has been revoked is not genuine:
// whoever has the key could otherwise log anyone out, or raise anyone's version.
func (c *Checker) genuine(s *state, raw string, now int64) (*verified, Reason) {
	if known := s.tokens.get(raw, s.era); known != nil {
		return known, ""
	}
	t, reason := c.verify(s, raw)
	// Anyone can make unverified tokens, and so could push the others out.
	if t != nil && now < t.validUntil && (!t.unverified || !s.rules.policy.Verifies()) {
		c.noteVersion(s, t)
		s.tokens.put(t)
		if t.signer != "" && s.list.Match(t.probes[:1], now) >= 0 { // It has been revoked this very moment.
			s.tokens.evict(t)
			return nil, SigningKeyRevoked
		}
	}
	return t, reason
}

// verify does the checks whose results do not change with time or with the list.
func (c *Checker) verify(s *state, raw string) (*verified, Reason) {
	if strings.Contains(raw, ",") {
		return nil, AmbiguousToken // Gateways join repeated headers with commas.
	}
	if len(raw) > token.MaxSize {
		return nil, TokenTooLarge
	}
	raw = strings.Clone(raw) // What is cached must not hold on to the request.
	t, err := token.Parse(raw)
	if err != nil {
		return nil, Malformed
	}
	issuer, signer, reason := c.authenticate(s.rules, t)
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

// describe works out what later checks need of an issuer's token. It returns nil if a claim has the wrong form.
func describe(s *state, issuer *policy.Issuer, signer string, t *token.Unverified, raw string) *verified {
	id := readIdentity(issuer, t)
	notBefore, ok := t.Claims.Time("nbf")
	if id == nil || !ok {
		return nil
	}

	v := &verified{raw: raw, era: s.era, identity: id, signer: signer, byLogin: issuer.CutsOffLogins, open: &sync.Map{}, cached: &atomic.Bool{}, used: &atomic.Bool{}}
	v.probes = probesFor(v, t.Claims, s.claims)
	v.audienceClaim = issuer.AudienceClaim
	v.audienceFits = hasAudience(v, t.Claims, issuer.Audiences)
	v.requirementsMet = fits(issuer, &policy.Route{}, id, t.Claims)
	limits := issuer.LimitsFor(id.IssuedAt)
	v.setValidity(limits, notBefore)
	v.graceUntil = v.validUntil + limits.Grace.Milliseconds()
	v.setTimeouts(s.rules.policy.Sessions, t.Claims)
	v.admitted = &Verdict{Allow: true, Issuer: id.Issuer, User: id.User, Set: identityHeaders(s.rules.policy.Forward, t.Claims)}
	if issuer.Unverified {
		v.unverified = true
		v.admitted = &Verdict{Allow: true, Issuer: id.Issuer}
	}
	v.admitted.Shadow = s.rules.policy.Mode == policy.Shadow
	v.admitted.tokens = []*verified{v}
	return v
}

// authenticate returns the issuer that signed the token, and the fingerprint of its key.
func (c *Checker) authenticate(r *rules, t *token.Unverified) (*policy.Issuer, string, Reason) {
	issuer, key, reason := c.signerOf(r, t)
	if key == nil {
		return issuer, "", reason
	}
	if c.list.Match([]revocation.Probe{keyProbe(issuer.Name, key.Fingerprint)}, 0) >= 0 {
		return nil, "", SigningKeyRevoked
	}
	return issuer, key.Fingerprint, ""
}

// signerOf returns no key for an issuer that leaves signatures to the upstream.
func (c *Checker) signerOf(r *rules, t *token.Unverified) (*policy.Issuer, *token.Key, Reason) {
	iss, _ := t.Claims.Text("iss")
	candidates := r.issuersFor(iss)
	if len(candidates) == 0 {
		return nil, nil, WrongIssuer
	}
	for _, issuer := range candidates {
		if key := t.Signer(r.keys[issuer.Name], c.hooks.Verify); key != nil {
			return issuer, key, ""
		}
	}

	reason := BadSignature
	for _, issuer := range candidates {
		if issuer.KeySource == "" || r.hasKey(issuer.Name, t.KeyID) {
			continue
		}
		c.hooks.Refetch(issuer.Name)
		latest := c.current.Load().(*state).rules
		refetched := latest.policy.Issuer(issuer.Name)
		if refetched == nil || refetched.ID != issuer.ID {
			continue
		}
		if latest != r {
			if key := t.Signer(latest.keys[issuer.Name], c.hooks.Verify); key != nil {
				return refetched, key, ""
			}
		}
		if refetched.KeysPending {
			reason = KeysUnavailable
		}
	}
	for _, issuer := range candidates {
		if issuer.Unverified && t.Algorithm != "" && !strings.EqualFold(t.Algorithm, "none") {
			return issuer, nil, ""
		}
	}
	return nil, nil, reason
}

// issuersFor returns the issuer that expects this iss, or else those that expect none.
func (r *rules) issuersFor(iss string) []*policy.Issuer {
	var anyID []*policy.Issuer
	for i := range r.policy.Issuers {
		issuer := &r.policy.Issuers[i]
		if issuer.ID == "" {
			anyID = append(anyID, issuer)
		} else if issuer.ID == iss || slices.Contains(issuer.Aliases, iss) {
			return []*policy.Issuer{issuer}
		}
	}
	return anyID
}

func (r *rules) hasKey(issuer, id string) bool {
	for _, key := range r.keys[issuer] {
		if id != "" && key.ID == id {
			return true
		}
	}
	return false
}

// maxBackdating, in milliseconds, allows for Entra, which dates a token five minutes before its issue.
const maxBackdating = 6 * 60 * 1000

// IssuedBy returns the earliest that the token can really have been issued: not before its login.
func (id *Identity) IssuedBy() int64 {
	if id.IssuedAt != 0 && id.LoggedIn > id.IssuedAt {
		return id.LoggedIn
	}
	return id.IssuedAt
}

// readIdentity returns nil if a claim has a form that no record could match.
func readIdentity(issuer *policy.Issuer, t *token.Unverified) *Identity {
	user, userOK := t.Claims.Text(issuer.Claims.User)
	tokenID, tokenOK := t.Claims.Text(issuer.Claims.Token)
	session, sessionOK := t.Claims.Text(issuer.Claims.Session)
	issuedAt, issuedOK := t.Claims.Time(issuer.Claims.IssuedAt)
	expires, expiresOK := t.Claims.Time("exp")
	if !userOK || !tokenOK || !sessionOK || !issuedOK || !expiresOK {
		return nil
	}
	if tokenID == "" {
		sum := sha256.Sum256([]byte(t.Signed))
		tokenID = "sha256:" + hex.EncodeToString(sum[:])
	}
	loggedIn, _ := t.Claims.Time("auth_time")
	// Some issuers write 0 for none. A login long after the issue would slip past every cut-off.
	hasAuthTime := loggedIn > 1 && (issuedAt == 0 || loggedIn <= issuedAt+maxBackdating)
	if !hasAuthTime {
		loggedIn = issuedAt
	}
	return &Identity{
		Issuer:   issuer.Name,
		User:     issuer.UserID(user),
		Token:    tokenID,
		Session:  session,
		Version:  t.Claims.Count(issuer.Claims.Version),
		IssuedAt: issuedAt,
		Expires:  expires,
		LoggedIn: loggedIn,

		HasAuthTime: hasAuthTime,
		Offline:     session != "" && (slices.Contains(claimValues(t.Claims, "scope"), "offline_access") || slices.Contains(claimValues(t.Claims, "scp"), "offline_access")),
	}
}

func (v *verified) setValidity(limits policy.Limits, notBefore int64) {
	id := v.identity
	leeway := limits.Leeway.Milliseconds()

	// A token from the future would slip past every cut-off made before then.
	v.validFrom = id.IssuedAt - leeway
	if notBefore > id.IssuedAt {
		v.validFrom = notBefore - leeway
	}

	v.validUntil = revocation.Forever
	v.afterwards = Expired
	if id.Expires != 0 {
		v.validUntil = id.Expires + leeway
	}
	v.expiredAt = v.validUntil
	if limits.TokenLifetime == 0 {
		return
	}
	// Records expire on the promise that older tokens are rejected here.
	oldAt := id.IssuedAt + limits.TokenLifetime.Milliseconds() + leeway
	if id.IssuedAt == 0 {
		v.validUntil = 0
		v.afterwards = MissingIssuedAt
	} else if oldAt < v.validUntil {
		v.validUntil = oldAt
		v.afterwards = TooOld
	}
}

// setTimeouts applies those that the token's own times decide. Servers see to the rest.
func (v *verified) setTimeouts(sessions *policy.Sessions, claims token.Claims) {
	v.renewAt = revocation.Forever
	if sessions == nil {
		return
	}
	end := v.identity.LoggedIn + sessions.AbsoluteTimeout.Milliseconds()
	if sessions.AbsoluteTimeout != 0 && v.identity.LoggedIn != 0 {
		v.graceUntil = earliest(v.graceUntil, end)
		if end < v.validUntil {
			v.validUntil = end
			v.afterwards = SessionExpired
		}
	}
	if sessions.RenewalTimeout != 0 {
		// Not the issuer's issued_at, which may be a claim that a refresh leaves as it is.
		issued, _ := claims.Time("iat")
		if issued == 0 {
			issued = v.identity.IssuedAt
		}
		if issued == 0 { // A refresh would not help.
			v.validUntil = 0
			v.afterwards = MissingIssuedAt
		}
		v.renewAt = issued + sessions.RenewalTimeout.Milliseconds()
	}
}
