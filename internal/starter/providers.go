package starter

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rescind/rescind/shared/policy"
)

// withAuthTime are the presets whose access tokens say when their user logged in.
var withAuthTime = []string{"keycloak", "cognito", "firebase", "okta"}

// ownRoutes are those of libraries that issue tokens from the application, at the paths in their manuals.
var ownRoutes = map[string][]string{
	"simplejwt": {
		"# SimpleJWT's usual views. A revoked refresh token gets nothing, and a logout reaches Django's blacklist.",
		"- {path: /api/token/, auth: none}",
		"- {path: /api/token/refresh/, token_from: [{body: refresh}], require_claims: {token_type: refresh}}",
		"- {path: /api/token/blacklist/, token_from: [{body: refresh}], action: logout, forward: true}",
	},
	"laravel": {
		"# jwt-auth's usual routes. It refreshes with the expired token, for as long as its refresh_ttl.",
		"- {path: /api/auth/login, auth: none}",
		"- {path: /api/auth/refresh, accept_expired: 14d}",
	},
}

// laravelDays covers the default refresh_ttl, through which jwt-auth keeps the first iat.
const laravelDays = 15

// fitProvider adds what only some providers need.
func (d *draft) fitProvider(usual policy.Issuer) {
	if d.Recipe != nil {
		return
	}
	d.Routes = ownRoutes[d.Preset]
	d.Logins = d.has("auth_time") || d.Preset == "keycloak" || (d.sample == nil && slices.Contains(withAuthTime, d.Preset))
	if d.Preset == "laravel" && d.TokenDays > 0 {
		d.TokenDays = max(d.TokenDays, laravelDays)
	}
	if d.Keycloak = d.Preset == "keycloak" && strings.HasPrefix(d.ID, "http") && realmPath.MatchString(d.ID) && d.UserClaim == usual.Claims.User; !d.Keycloak {
		return
	}
	secret := rand.Text() + rand.Text()
	d.files = append(d.files,
		File{Name: "data/provider.secret", Purpose: "the secret of Rescind's client in Keycloak", content: secret + "\n", private: true},
		File{Name: "data/keycloak-client.json", Purpose: "that client, to import into the realm", content: fmt.Sprintf(keycloakClient, secret), private: true},
	)
}

var realmPath = regexp.MustCompile(`/realms/[^/]+/?$`)

const keycloakClient = `{
  "ifResourceExists": "OVERWRITE",
  "clients": [{
    "clientId": "rescind",
    "description": "Ends sessions and reads events for Rescind",
    "secret": %q,
    "serviceAccountsEnabled": true,
    "standardFlowEnabled": false
  }],
  "users": [{
    "username": "service-account-rescind",
    "enabled": true,
    "serviceAccountClientId": "rescind",
    "clientRoles": {"realm-management": ["manage-users", "view-clients", "view-events"]}
  }]
}
`

var keycloakSteps = []string{
	"Realm settings, Action, Partial import: choose data/keycloak-client.json, tick both the user and the client, and import.\n" +
		"     That makes the client rescind, whose service account has manage-users, view-clients and view-events.",
	"Realm settings, Events, User events settings: turn on Save events.",
	"Realm settings, Events, Admin events settings: turn on Save events, and Include representation.",
}
