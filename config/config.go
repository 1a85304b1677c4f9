// Package config reads, validates and watches the policy file. The folder also holds an
// example of that file, and the gateway configurations that go with it.
package config

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"os"
	"slices"
	"time"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// Config is a valid policy file, with the files and variables that it names read in.
type Config struct {
	// Name is how this server appears among the gateways.
	Name           string
	Listen         Listeners
	Store          Store
	APIKeys        []APIKey
	ConfirmTimeout time.Duration
	Logout         Logout
	Audit          Audit
	Webhooks       []Webhook
	Sources        []Source
	// Sessions is nil unless sessions are tracked.
	Sessions *Sessions
	// Teams have files of their own. The other fields include what is in force of those.
	Teams []Team

	// Policy is what gateways run. It lacks the keys that have to be fetched.
	Policy *policy.Policy
	// Issuers holds what only the server needs of each issuer, by name.
	Issuers map[string]Issuer
	// AllowRevival is the code of a change that the operator accepts may revive tokens.
	AllowRevival string

	// Warnings are about settings that are valid, but probably not wise. Cautions are those among them
	// that would lock users out, or revoke the wrong ones.
	Warnings, Cautions Problems
	// Loaded is when the file was read.
	Loaded time.Time

	// These are of the main file alone.
	files        yamlfile.Files
	settings     *yamlfile.Settings
	lacksSecrets bool
	// team is set if this is only that team's part.
	team *Team
}

// Listeners are the server's three addresses.
type Listeners struct {
	GRPC, HTTP, API Listener
}

// Listener is one address. It is off if Address is empty, and in plain text if TLS is nil.
type Listener struct {
	Address string
	TLS     *tls.Config
}

// Load reads a policy file. Its error is a Problems, with all that is wrong. A team's file
// cannot make it fail; see Team.Problems.
func Load(path string) (*Config, error) {
	return load(newReader(path))
}

// LoadWithoutSecrets is Load for a machine that lacks variables or files which the policy names. The settings that need
// those are left unchecked, so the result must not be used to serve.
func LoadWithoutSecrets(path string) (*Config, Unchecked, error) {
	r := newReader(path)
	r.AllowMissing = true
	c, err := load(r)
	plain, secrets := r.Missing()
	for i := 0; err == nil && i < len(c.Teams); i++ {
		secrets = append(secrets, c.Teams[i].offered.unchecked...)
	}
	return c, Unchecked{Secrets: secrets, Others: plain}, err
}

// Unchecked are the settings whose variable or file is not there.
type Unchecked struct {
	// Secrets, keys and certificates have no part in the policy's version. Others may have.
	Secrets, Others Problems
}

func load(r *yamlfile.Reader) (c *Config, err error) {
	if err := r.Read(func(top value) { c = readConfig(top, r) }); err != nil {
		return nil, err
	}
	c.Warnings, c.Cautions = r.Warnings()
	c.files, c.settings, c.Loaded = r.Files, r.Settings, time.Now().Truncate(time.Millisecond)
	return c, nil
}

func readConfig(root value, r *yamlfile.Reader) *Config {
	host, _ := os.Hostname()
	top := root.Fields()
	defer top.Done()
	c := &Config{
		Name:           top.Get("name").TextOr("rescind@" + host),
		Listen:         readListeners(top.Get("listen")),
		Store:          readStore(top.Get("store")),
		ConfirmTimeout: top.Get("confirm_timeout").DurationWithin(2*time.Second, time.Millisecond, time.Minute),
		AllowRevival:   top.Get("allow_revival").TextOr(""),
		Audit:          readAudit(top.Get("audit")),
		Webhooks:       readWebhooks(top.Get("webhooks")),
		Policy:         &policy.Policy{},
		lacksSecrets:   r.AllowMissing,
	}
	if !top.Get("issuers").Present() && !top.Get("teams").Present() {
		top.Get("issuers").Fail("is missing; name at least one")
	}
	c.Policy.Issuers, c.Issuers = readIssuers(top.Get("issuers"))
	c.Teams = readTeams(top.Get("teams"), c.Policy)
	c.APIKeys = readAPIKeys(top.Get("api_keys"), c)
	c.Sources = readSources(top.Get("sources"), c)
	readRules(top, c)
	warnOfLockOut(top.Get("issuers"), c)
	c.Policy.Demands = demands(c)
	c.Policy.Version = version(*c.Policy)
	if c.Teams != nil && !root.FileHasProblems() {
		c = c.readTeamFiles(r.Files)
		warnOfUnknownIssuers(top.Get("api_keys"), c)
		warnOfTeamsHosts(top.Get("routes"), c.Policy)
	}
	return c
}

// version leaves keys out, because any reader may see it. A team's version stands for its settings.
func version(p policy.Policy) string {
	p.Issuers, p.Teams = withoutKeys(p.Issuers), slices.Clone(p.Teams)
	for i := range p.Teams {
		p.Teams[i].Routes = nil
	}
	return shortHash(p)
}

func withoutKeys(issuers []policy.Issuer) []policy.Issuer {
	issuers = slices.Clone(issuers)
	for i := range issuers {
		issuers[i].Keys = nil
	}
	return issuers
}

func encoded(plainData any) []byte {
	data, _ := json.Marshal(plainData)
	return data
}

func shortHash(plainData any) string {
	sum := sha256.Sum256(encoded(plainData))
	return hex.EncodeToString(sum[:6])
}

// NeedsRestart names the settings in which next differs, and that a running server
// cannot change.
func (c *Config) NeedsRestart(next *Config) []string {
	moved := func(a, b Listener) bool { return a.Address != b.Address || (a.TLS == nil) != (b.TLS == nil) }
	var names []string
	for name, changed := range map[string]bool{
		"name":        c.Name != next.Name,
		"listen.grpc": moved(c.Listen.GRPC, next.Listen.GRPC),
		"listen.http": moved(c.Listen.HTTP, next.Listen.HTTP),
		"listen.api":  moved(c.Listen.API, next.Listen.API),
		"store":       shortHash(c.Store.withoutCredentials()) != shortHash(next.Store.withoutCredentials()),
	} {
		if changed {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}
