package config

import (
	"encoding/base64"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/revocation"
)

// Source is somewhere that revocations come from by themselves. Which fields are set
// depends on its type.
type Source struct {
	// Name is ISSUER/NAME if Team is set.
	Name   string
	Type   SourceType
	Issuer string
	// Team is the one whose file has the source. Such a source uses nothing of the server's environment.
	Team string

	// Audiences are those of signed deliveries. For a back channel they are client ids.
	Audiences []string
	// WholeUser makes a back-channel logout end all of a user's sessions.
	WholeUser bool
	// Transmitter signs deliveries, with the keys at Endpoint. If it is empty, the issuer does.
	Transmitter string
	Endpoint    KeyEndpoint
	EmailClaim  string
	// AddressClaim is a second claim that the issuer's preset knows to hold the user's address.
	AddressClaim string

	// Secrets are as they were written. SigningKeys are those of Standard Webhooks among
	// them, decoded, and PublicKeys its Ed25519 keys.
	Secrets                 []string
	SigningKeys, PublicKeys [][]byte
	// BearerSecrets are for a sender that signs nothing, and sends one in the Authorization header.
	BearerSecrets         []string
	EventField, TimeField string
	Events                map[string]EventMapping

	Redis          *Redis
	Prefix, Suffix string
	Kind           revocation.Kind

	// An SQL source has one of the first three.
	PostgresURL, MySQLURL, SQLitePath string
	// Authorities, in PEM, replace the system's for MySQL.
	Authorities   string
	Query, Cursor string
	// Watch is nil unless a change of these columns, a ban and a deletion each cut the user off.
	Watch    []WatchedColumn
	Interval time.Duration

	// Provider is the issuer's, for a keycloak source.
	Provider *Provider

	folder *teamFolder
}

// Equal reports whether two sources have the same settings.
func (s Source) Equal(other Source) bool {
	return reflect.DeepEqual(s, other)
}

// SourceType says what a source speaks.
type SourceType string

// The types of source.
const (
	OIDCBackchannel       SourceType = "oidc_backchannel"
	SharedSignals         SourceType = "shared_signals"
	GlobalTokenRevocation SourceType = "global_token_revocation"
	StandardWebhooks      SourceType = "standard_webhooks"
	Supabase              SourceType = "supabase"
	Logto                 SourceType = "logto"
	Clerk                 SourceType = "clerk"
	RedisKeys             SourceType = "redis_keys"
	Postgres              SourceType = "postgres"
	MySQL                 SourceType = "mysql"
	SQLite                SourceType = "sqlite"
	Keycloak              SourceType = "keycloak"
)

// EventMapping turns a webhook's event into a revocation. Value, Version and Until are
// paths in its body.
type EventMapping struct {
	Kind                  revocation.Kind
	Unban                 bool
	Claim, Reason         string
	Value, Version, Until string
}

var sourceReaders = map[SourceType]func(*fields, *Source){
	OIDCBackchannel: func(f *fields, s *Source) {
		s.Audiences = required(f.Get("client_ids"))
		s.WholeUser = yamlfile.OneOf(f.Get("scope"), "session", "session", "user") == "user"
	},
	SharedSignals: func(f *fields, s *Source) {
		readSigner(f, s)
		s.Audiences = required(f.Get("audiences"))
	},
	GlobalTokenRevocation: func(f *fields, s *Source) {
		if readSigner(f, s); len(s.Secrets) == 0 || f.Get("audiences").Present() {
			s.Audiences = required(f.Get("audiences"))
		}
	},
	StandardWebhooks: func(f *fields, s *Source) {
		for _, given := range secretsOf(f, "bearer_secret") {
			s.BearerSecrets = append(s.BearerSecrets, plainSecret(given))
		}
		if len(s.BearerSecrets) == 0 || f.Get("secret").Present() || f.Get("secret_file").Present() {
			readSecrets(f, s, true)
		}
		s.EventField, s.TimeField = f.Get("event_field").TextOr("type"), f.Get("time_field").TextOr("timestamp")
		s.Events = readEventMappings(f.Get("events"))
	},
	Clerk:     func(f *fields, s *Source) { readSecrets(f, s, true) },
	Supabase:  func(f *fields, s *Source) { readSecrets(f, s, false) },
	Logto:     func(f *fields, s *Source) { readSecrets(f, s, false) },
	RedisKeys: readRedisKeys,
	Keycloak: func(f *fields, s *Source) {
		s.Interval = f.Get("interval").DurationWithin(time.Second, 100*time.Millisecond, day)
	},
	Postgres: readPostgres,
	MySQL:    readMySQL,
	SQLite:   readSQLite,
}

func readSources(v value, c *Config) []Source {
	var sources []Source
	for _, item := range v.List() {
		f := item.Fields()
		name, kind, issuer := f.Get("name"), f.Get("type"), f.Get("issuer")
		s := Source{Name: readName(name), Type: SourceType(kind.Text())}
		if !issuer.Present() && len(c.Policy.Issuers) == 1 {
			s.Issuer = c.Policy.Issuers[0].Name
		} else {
			s.Issuer = readOwnIssuerName(issuer, c)
		}
		if read := sourceReaders[s.Type]; read != nil {
			read(f, &s)
			f.Done()
		} else {
			yamlfile.OneOf(kind, "", OIDCBackchannel, SharedSignals, GlobalTokenRevocation, StandardWebhooks, Supabase, Logto, Clerk, RedisKeys, Postgres, MySQL, SQLite, Keycloak)
		}
		if c.team != nil && s.Type == Postgres {
			checkTeamDatabase(secretOf(f, "url"))
		}
		settings := c.Issuers[s.Issuer]
		if s.EmailClaim != "" && !slices.Contains(f.Names, "email_claim") {
			s.AddressClaim = presets[settings.preset].addressClaim
		}
		if s.Type == Keycloak {
			if s.Provider = settings.Provider; s.Provider == nil || s.Provider.KeycloakAdmin == "" {
				kind.Fail("is keycloak, which reads events as the issuer's provider does; give the issuer preset: keycloak, and a provider with client_id and client_secret")
			}
		}
		if named := c.Policy.Issuer(s.Issuer); named != nil && named.Unverified && len(s.Audiences) > 0 && s.Transmitter == "" {
			issuer.Fail("has verify: upstream, so there are no keys to verify this source's deliveries")
		}
		if slices.ContainsFunc(sources, func(earlier Source) bool { return earlier.Name == s.Name }) {
			name.Fail("%q names an earlier source too", s.Name)
		}
		sources = append(sources, s)
	}
	return sources
}

func required(v value) []string {
	if !v.Present() {
		v.Fail("is missing")
	}
	return yamlfile.Each(v, value.Text)
}

// plainSecret takes one that is compared, or used as a key, as it stands.
func plainSecret(given secret) string {
	switch {
	case strings.Contains(given.text, "whpk_"):
		given.Fail("is a public key, which is no secret")
	case len(given.text) < 16:
		given.Fail("must have 16 characters or more; make one with: openssl rand -hex 32")
	}
	return given.text
}

// readSigner reads who signs a source's deliveries, and any secret that they must carry.
func readSigner(f *fields, s *Source) {
	s.EmailClaim = f.Get("email_claim").TextOr("email")
	for _, secret := range secretsOf(f, "secret") {
		s.Secrets = append(s.Secrets, plainSecret(secret))
	}
	transmitter, jwksURL, authorities := f.Get("transmitter"), f.Get("jwks_url"), readAuthorities(f.Get("ca_file"))
	if !transmitter.Present() && !jwksURL.Present() {
		return
	}
	s.Transmitter, s.Endpoint = transmitter.Text(), KeyEndpoint{Authorities: authorities, Refresh: 5 * time.Minute}
	if jwksURL.Present() {
		s.Endpoint.JWKSURL = secret{jwksURL, jwksURL.Text()}.webURL()
		return
	}
	s.Endpoint.IssuerURL = secret{transmitter, s.Transmitter}.webURL()
	if u, err := url.Parse(s.Transmitter); err == nil && s.Type == SharedSignals {
		for _, name := range []string{"ssf-configuration", "risc-configuration"} {
			s.Endpoint.Documents += u.Scheme + "://" + u.Host + "/.well-known/" + name + strings.TrimSuffix(u.EscapedPath(), "/") + " "
		}
	}
}

// readSecrets takes several in one value too, as Supabase writes them: v1,whsec_A|v1,whsec_B.
func readSecrets(f *fields, s *Source, mustSign bool) {
	all := secretsOf(f, "secret")
	if len(all) == 0 {
		f.Get("secret").Fail("is missing")
	}
	for _, secret := range all {
		if !mustSign {
			s.Secrets = append(s.Secrets, plainSecret(secret))
		}
		for text := range strings.SplitSeq(secret.text, "|") {
			text = strings.TrimPrefix(strings.TrimPrefix(text, "v1a,"), "v1,")
			encoded, public := strings.CutPrefix(text, "whpk_")
			key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(encoded, "whsec_"), "="))
			switch {
			case err == nil && public && len(key) == 32:
				s.PublicKeys = append(s.PublicKeys, key)
			case err == nil && !public && len(key) >= 16:
				s.SigningKeys = append(s.SigningKeys, key)
			case mustSign:
				secret.Fail("must be whsec_ and then 16 bytes or more in base64, or whpk_ and an Ed25519 key")
			}
		}
	}
}

func readEventMappings(v value) map[string]EventMapping {
	mappings := map[string]EventMapping{}
	events := v.Fields()
	for _, name := range events.Names {
		f := events.Get(name).Fields()
		kind := f.Get("kind")
		kind.Text()
		m := EventMapping{
			Kind:  yamlfile.OneOf(kind, "", revocation.Token, revocation.Session, revocation.User, revocation.Version, revocation.Ban, revocation.Claim, "unban"),
			Value: f.Get("value").Text(), Reason: yamlfile.OneOf(f.Get("reason"), "", Reasons...),
		}
		switch m.Kind {
		case "unban":
			m.Kind, m.Unban = revocation.Ban, true
		case revocation.Ban:
			m.Until = f.Get("until").TextOr("")
		case revocation.Version:
			m.Version = f.Get("version").Text()
		case revocation.Claim:
			m.Claim = f.Get("claim").Text()
		}
		f.Done()
		mappings[name] = m
	}
	return mappings
}

func readRedisKeys(f *fields, s *Source) {
	if s.Redis = readRedis(f); len(s.Redis.Addresses) == 0 {
		f.Get("url").Fail("is missing")
	}
	pattern, kind := f.Get("pattern"), f.Get("kind")
	var found bool
	if s.Prefix, s.Suffix, found = strings.Cut(pattern.Text(), "{value}"); !found || strings.Contains(s.Suffix, "{value}") {
		pattern.Fail("must have {value} once, as in blacklist:{value}")
	}
	kind.Text()
	s.Kind = yamlfile.OneOf(kind, "", revocation.Token, revocation.Session, revocation.User, revocation.Version, revocation.Ban)
	s.Interval = f.Get("interval").DurationWithin(2*time.Second, 100*time.Millisecond, day)
}
