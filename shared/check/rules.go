package check

import (
	"fmt"
	"strings"

	"github.com/rescind/rescind/shared/internal/find"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// rules is a policy made ready to run. What is the same for every request is worked out here, once.
type rules struct {
	policy   *policy.Policy
	router   *policy.Router
	reserved *reservedHeaders

	keySpec *find.KeySpec
	// issuers has the keys of expecting.
	issuers map[string]bool

	named map[string]*issuer
	// expecting has the issuer for each iss, and under "" those that take any.
	expecting map[string][]*issuer
}

type issuer struct {
	name     string
	settings *policy.Issuer
	keys     []*token.Key
	// texts and times name the claims that are read of every token; see identityIn.
	texts, times []string
	// dotted is set if one of those may be a path.
	dotted    bool
	audiences map[string]bool
	// demanding is set if its tokens need more than an audience.
	demanding bool
	// outranked is set if it leaves signatures to the upstream, and another issuer does not.
	outranked bool
	// limits is nil if they depend on when a token was issued.
	limits *limits
}

// limits are in milliseconds.
type limits struct {
	leeway, lifetime, grace int64
}

func inMillis(l policy.Limits) *limits {
	return &limits{leeway: l.Leeway.Milliseconds(), lifetime: l.TokenLifetime.Milliseconds(), grace: l.Grace.Milliseconds()}
}

func newRules(p *policy.Policy) (*rules, error) {
	r := &rules{
		policy: p, router: policy.NewRouter(p), reserved: newReservedHeaders(p),
		keySpec: find.NewKeySpec(p.Places), issuers: map[string]bool{}, named: map[string]*issuer{}, expecting: map[string][]*issuer{},
	}
	for i := range p.Issuers {
		settings := &p.Issuers[i]
		ready, err := newIssuer(settings, p.Forward)
		if err != nil {
			return nil, fmt.Errorf("issuer %s: %w", settings.Name, err)
		}
		ready.outranked = settings.Unverified && p.Verifies()
		r.named[settings.Name] = ready
		for _, iss := range append([]string{settings.ID}, settings.Aliases...) {
			r.issuers[iss] = true
			r.expecting[iss] = append(r.expecting[iss], ready)
		}
	}
	return r, nil
}

func newIssuer(settings *policy.Issuer, forwards []policy.Forward) (*issuer, error) {
	names := settings.Claims
	ready := &issuer{
		name: settings.Name, settings: settings, audiences: map[string]bool{},
		texts:     []string{names.User, names.Token, names.Session, names.Version, "scope", "scp", audienceClaim(settings.AudienceClaim)},
		times:     []string{names.IssuedAt, "exp", "auth_time", "nbf"},
		demanding: settings.NeedsUser || len(settings.Require)+len(settings.Refuse) > 0,
	}
	for _, forward := range forwards {
		ready.texts = append(ready.texts, forward.Claim)
	}
	ready.dotted = strings.Contains(strings.Join(ready.texts, "")+names.IssuedAt, ".")
	for _, audience := range settings.Audiences {
		ready.audiences[audience] = true
	}
	if len(settings.Earlier) == 0 {
		ready.limits = inMillis(settings.Limits)
	}
	for _, spec := range settings.Keys {
		key, err := token.NewKey(spec)
		if err != nil {
			return nil, err
		}
		ready.keys = append(ready.keys, key)
	}
	return ready, nil
}

// issuersFor returns the issuer that expects this iss, or else those that expect none.
func issuersFor(r *rules, iss string) []*issuer {
	if found := r.expecting[iss]; found != nil {
		return found
	}
	return r.expecting[""]
}
