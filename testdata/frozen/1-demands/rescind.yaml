# The policy that the stores beside it were written under. Nothing in them expires this century.
# It has settings that the first release cannot read, so the stores hold demands.
listen: {grpc: "127.0.0.1:9001", http: "127.0.0.1:9002", api: "127.0.0.1:9003"}
store: {path: data}
api_keys:
  - {name: ops, role: admin, key: "${RESCIND_KEY}"}
  - {name: edge, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}
issuers:
  - name: shop
    issuer: ["https://id.example.com", "https://sts.example.com/"]
    audiences: [api]
    secret: ["${SHOP_SECRET}", "${OLD_SHOP_SECRET}"]
    cut_off: logins
    provider:
      user: {url: "http://127.0.0.1:8080/users/{user}/logout"}
token_from:
  - {header: Authorization}
  - {cookie: auth, field: access_token}
audit: {retention: 30000d}
sessions: {retention: 30000d}
logout: {token_lifetime: 30000d, per_hour: 100}
routes:
  - {path: /auth/logout, action: logout}
  - {path: /auth/logout-token, action: logout_token}
  - {path: /auth/refresh, accept_expired: 1h}
  - {path: "/users/{id}/password", on_success: {revoke: user, reason: password_change}}
  - {prefix: /old/, auth: revoked_only}
  - {prefix: /scoped/, require_scopes: ["orders:read"], error_body: {content_type: text/plain, text: "{reason}"}}
