package check

import (
	"sync"
	"sync/atomic"

	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/revocation"
	"github.com/rescind/rescind/shared/token"
)

// verified is a genuine token, with all that later checks need worked out in advance.
type verified struct {
	raw string
	// bearer is "Bearer " and raw, in the same memory.
	bearer   string
	era      int
	identity *Identity
	// These go by the issuer's settings, which a route may replace.
	audienceClaim   string
	audienceFits    bool
	requirementsMet bool
	// unverified is set if the issuer leaves signatures to the upstream, and outranked if another does not.
	unverified, outranked bool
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
	// From validFrom up to ordinaryUntil, only a record keeps it off an ordinary route.
	ordinaryUntil int64
	probes        []revocation.Probe
	// signer is the fingerprint of its key, if it was verified. byLogin is the issuer's CutsOffLogins.
	signer   string
	byLogin  bool
	admitted *Verdict

	// open has a *context.CancelFunc for each of its requests under way. Watched is the same, except in shadow mode.
	open, watched *sync.Map
	// cached is set while it is in the cache, and used once a request has passed with it.
	cached, used *atomic.Bool
	// carrier is its key for readmit. The cache's lock guards it.
	carrier string
	// From admitUntil on, the whole check must see it again. It is 0 if that rejected it. The admissions' lock guards it.
	admitUntil int64
	// These are of its last sighting. The activity's lock guards them.
	notedAt   int64
	notedFrom string
}

const bearerPrefix = "Bearer "

// unwatched has the requests that no revocation is to end.
var unwatched = &sync.Map{}

// describe works out what later checks need of an issuer's token. It returns nil if a claim has the wrong form.
func describe(s *state, issuer *issuer, signer string, t *token.Unverified, raw string) *verified {
	claims, settings, p, dotted := t.Claims, issuer.settings, s.rules.policy, issuer.dotted
	texts, times := token.Texts(claims, issuer.texts, dotted), token.Times(claims, issuer.times, dotted)
	id := identityIn(issuer, t, texts, times)
	if id == nil {
		return nil
	}
	forUs := issuer.audiences[texts[audienceText]] || hasAudience(claims, settings.AudienceClaim, settings.Audiences)
	met := !issuer.demanding || fits(settings, noRoute, id, claims)
	// The bearer is a copy, so what is cached does not hold on to the request.
	bearer, open, shadow, unverified := bearerPrefix+raw, new(sync.Map), p.Mode == policy.Shadow, settings.Unverified
	v := &verified{
		raw: bearer[len(bearerPrefix):], bearer: bearer, era: s.era, identity: id, signer: signer, byLogin: settings.CutsOffLogins,
		audienceClaim: settings.AudienceClaim, audienceFits: forUs, requirementsMet: met, unverified: unverified, outranked: issuer.outranked,
		renewAt: revocation.Forever, open: open, watched: open, cached: new(atomic.Bool), used: new(atomic.Bool),
	}
	v.probes = probesFor(v, claims, s.claims)
	if until := setValidity(v, issuer, times[notBeforeTime]); forUs && met && !v.outranked {
		v.ordinaryUntil = until
	}
	if p.Sessions != nil {
		setTimeouts(v, p.Sessions, claims)
	}
	if shadow {
		v.watched = unwatched
	}
	var user string
	var set []Header
	if !unverified {
		user = id.User
		set = identityHeaders(p.Forward, texts[firstForwardedText:], claims)
	}
	v.admitted = &Verdict{Allow: true, Shadow: shadow, Issuer: issuer.name, User: user, Set: set, tokens: []*verified{v}}
	return v
}

// setValidity returns validUntil.
func setValidity(v *verified, issuer *issuer, notBefore int64) int64 {
	issued, expires, limits := v.identity.IssuedAt, v.identity.Expires, issuer.limits
	if limits == nil {
		limits = inMillis(issuer.settings.LimitsFor(issued))
	}
	leeway := limits.leeway

	// A token from the future would slip past every cut-off made before then.
	if notBefore < issued {
		notBefore = issued
	}
	v.validFrom = notBefore - leeway

	until, afterwards := revocation.Forever, Expired
	if expires != 0 {
		until = expires + leeway
	}
	v.expiredAt = until
	// Records expire on the promise that older tokens are rejected here.
	if lifetime := limits.lifetime; lifetime != 0 && issued == 0 {
		until = 0
		afterwards = MissingIssuedAt
	} else if oldAt := issued + lifetime + leeway; lifetime != 0 && oldAt < until {
		until = oldAt
		afterwards = TooOld
	}
	v.validUntil = until
	v.afterwards = afterwards
	v.graceUntil = until + limits.grace
	return until
}

// setTimeouts applies those that the token's own times decide. Servers see to the rest.
func setTimeouts(v *verified, sessions *policy.Sessions, claims token.Claims) {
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
	v.ordinaryUntil = earliest(v.ordinaryUntil, earliest(v.validUntil, v.renewAt))
}
