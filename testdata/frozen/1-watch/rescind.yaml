# The policy that the stores beside it were written under. Nothing in them expires this century.
# They hold a watch's digests, a kept token, and the history of settings that f262e8f cannot read.
listen: {grpc: "127.0.0.1:9001", http: "127.0.0.1:9002", api: "127.0.0.1:9003"}
store: {path: data}
api_keys:
  - {name: ops, role: admin, key: "${RESCIND_KEY}"}
  - {name: edge, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}
issuers:
  - name: shop
    issuer: https://id.example.com
    audiences: [api]
    secret: "${SHOP_SECRET}"
    claims: {user: [sub, act.sub], issued_at: [iat, origIat]}
    token_lifetime: 30000d
audit: {retention: 30000d}
sessions: {retention: 30000d}
logout: {token_lifetime: 30000d}
sources:
  - name: users
    type: sqlite
    path: app.db
    interval: 100ms
    query: SELECT id AS user_id, password, role, NOT active AS banned FROM users
    watch: [password, role]
routes:
  - {path: /auth/logout, action: logout}
  - {path: /auth/logout-token, action: logout_token}
  - {path: /reset, auth: none, on_success: {revoke: user, user: reply.id, keep_new_tokens: true}}
