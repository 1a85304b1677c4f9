package config

import (
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/internal/yamlfile"
)

// APIKey lets its holder use the API.
type APIKey struct {
	Name string
	Role Role
	Key  string
}

// Role says what an API key may do.
type Role string

// The roles.
const (
	RoleAdmin   Role = "admin"   // Everything.
	RoleWriter  Role = "writer"  // Revoke and read.
	RoleReader  Role = "reader"  // Read.
	RoleGateway Role = "gateway" // Follow the feed.
)

var keyPattern = regexp.MustCompile(`^[!-~]+$`)

func readAPIKeys(v value) []APIKey {
	var keys []APIKey
	for _, item := range v.Items() {
		f := item.Fields()
		name, role, secret := f.Get("name"), f.Get("role"), secretOf(f, "key")
		key := APIKey{Name: readName(name), Role: yamlfile.OneOf(role, "", RoleAdmin, RoleWriter, RoleReader, RoleGateway), Key: strings.TrimSpace(secret.text)}
		if !role.Present() {
			role.Fail("is missing")
		}
		switch {
		case !secret.Present():
			secret.Fail("is missing; give key or key_file")
		case !keyPattern.MatchString(key.Key):
			secret.Fail("must be printable ASCII without spaces")
		case slices.ContainsFunc(keys, func(k APIKey) bool { return k.Key == key.Key }):
			secret.Fail("is the same as an earlier key")
		case len(key.Key) < 16:
			secret.Warn("is short enough to guess; make one with: openssl rand -hex 32")
		}
		if slices.ContainsFunc(keys, func(k APIKey) bool { return k.Name == key.Name }) {
			name.Fail("%q names an earlier key too", key.Name)
		}
		f.Done()
		keys = append(keys, key)
	}
	return keys
}
