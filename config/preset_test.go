package config_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
)

type claims = lab.Claims

// Each issuer is given the tests' own keys, so that the server asks no vendor for any.
func TestPresetsReadTheirVendorsTokens(t *testing.T) {
	t.Parallel()
	// In a vendor's claims, a kind of record stands for the value that is to match it.
	vendors := []struct {
		preset, iss, audience string
		claims, impostor      claims
	}{
		{"keycloak", "https://kc.example.com/realms/a", "api", claims{"typ": "Bearer", "aud": "api", "sub": "user", "sid": "session", "jti": "token"}, claims{"typ": "ID"}},
		{"auth0", "https://a.example.com/", "api", claims{"aud": []string{"api", "userinfo"}, "sub": "user"}, claims{"aud": "web"}},
		{"okta", "https://okta.example.com/oauth2/default", "api", claims{"aud": "api", "sub": "a@example.com", "uid": "user", "jti": "token"}, claims{"aud": "web"}},
		{"entra", "https://entra.example.com/tenant/v2.0", "api", claims{"aud": "api", "sub": "pairwise", "oid": "user", "uti": "token"}, claims{"aud": "web"}},
		{"cognito", "https://cognito.example.com/pool", "web", claims{"client_id": "web", "token_use": "access", "sub": "user", "origin_jti": "session", "jti": "token"}, claims{"token_use": "id"}},
		{"supabase", "https://supabase.example.com/auth/v1", "", claims{"aud": "authenticated", "sub": "user", "session_id": "session"}, claims{"aud": nil}},
		{"firebase", "https://securetoken.google.com/shop", "", claims{"aud": "shop", "sub": "user"}, claims{"aud": "another-project"}},
		{"logto", "https://logto.example.com/oidc", "api", claims{"aud": "api", "sub": "user", "jti": "token"}, claims{"aud": "web"}},
		{"clerk", "https://clerk.example.com", "app", claims{"azp": "app", "sub": "user", "sid": "session"}, claims{"azp": "another"}},
		{"simplejwt", "", "", claims{"token_type": "access", "user_id": "user", "jti": "token"}, claims{"token_type": "refresh"}},
		{"laravel", "", "", claims{"iss": "https://shop.example.com/api/login", "sub": "user", "jti": "token"}, claims{"exp": 1}},
	}
	specs := map[string]lab.TokenSpec{"simplejwt": {Key: "old"}, "laravel": {Key: "stranger"}}
	issuers := "issuers:\n"
	for _, v := range vendors {
		settings := fmt.Sprintf("secret: %q", lab.Secrets[specs[v.preset].Key])
		if v.iss != "" {
			settings, specs[v.preset] = fmt.Sprintf("issuer: %q, public_key_file: public.pem", v.iss), lab.TokenSpec{Alg: "ES384"}
		}
		if v.audience != "" {
			settings += ", audiences: " + v.audience
		}
		issuers += fmt.Sprintf("  - {name: %s, preset: %[1]s, %s}\n", v.preset, settings)
	}
	s := local.Start(t, "issuers:\n", issuers)
	g := s.Client

	for _, v := range vendors {
		outcome := func(differences claims) string {
			spec := specs[v.preset]
			spec.Claims = claims{"iss": v.iss, "aud": nil, "sub": nil, "sid": nil, "jti": nil}
			maps.Copy(spec.Claims, v.claims)
			maps.Copy(spec.Claims, differences)
			return g.Get("/orders", spec.Sign()).Outcome()
		}
		if genuine, impostor := outcome(nil), outcome(v.impostor); genuine != "allow" || (!strings.HasPrefix(impostor, "wrong_") && impostor != "expired") {
			t.Errorf("%s: got %s and %s", v.preset, genuine, impostor)
		}
		// Each kind is looked at before the one ahead of it here.
		for _, kind := range []string{"user", "session", "token"} {
			if slices.ContainsFunc(slices.Collect(maps.Values(v.claims)), func(value any) bool { return fmt.Sprint(value) == kind }) {
				request := claims{"issuer": v.preset, "kind": kind, "value": kind}
				if kind == "user" {
					request["before"] = time.Now().Unix() - 10 // The reply to a cut-off of now waits a second.
				}
				if s.Revoke(request); outcome(nil) != kind+"_revoked" {
					t.Errorf("%s: after revoking the %s, got %s", v.preset, kind, outcome(nil))
				}
			}
		}
	}
}
