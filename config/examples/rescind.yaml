# An example policy. Only `issuers` is required; docs/policy.md describes every setting.
#
#   rescind validate config/examples/rescind.yaml
#   rescind serve --config config/examples/rescind.yaml
#
# Save the file and every gateway has it within a second. A bad file changes nothing.

listen:                  # These are the defaults. Each can take TLS.
  grpc: 127.0.0.1:9001   # Envoy's ext_authz
  http: 127.0.0.1:9002   # /check, for Envoy's HTTP mode, ForwardAuth and nginx
  api: 127.0.0.1:9003    # /v1, and the feed that the Traefik plugin follows

store:
  path: data             # Relative paths start at this file.

# Leave this out, and the first start makes an admin key and a gateway key in the data folder.
api_keys:
  - {name: ops, role: admin, key: "${RESCIND_KEY}"}
  - {name: edge, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}

issuers:
  - name: shop                       # Records are kept under this name.
    issuer: https://id.example.com   # The expected iss.
    audiences: [api]
    # Or jwks_url, jwks_file or public_key_file. With none, keys come by OIDC discovery.
    secret: "${SHOP_SECRET}"
    leeway: 30s
    # These two let records expire. Older tokens are rejected, so none outlives its record.
    max_token_lifetime: 7d
    max_session_lifetime: 30d
    claims: {user: sub, token: jti, session: sid, version: token_version, issued_at: iat}
    # If your tokens have auth_time, this keeps a refresh from escaping; docs/logins.md is the guide.
    # cut_off: logins

# Every token found in these places must pass.
token_from:
  - header: Authorization
  - cookie: session

# The upstream can trust these headers: what a client sends under their names is removed.
forward_claims:
  X-User-Id: sub
  X-User-Email: email

# What a gateway does when it has not been able to prove for this long that it is current.
stale: {after: 60s, then: deny}

# Timeouts, a device list and alerts on suspicious use; docs/sessions.md is the guide.
# sessions: {idle_timeout: 4h, absolute_timeout: 30d}

# Admit what would be rejected, and count it.
# mode: shadow

# The first match wins. A request that matches none needs a token.
routes:
  - {path: /healthz, auth: none}
  - {path: /login, auth: none}
  - {prefix: /catalog/, auth: optional}   # No token passes; a bad or revoked one does not.

  # Rescind answers these itself; docs/logout.md is the guide.
  - {path: /auth/logout, methods: [POST], action: logout}
  - {path: /users/me/logout-all-devices, methods: [POST], action: logout_all}   # Needs step-up.
  - {path: /auth/logout-token, methods: [POST], action: logout_token}           # For logging out offline.
  - {path: /auth/status, methods: [GET], action: status}
  # The application's own logout: the token is revoked, and then this one request passes.
  - {path: /legacy/logout, methods: [POST], action: logout, forward: true}
  # When the application answers this with success, the user is logged out everywhere.
  # - {path: /account/password, methods: [POST], on_success: {revoke: user, reason: password_change}}
  # A revoked user's refresh token mints nothing.
  - {path: /auth/refresh, token_from: [{body: refresh_token}], require_claims: {token_type: refresh}}
