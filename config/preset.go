package config

import (
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/rescind/rescind/internal/yamlfile"
	"github.com/rescind/rescind/shared/policy"
)

// A preset holds the defaults for one kind of issuer. The issuer's own settings win.
type preset struct {
	name          string
	claims        policy.ClaimNames
	audienceClaim string
	// accessTokens tells access tokens from others that share their keys.
	accessTokens []policy.Requirement
	// refused are states in which the provider's own libraries do not count a user as signed in.
	refused []policy.Requirement
	// addressClaim holds the user's address in tokens that have no email.
	addressClaim string
	// returnParameter is the provider's name for post_logout_redirect_uri.
	returnParameter string
	// These get the issuer setting.
	audiences func(id string) []string
	jwksURL   func(id string) string
	fault     func(id string) string
}

func claimIs(claim string, values ...string) []policy.Requirement {
	return []policy.Requirement{{Claim: claim, Values: values}}
}

func wellKnownKeys(id string) string {
	return strings.TrimSuffix(id, "/") + "/.well-known/jwks.json"
}

func faultIf(wrong func(id string) bool, fault string) func(string) string {
	return func(id string) string {
		if id != "" && wrong(id) {
			return fault
		}
		return ""
	}
}

var presets = map[string]preset{
	"keycloak": {accessTokens: claimIs("typ", "Bearer", "DPoP")},
	"auth0":    {fault: faultIf(func(id string) bool { return !strings.HasSuffix(id, "/") }, "must end in /, as Auth0's tokens have it")},
	"okta":     {claims: policy.ClaimNames{User: "uid"}, addressClaim: "sub"},
	"entra": {claims: policy.ClaimNames{User: "oid", Token: "uti"}, fault: faultIf(func(id string) bool {
		return slices.ContainsFunc([]string{"/common", "/organizations", "/consumers", "{tenantid}"}, func(part string) bool { return strings.Contains(id, part) })
	}, "must name one tenant by its id; add an issuer for each")},
	"cognito":  {claims: policy.ClaimNames{Session: "origin_jti"}, audienceClaim: "client_id", accessTokens: claimIs("token_use", "access"), returnParameter: "logout_uri"},
	"supabase": {claims: policy.ClaimNames{Session: "session_id"}, audiences: func(string) []string { return []string{"authenticated"} }, jwksURL: wellKnownKeys},
	// All of Firebase's projects share one set of keys, so it is the issuer and the audience that keep them apart.
	"firebase": {
		audiences: func(id string) []string { return []string{path.Base(id)} },
		jwksURL: func(string) string {
			return "https://www.googleapis.com/robot/v1/metadata/x509/securetoken@system.gserviceaccount.com"
		},
		fault: func(id string) string {
			if project, found := strings.CutPrefix(id, "https://securetoken.google.com/"); !found || project == "" {
				return "must be https://securetoken.google.com/ and then the project's id"
			}
			return ""
		},
	},
	"logto":     {},
	"clerk":     {audienceClaim: "azp", refused: claimIs("sts", "pending"), jwksURL: wellKnownKeys},
	"simplejwt": {claims: policy.ClaimNames{User: "user_id"}, accessTokens: claimIs("token_type", "access")},
	"laravel":   {fault: faultIf(func(string) bool { return true }, "must be left out: Laravel's iss is the URL of whichever request issued the token")},
}

// readPreset returns the empty preset if there is none.
func readPreset(f *fields, ids []value) preset {
	name := yamlfile.OneOf(f.Get("preset"), "", slices.Sorted(maps.Keys(presets))...)
	p := presets[name]
	p.name = name
	if ids == nil {
		ids = []value{f.Get("issuer")}
	}
	for _, id := range ids {
		if p.fault != nil && p.fault(id.TextOr("")) != "" {
			id.Fail("%s", p.fault(id.TextOr("")))
		}
	}
	return p
}
