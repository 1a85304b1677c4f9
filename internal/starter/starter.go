// Package starter does the work of "rescind init": from an issuer's URL or one of its
// tokens, it drafts a policy, tries it, and writes it with keys and a gateway's configuration.
package starter

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/verifier"
	"github.com/rescind/rescind/shared/check"
	"github.com/rescind/rescind/shared/policy"
	"github.com/rescind/rescind/shared/token"
)

// PolicyFile is the name of the policy among a plan's files.
const PolicyFile = "rescind.yaml"

// Options are what the user says. At most one of IssuerURL and Token is set, and without App exactly one.
type Options struct {
	IssuerURL, Token string
	// App names a recipe. Database is the URL of the application's, or the path of its file.
	App, Database string

	// These replace what would be inferred. The preset "none" is none.
	Name, Preset string
	Audiences    []string

	// TokenLifetime is a duration, for tokens without an issue time.
	TokenLifetime string

	// Secret, PublicKey and Authorities are the text of files. PublicKey is PEM or a key set.
	Secret, PublicKey, JWKSURL, Authorities string

	// RevokedOnly leaves every decision but revocation to the application.
	RevokedOnly bool

	Gateway Gateway
	// Upstream is the application's host and port.
	Upstream string

	// Fetch returns an endpoint's keys. If it is nil, nothing is fetched, and no database is asked.
	Fetch func(context.Context, config.KeyEndpoint) ([]token.KeySpec, error)
}

// Plan is files that are ready to write, and what the user should know of them.
type Plan struct {
	// Files end with the policy.
	Files  []File
	Issuer policy.Issuer
	Preset string
	// Tried says how far the policy is known to work.
	Tried string
	// Limits are what such tokens cannot support, and Doubts the settings to check.
	Limits, Doubts []string
	// AtProvider are the steps to take in the identity provider.
	AtProvider []string
	// Port is the gateway's.
	Port int

	// Application is "" without a recipe. Secret says where that has its own, if the policy needs it in JWT_SECRET.
	Application, Secret string
	// DrillVariables are those that the drill reads from the environment.
	DrillVariables []string
}

// Prepare makes a plan whose policy loads, and admits the sample token if its keys can be had.
func Prepare(ctx context.Context, o Options) (*Plan, error) {
	d, err := newDraft(o)
	if err != nil {
		return nil, err
	}
	d.RevokedOnly = o.RevokedOnly
	front, err := newFront(o.Gateway, o.Upstream)
	if err != nil {
		return nil, err
	}
	d.files = append(d.files,
		File{Name: "data/admin.key", Purpose: "the key for the command line and the API", content: newKey(), private: true},
		File{Name: "data/gateway.key", Purpose: "the key for the Traefik plugin or the Envoy module", content: newKey(), private: true},
		File{Name: "data/.gitignore", content: "*\n"},
		File{Name: "rescind.schema.json", Purpose: "lets an editor check the policy", content: config.Schema},
	)

	// The first load tells what the preset expects, and the second has the sample's own claims.
	c, err := d.load()
	if err != nil {
		return nil, err
	}
	d.fit(c.Policy.Issuers[0])
	d.fitProvider(c.Policy.Issuers[0])
	if c, err = d.load(); err != nil {
		return nil, err
	}
	tried, err := d.try(ctx, o, c)
	if err != nil {
		return nil, err
	}

	plan := &Plan{Files: append(d.files, front.files(c.Policy.Routes)...), Issuer: c.Policy.Issuers[0], Preset: d.Preset, Tried: tried, Port: front.port}
	if d.Recipe != nil {
		d.addRecipe(plan)
	} else {
		plan.Limits, plan.Doubts = d.limits(plan.Issuer), d.doubts(plan.Issuer)
		if refresh := c.Refresh(d.Name); !refresh.Stopped {
			plan.Doubts = append(plan.Doubts, refresh.Detail)
		}
	}
	plan.Files = append(plan.Files, d.policy())
	if o.Database != "" && o.Fetch != nil {
		tryQuery(ctx, plan, c.Sources[0])
	}
	if d.Keycloak {
		plan.AtProvider = keycloakSteps
	}
	for _, warning := range c.Warnings {
		plan.Doubts = append(plan.Doubts, warning.Message+".")
	}
	return plan, nil
}

// addRecipe gives the plan the drill, and what the user should know of the application.
func (d *draft) addRecipe(plan *Plan) {
	r := d.Recipe
	drill := strings.Replace(r.drill, "http://127.0.0.1:10000", fmt.Sprint("http://127.0.0.1:", plan.Port), 1)
	plan.Files = append(plan.Files, File{Name: DrillFile, Purpose: `each way of ending access, for "rescind prove"`, content: drill})
	plan.Application, plan.DrillVariables = r.Application, r.variables()
	plan.Limits, plan.Doubts = r.advice(d)
	if d.lacksSecret() {
		plan.Secret = r.secret
	}
}

func newKey() string {
	return "rescind_" + rand.Text() + "\n"
}

// load reads the draft as a server would, from a folder of its own.
func (d *draft) load() (*config.Config, error) {
	dir, err := os.MkdirTemp("", "rescind-init-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	if err := Write(dir, append(d.files, d.policy())); err != nil {
		return nil, err
	}
	c, _, err := config.LoadWithoutSecrets(filepath.Join(dir, PolicyFile)) // Only secretVariable can be missing.
	if problems, ok := errors.AsType[config.Problems](err); ok {
		return nil, fmt.Errorf("that would make a bad policy: %s", problems[0].Message)
	}
	return c, err
}

// try fetches the issuer's keys, and puts the sample through the check that gateways run.
func (d *draft) try(ctx context.Context, o Options, c *config.Config) (string, error) {
	issuer := &c.Policy.Issuers[0]
	if d.Recipe != nil && d.sample != nil && !d.has(issuer.Claims.User) {
		return "", fmt.Errorf("the token has no claim %s, so it is not an access token of %s", issuer.Claims.User, d.Recipe.Application)
	}
	if d.lacksSecret() {
		return "Its secret was not given, so no token was tried.", nil
	}
	if endpoint := c.Issuers[issuer.Name].Endpoint; endpoint != (config.KeyEndpoint{}) {
		if o.Fetch == nil {
			return "Its keys were not fetched, so the policy is untried.", nil
		}
		keys, err := d.fetch(ctx, o, endpoint)
		if err != nil {
			return "", fmt.Errorf("fetching the issuer's keys: %w\nGive --jwks-url or --public-key-file if it has no OIDC discovery, or --offline to go on without them", err)
		}
		issuer.ID, issuer.Keys = d.ID, append(issuer.Keys, keys...)
		if len(issuer.Keys) == 0 {
			return "", errors.New("the issuer publishes no key that can verify a token; if it signs with a shared secret, give --secret-file")
		}
	}
	if d.sample == nil {
		return "It has keys, but no token was tried.", nil
	}

	checker := check.New(check.Hooks{Verify: verifier.Verify, Refetch: func(string) {}})
	if err := checker.SetPolicy(c.Policy); err != nil {
		return "", err
	}
	checker.SetFreshUntil(time.Now().Add(time.Hour))
	switch _, reason := checker.Inspect(o.Token, time.Now()); reason {
	case "":
		return "The policy admits the sample token.", nil
	case check.Expired:
		return "The sample token is genuine, but has expired.", nil
	case check.NotYetValid:
		if d.TokenLifetime != "" && !d.has(issuer.Claims.IssuedAt) && !d.has("nbf") {
			return "", fmt.Errorf("the token expires more than %s from now, so that is not its lifetime; take --token-lifetime from the application's settings", d.TokenLifetime)
		}
		return "The sample token is genuine, but not valid yet: check this machine's clock.", nil
	case check.BadSignature:
		return "", errors.New("the token's signature does not match the issuer's keys; check that they belong together, and that the token is whole")
	case check.WrongClaims:
		if issuer.NeedsUser && !d.has(issuer.Claims.User) {
			return "", errors.New(`this is a lightweight token, without sub, so no ban could reach it; in the client scope basic, turn on "Add to lightweight access token" for the mappers sub and auth_time`)
		}
		if len(issuer.Require) == 0 {
			return "", errors.New("the token is of a sign-in that is not complete; give another")
		}
		need := issuer.Require[0]
		if d.Recipe != nil {
			return "", fmt.Errorf("this is not an access token, which has %s %q; give one that is", need.Claim, need.Values[0])
		}
		return "", fmt.Errorf("this is not an access token, which with preset %s has %s %q; give one that is, or --preset none", d.Preset, need.Claim, need.Values[0])
	case check.WrongType:
		return "", errors.New("this is a logout or security-event token; give an access token")
	case check.WrongAudience:
		return "", fmt.Errorf("the token's %s is %q, and not one of %q", issuer.AudienceClaim, d.claims().List(issuer.AudienceClaim), issuer.Audiences)
	default:
		return "", fmt.Errorf("the policy would reject the token as %s; its ids must be single values, and its times numbers", reason)
	}
}

// fetch puts right the last slash of a URL that was typed, which must be as the issuer has it.
func (d *draft) fetch(ctx context.Context, o Options, endpoint config.KeyEndpoint) ([]token.KeySpec, error) {
	keys, err := o.Fetch(ctx, endpoint)
	if err == nil || d.sample != nil || endpoint.IssuerURL == "" {
		return keys, err
	}
	var hadSlash bool
	if endpoint.IssuerURL, hadSlash = strings.CutSuffix(d.ID, "/"); !hadSlash {
		endpoint.IssuerURL += "/"
	}
	if keys, otherErr := o.Fetch(ctx, endpoint); otherErr == nil {
		d.ID = endpoint.IssuerURL
		return keys, nil
	}
	return nil, err
}
