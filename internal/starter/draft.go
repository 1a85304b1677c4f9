package starter

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/verifier"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// A draft is the settings of the policy's one issuer. The template reads its exported fields.
type draft struct {
	Name, Preset, ID      string
	Audiences             []string
	Keys, Claims, Require []setting
	// TokenDays is 0 if tokens cannot be held to a lifetime.
	TokenDays int64
	// TokenLifetime is as the user gave it, for tokens without an issue time.
	TokenLifetime string
	UserClaim     string
	// Logins turns cut_off: logins on, and Keycloak its provider and its source.
	Logins, Keycloak bool
	Routes           []string
	RevokedOnly      bool
	// Either may be nil.
	Recipe *recipe
	Source *source

	sample *token.Unverified // Nil if none was given.
	files  []File
}

type setting struct {
	Name, Value string
}

func newDraft(o Options) (d *draft, err error) {
	d = &draft{Audiences: o.Audiences, TokenDays: 7, TokenLifetime: o.TokenLifetime, UserClaim: "sub"}
	if lifetime, ok := config.ParseDuration(o.TokenLifetime); o.TokenLifetime != "" && (!ok || lifetime < time.Second) {
		return nil, errors.New("--token-lifetime must be a duration such as 1h, 90m or 7d")
	}
	if o.Token != "" {
		if d.sample, err = token.Parse(o.Token); err != nil {
			return nil, err
		}
		d.ID, _ = d.sample.Claims.Text("iss")
	} else if o.IssuerURL != "" || o.App == "" {
		if d.ID, err = issuerURL(o.IssuerURL); err != nil {
			return nil, err
		}
	}
	if o.App != "" {
		r, err := chooseRecipe(o.App, d.sample)
		if err != nil {
			return nil, err
		}
		if err := d.follow(r, o); err != nil {
			return nil, err
		}
		return d, d.chooseKeys(o)
	}

	switch d.Preset = cmp.Or(o.Preset, config.RecognisePreset(d.ID, d.claims())); {
	case d.Preset == "none":
		d.Preset = ""
	case d.Preset == "laravel":
		d.ID = ""
	case d.Preset == "auth0" && d.sample == nil:
		d.ID = strings.TrimSuffix(d.ID, "/") + "/"
	}
	d.Name = cmp.Or(o.Name, d.Preset, "main")
	if err := d.guessSource(o); err != nil {
		return nil, err
	}
	return d, d.chooseKeys(o)
}

// issuerURL also takes the URL of the discovery document.
func issuerURL(text string) (string, error) {
	text = strings.TrimSuffix(strings.TrimSpace(text), "/.well-known/openid-configuration")
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Host == "" || u.User != nil || strings.ContainsAny(text, "?# ") {
		return "", errors.New("an issuer's URL is like https://id.example.com/realms/shop, without a password or a query")
	}
	return text, nil
}

func (d *draft) claims() token.Claims {
	if d.sample == nil {
		return token.Claims{}
	}
	return d.sample.Claims
}

func (d *draft) has(claim string) bool {
	return d.claims().List(claim) != nil
}

// secretVariable stands for the secret in a recipe's policy, if the user has not given it.
const secretVariable = "${JWT_SECRET}" //nolint:gosec // It is only the name.

func (d *draft) lacksSecret() bool {
	return slices.Contains(d.Keys, setting{"secret", secretVariable})
}

func (d *draft) chooseKeys(o Options) error {
	keep := func(name string, file File) {
		file.content += "\n"
		d.Keys, d.files = append(d.Keys, setting{name, file.Name}), append(d.files, file)
	}
	if o.Secret != "" {
		name := "secret_file"
		if d.secretIsBase64(o.Secret) {
			name = "secret_base64_file"
		}
		keep(name, File{Name: "data/issuer.secret", Purpose: "a copy of the issuer's secret", content: o.Secret, private: true})
	}
	if strings.HasPrefix(o.PublicKey, "{") {
		// A key set can hold secrets.
		keep("jwks_file", File{Name: "data/issuer.jwks.json", Purpose: "a copy of the issuer's keys", content: o.PublicKey, private: true})
	} else if o.PublicKey != "" {
		keep("public_key_file", File{Name: "issuer.pem", Purpose: "a copy of the issuer's public key", content: o.PublicKey})
	}
	if o.JWKSURL != "" {
		d.Keys = append(d.Keys, setting{"jwks_url", o.JWKSURL})
	}
	given := len(d.Keys) > 0
	if o.Authorities != "" {
		keep("ca_file", File{Name: "issuer-ca.pem", Purpose: "a copy of the authorities to trust", content: o.Authorities})
	}

	if d.Recipe != nil && !given && (d.sample != nil || d.ID == "") {
		d.Keys = append(d.Keys, setting{"secret", secretVariable})
		return nil
	}
	if d.sample == nil {
		return nil
	}
	switch algorithm := d.sample.Algorithm; {
	case algorithm == "" || strings.EqualFold(algorithm, "none"):
		return errors.New("the token is not signed, so anyone could write one; no policy accepts that")
	case strings.HasPrefix(algorithm, "HS") && o.Secret == "" && !strings.HasPrefix(o.PublicKey, "{"):
		return fmt.Errorf("the token is signed with a shared secret (%q); put that in a file, and give --secret-file", algorithm)
	case !strings.HasPrefix(algorithm, "HS") && o.Secret != "" && o.PublicKey == "" && o.JWKSURL == "":
		return fmt.Errorf("the token is signed with a private key (%q), and not with a shared secret; leave out --secret-file", algorithm)
	case !given && !strings.HasPrefix(d.ID, "http"):
		return errors.New("the token's iss is not a URL, so its keys cannot be discovered; give --jwks-url or --public-key-file")
	}
	return nil
}

// secretIsBase64 asks the sample: some libraries decode a secret, and others use it as it stands.
func (d *draft) secretIsBase64(secret string) bool {
	text := strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(strings.Join(strings.Fields(secret), ""))
	decoded, err := base64.RawStdEncoding.DecodeString(text)
	if err != nil || d.sample == nil {
		return false
	}
	key, err := token.NewKey(token.KeySpec{Secret: decoded})
	return err == nil && d.sample.SignedBy([]*token.Key{key}, verifier.Verify)
}

const hasuraUser = "https://hasura.io/jwt/claims.x-hasura-user-id"

// fit adapts the issuer, as its preset has it, to the sample.
func (d *draft) fit(usual policy.Issuer) {
	rename := func(role, expected string, others ...string) string {
		i := slices.IndexFunc(others, func(name string) bool { text, _ := d.claims().Text(name); return text != "" })
		if d.has(expected) || i < 0 || d.Recipe != nil {
			return expected
		}
		d.Claims = append(d.Claims, setting{role, others[i]})
		return others[i]
	}
	d.UserClaim = rename("user", usual.Claims.User, "sub", "user_id", "userId", "uid", "user.id", "data.user.id", "attrs.id", hasuraUser, "id", "_id", "nameid", "username", "email")
	rename("token", usual.Claims.Token, "jti", "token_id", "tokenId")
	rename("session", usual.Claims.Session, "sid", "session_id", "sessionId", "session_state")
	// Not "ver" or "v": providers use those for the version of the token's format.
	rename("version", usual.Claims.Version, "tokenVersion", "jwt_version", "session_version", "sessionVersion")
	issuedAt := rename("issued_at", usual.Claims.IssuedAt, "origIat", "orig_iat")
	const day, longest = 24 * 60 * 60 * 1000, 36500
	lifetime, _ := config.ParseDuration(d.TokenLifetime)
	if d.TokenDays = max(d.TokenDays, (lifetime.Milliseconds()+day-1)/day); d.sample == nil {
		return
	}

	if len(d.Audiences) == 0 && len(usual.Audiences) == 0 {
		d.Audiences = slices.DeleteFunc(d.claims().List(usual.AudienceClaim), func(audience string) bool { return audience == "" })
		if own := slices.DeleteFunc(slices.Clone(d.Audiences), isCommonAudience); len(own) > 0 {
			d.Audiences = own
		}
	}

	issued, _ := d.claims().Time(issuedAt)
	expires, _ := d.claims().Time("exp")
	if issued == 0 && lifetime != 0 {
		issued = expires - lifetime.Milliseconds()
	}
	if d.TokenDays = max(d.TokenDays, (expires-issued+day-1)/day); issued == 0 || expires == 0 || d.TokenDays > longest {
		d.TokenDays = 0
	}
}

// isCommonAudience knows those that Keycloak and Auth0 add to the tokens of every service.
func isCommonAudience(audience string) bool {
	return audience == "account" || strings.HasSuffix(audience, "/userinfo")
}
