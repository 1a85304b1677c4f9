# The policy that cases.yaml runs against. The tests make the keys and play the providers.

listen: {grpc: "127.0.0.1:9001", http: "127.0.0.1:9002", api: "127.0.0.1:9003"}

api_keys:
  - {name: ops, role: admin, key: "${RESCIND_KEY}"}
  - {name: edge, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}

issuers:
  - name: shop
    issuer: [https://id.example.com, "https://sts.example.com/"]
    audiences: [api]
    secret: ["${SHOP_SECRET}", "${OLD_SHOP_SECRET}"]
    public_key_file: public.pem
    leeway: 30s
    max_token_lifetime: 7d
    max_session_lifetime: 30d
    strip_user_prefix: "user:"
    claims: {user: [sub, act.sub]}

  # No iss, no lifetime, and claims of its own.
  - name: legacy
    secret_base64: "${LEGACY_SECRET}"
    claims: {user: "https://example.com/account.id", version: meta.version}

  - {name: staff, issuer: "https://staff.example.com", public_key_file: public.pem}
  - {name: doomed, issuer: "https://doomed.example.com", public_key_file: public.pem}

  # Tokens without iat, and with one jti for all logins.
  - name: undated
    issuer: https://undated.example.com
    public_key_file: public.pem
    claims: {issued_at: [iat, origIat], token: none}
    token_lifetime: [{claims: {type: refresh}, lifetime: 1d}, {claims: {type: access}, lifetime: 1h}]

  # Two tables of users under one key.
  - {name: buyers, issuer: "https://market.example.com", public_key_file: public.pem, require_claims: {prv: A}}
  - {name: sellers, issuer: "https://market.example.com", public_key_file: public.pem, require_claims: {prv: B}}

  - {name: rotating, issuer: "${PROVIDER}/rotating", audiences: [api]}
  - {name: flaky, issuer: "${PROVIDER}/flaky", audiences: [api], jwks_refresh: 1s}

token_from:
  - {header: Authorization}
  - {header: X-Auth-Token}
  - {cookie: session}
  - {query: access_token}
  - {cookie: sb-x-auth-token, field: access_token}
  - {header: Sec-WebSocket-Protocol}
  - {cookie: [jwt_hp, jwt_s]}

forward_claims: {X-User-Id: sub, X-User-Email: email, X-Role: role}   # No gateway's configuration names X-Role.

logout: {cookies: [session]}

cors: {origins: ["https://app.example.com"]}

routes:
  - {path: /healthz, auth: none}
  - {prefix: /catalog/, auth: optional}
  - {path: /status, methods: [GET], hosts: [status.example.com, "*.status.example.com"], auth: none}
  - {prefix: /staff/, issuers: [staff]}
  - {path: /site/private}
  - {prefix: /site/, auth: none}
  - {path: /auth/logout, action: logout}
  - {path: /users/me/logout-all-devices, action: logout_all}
  - {path: /auth/status, action: status}
  - {path: /legacy/logout, action: logout, forward: true}
  - {prefix: /billing/, step_up: true}
  - {prefix: /old/, auth: revoked_only}
  - {path: "/projects/{id}/badge", auth: none}
  - {path: "/sub/{token}/info", token_from: [{path: token}]}
  - {prefix: /api/, require_claims: {role: staff}}
  - {prefix: /scoped/, require_scopes: ["orders:read", "orders:write"]}
  - {prefix: /soap/, error_body: {content_type: text/xml, text: "<fault code='{status}'>{reason}</fault>"}}
