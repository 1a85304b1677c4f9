package config

import (
	"bytes"
	"encoding/base64"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config/keyfile"
	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// Issuer is the part of an issuer's settings that gateways do not need.
type Issuer struct {
	// SessionLifetime is how long the issuer goes on refreshing a session. Zero means for ever.
	SessionLifetime time.Duration
	// OwnsVersion is set if the issuer reads versions from Rescind, so that it may raise them.
	OwnsVersion bool
	// Endpoint is zero unless keys are fetched.
	Endpoint KeyEndpoint
	// Provider is nil unless the identity provider is told of users and sessions that end.
	Provider *Provider

	preset string
	// skippedKeys is a pointer because programs may compare Issuers.
	skippedKeys *[]string
}

// SkippedKeys says why each key in a jwks_file that is not used is of no use.
func (i Issuer) SkippedKeys() []string {
	if i.skippedKeys == nil {
		return nil
	}
	return *i.skippedKeys
}

// KeyEndpoint is where an issuer publishes its keys. Exactly one of the two URLs is set.
type KeyEndpoint struct {
	JWKSURL string
	// IssuerURL is the start of OIDC discovery.
	IssuerURL string
	// Documents, if set, are the URLs to try in place of OIDC's, separated by spaces.
	Documents string
	// Authorities, in PEM, replace the system's.
	Authorities string
	// Bearer, if set, is sent to fetch the keys.
	Bearer  string
	Refresh time.Duration
	// Team is set if a team's file names it. What one team has fetched serves no other.
	Team string
}

func readIssuers(v value) ([]policy.Issuer, map[string]Issuer) {
	var issuers []policy.Issuer
	byName := map[string]Issuer{}
	for _, item := range v.Items() {
		f := item.Fields()
		issuer, settings := readIssuer(f)
		for i := range issuers {
			keepApart(f, &issuer, &issuers[i], settings.Endpoint, byName[issuers[i].Name].Endpoint)
		}
		f.Done()
		issuers, byName[issuer.Name] = append(issuers, issuer), settings
	}
	return issuers, byName
}

func shareID(a, b *policy.Issuer) bool {
	return slices.ContainsFunc(a.IDs(), func(id string) bool { return slices.Contains(b.IDs(), id) })
}

// areAlike reports whether a token's iss and key could fit both issuers.
func areAlike(a, b *policy.Issuer, endpoint, other KeyEndpoint) bool {
	sharesKey := endpoint.JWKSURL != "" && endpoint.JWKSURL == other.JWKSURL
	for _, key := range a.Keys {
		sharesKey = sharesKey || slices.ContainsFunc(b.Keys, func(other token.KeySpec) bool {
			return bytes.Equal(key.Secret, other.Secret) && bytes.Equal(key.Public, other.Public)
		})
	}
	return shareID(a, b) || (a.Unverified && b.Unverified && a.ID == b.ID) || (sharesKey && (a.ID == "" || b.ID == ""))
}

// keepApart sees that no token can belong to two issuers, and so escape the records of one.
// If only their claims tell them apart, it notes that in both.
func keepApart(f *fields, issuer, earlier *policy.Issuer, endpoint, earlierEndpoint KeyEndpoint) {
	alike := areAlike(issuer, earlier, endpoint, earlierEndpoint)
	const byClaims = "require_claims with different values of one claim"
	if alike && selectByClaim(issuer, earlier) {
		alike = false
	}
	switch {
	case issuer.Name == earlier.Name:
		f.Get("name").Fail("%q names an earlier issuer too", issuer.Name)
	case !alike:
	case shareID(issuer, earlier):
		f.Get("issuer").Fail("is the same as that of %q; use one issuer with both audiences, or give both %s", earlier.Name, byClaims)
	case issuer.Unverified && earlier.Unverified:
		f.Of.Fail("and %q both have verify: upstream, so to tell their tokens apart one needs an issuer setting, or both need %s", earlier.Name, byClaims)
	default:
		f.Of.Fail("shares a key with %q, so to tell their tokens apart both need an issuer setting, or %s", earlier.Name, byClaims)
	}
}

// selectByClaim has a claim choose between two issuers. It reports false if their requirements have no such claim.
func selectByClaim(a, b *policy.Issuer) bool {
	for _, ours := range a.Require {
		if i := slices.IndexFunc(b.Require, ours.Contradicts); i >= 0 {
			a.Selects, a.Excludes = append(a.Selects, ours), append(a.Excludes, b.Require[i])
			b.Selects, b.Excludes = append(b.Selects, b.Require[i]), append(b.Excludes, ours)
			return true
		}
	}
	return false
}

func readIssuer(f *fields) (policy.Issuer, Issuer) {
	ids := f.Get("issuer").Items()
	preset := readPreset(f, ids)
	issuer := policy.Issuer{
		Unverified:      yamlfile.OneOf(f.Get("verify"), "gateway", "gateway", "upstream") == "upstream",
		LearnVersions:   f.Get("learn_versions").BoolOr(false),
		FirstVersion:    int64(f.Get("first_version").IntWithin(0, 0, math.MaxInt32)),
		Name:            readName(f.Get("name")),
		Audiences:       yamlfile.Each(f.Get("audiences"), value.Text),
		Require:         readRequirements(f.Get("require_claims")),
		StripUserPrefix: f.Get("strip_user_prefix").TextOr(""),
		Limits: policy.Limits{
			Leeway:        f.Get("leeway").DurationWithin(30*time.Second, 0, day),
			TokenLifetime: f.Get("max_token_lifetime").DurationWithin(0, time.Second, century),
		},
	}
	readClaimNames(f.Get("claims"), preset, &issuer)
	issuer.Lifetimes = readLifetimes(f.Get("token_lifetime"), issuer.Limits)
	for _, usual := range preset.accessTokens {
		i := slices.IndexFunc(issuer.Require, func(own policy.Requirement) bool { return own.Claim == usual.Claim })
		if i < 0 {
			i, issuer.Require = len(issuer.Require), append(issuer.Require, usual)
		}
		issuer.Require[i].OfType = true
	}
	issuer.Refuse = slices.DeleteFunc(slices.Clone(preset.refused), func(refused policy.Requirement) bool {
		return slices.ContainsFunc(issuer.Require, func(own policy.Requirement) bool { return own.Claim == refused.Claim })
	})
	issuer.ID, issuer.Aliases = readIDs(ids)
	issuer.CutsOffLogins = yamlfile.OneOf(f.Get("cut_off"), "tokens", "tokens", "logins") == "logins"
	// Keycloak's lightweight tokens have no sub, so no ban or cut-off could reach them.
	issuer.NeedsUser = issuer.CutsOffLogins && preset.name == keycloak
	if len(issuer.Audiences) == 0 && preset.audiences != nil {
		issuer.Audiences = preset.audiences(issuer.ID)
	}
	settings := Issuer{
		SessionLifetime: f.Get("max_session_lifetime").DurationWithin(0, time.Second, century),
		OwnsVersion:     yamlfile.OneOf(f.Get("version_owner"), "application", "application", "rescind") == "rescind",
		preset:          preset.name,
	}
	settings.Provider = readProvider(f, issuer, preset)

	keys, skipped, hasKeys := readKeys(f)
	if issuer.Keys = keys; len(skipped) > 0 {
		settings.skippedKeys = &skipped
	}
	if settings.Endpoint = readEndpoint(f, append(ids, f.Get("issuer"))[0], preset, hasKeys || issuer.Unverified); issuer.Unverified {
		checkUnverifiedIssuer(f, issuer, hasKeys)
	}
	if e := settings.Endpoint; e != (KeyEndpoint{}) {
		issuer.KeySource = shortHash([]string{e.JWKSURL, e.IssuerURL})
		if len(issuer.Audiences) == 0 {
			f.Of.Warn("has no audiences, so it accepts tokens that were issued for any other service")
		}
	}
	if issuer.Limits.TokenLifetime == 0 {
		f.Of.Warn("has no max_token_lifetime, so its records are kept for good and the list can only grow")
	} else if settings.SessionLifetime == 0 {
		f.Of.Warn("has no max_session_lifetime, so its session records are kept for good and the list can only grow")
	}
	return issuer, settings
}

func readIDs(ids []value) (first string, aliases []string) {
	for i, id := range ids {
		text := id.Text()
		if strings.ContainsAny(text, "*{") {
			id.Warn("looks like a pattern, and is compared letter for letter; list each iss of the same users, as in issuer: [A, B], and give other users an issuer of their own")
		}
		if i == 0 {
			first = text
		} else {
			aliases = append(aliases, text)
		}
	}
	return first, aliases
}

// readKeys returns the keys that the file gives, and whether it tried to give any.
func readKeys(f *fields) (keys []token.KeySpec, causes []string, given bool) {
	add := func(s secret, found []token.KeySpec, err error) {
		if s.Failed() {
			found = []token.KeySpec{{Secret: []byte(s.text)}} // This stands for it, and shows whether two issuers share it.
		}
		if keys, given = append(keys, found...), true; err != nil {
			s.Fail("%v", err)
		}
	}
	for _, s := range secretsOf(f, "secret") {
		add(s, hmacKey(s, []byte(s.text)), nil)
	}
	for _, s := range secretsOf(f, "secret_base64") {
		add(s, hmacKey(s, s.base64()), nil)
	}
	for _, s := range secretsOf(f, "public_key") {
		found, err := keyfile.ParsePEM(s.text)
		add(s, found, err)
	}
	for _, file := range f.Get("jwks_file").Items() {
		s := secret{file, file.FileText()}
		found, skipped, err := keyfile.ParseJWKS([]byte(s.text))
		if add(s, found, err); len(found) == 0 {
			s.Fail("holds no key that can verify a token %v", skipped)
		}
		for _, cause := range skipped {
			causes = append(causes, cause.Error())
		}
	}
	return keys, causes, given
}

func hmacKey(s secret, key []byte) []token.KeySpec {
	if bytes.Contains(key, []byte("-----BEGIN")) {
		s.Fail("is a PEM key, which anyone could use as a secret to forge tokens; use public_key_file")
	} else if len(key) < 32 && !s.Failed() {
		s.Warn("is shorter than the 32 bytes that RFC 7518 requires, so it may be guessed from a token")
	}
	return []token.KeySpec{{Secret: key}}
}

// base64 takes either alphabet, padded or not, on one line or several.
func (s secret) base64() []byte {
	text := strings.NewReplacer("-", "+", "_", "/").Replace(strings.Join(strings.Fields(s.text), ""))
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	if err != nil || len(decoded) == 0 {
		s.Fail("is not base64")
	}
	return decoded
}

// readEndpoint takes the first iss.
func readEndpoint(f *fields, id value, preset preset, hasKeys bool) KeyEndpoint {
	jwksURL, bearer := f.Get("jwks_url"), secretOf(f, "jwks_bearer")
	if strings.ContainsFunc(bearer.text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		bearer.Fail("must be one token, without the word Bearer")
	}
	endpoint := KeyEndpoint{
		Authorities: readAuthorities(f.Get("ca_file")),
		Bearer:      bearer.text,
		Refresh:     f.Get("jwks_refresh").DurationWithin(5*time.Minute, time.Second, 30*day),
	}
	switch {
	case jwksURL.Present():
		endpoint.JWKSURL = secret{jwksURL, jwksURL.Text()}.webURL()
	case hasKeys:
		return KeyEndpoint{}
	case strings.HasPrefix(id.TextOr(""), "http") && preset.jwksURL != nil:
		endpoint.JWKSURL = preset.jwksURL(secret{id, id.Text()}.webURL())
	case strings.HasPrefix(id.TextOr(""), "http"):
		endpoint.IssuerURL = secret{id, id.Text()}.webURL()
	case !id.Failed():
		f.Of.Fail("has no keys; give secret, jwks_url, jwks_file or public_key_file, or an issuer URL for OIDC discovery")
	}
	return endpoint
}

// webURL does not quote the value, which may hold a password.
func (s secret) webURL() string {
	u, err := url.Parse(s.text)
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Host == "" {
		s.Fail("is not an http or https URL")
	} else if u.Scheme == "http" && !isLoopback(u.Hostname()) {
		s.Warn("is not https, so anyone on the network can read or replace what is sent")
	}
	return s.text
}
