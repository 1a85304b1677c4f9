# The example policy for a fleet: run any number of servers on this file. docker-compose.yml
# uses it. rescind.yaml explains the settings that the two share, and docs/fleet.md the rest.

listen: {grpc: "127.0.0.1:9001", http: "127.0.0.1:9002", api: "127.0.0.1:9003"}

store:
  url: "${REDIS_URL}"   # One server or a cluster. For Sentinel, add ?master_set=NAME.

# Every server needs the same keys, so they cannot be left to be generated.
api_keys:
  - {name: ops, role: admin, key: "${RESCIND_KEY}"}
  - {name: edge, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}

issuers:
  - name: shop
    issuer: https://id.example.com
    audiences: [api]
    secret: "${SHOP_SECRET}"
    max_token_lifetime: 7d
    max_session_lifetime: 30d

token_from: [{header: Authorization}, {cookie: session}]
forward_claims: {X-User-Id: sub, X-User-Email: email}

# After this long without Redis, good tokens get 503. Revoked ones get 401 throughout.
stale: {after: 60s, then: deny}

routes:
  - {path: /healthz, auth: none}
  - {path: /login, auth: none}
  - {prefix: /catalog/, auth: optional, stale: allow}   # Browsing goes on through an outage.
  - {path: /auth/logout, action: logout}
  - {path: /users/me/logout-all-devices, action: logout_all}
  - {path: /auth/logout-token, action: logout_token}
  - {path: /auth/status, action: status}
  - {path: /legacy/logout, action: logout, forward: true}
  - {path: /auth/refresh, token_from: [{body: refresh_token}], require_claims: {token_type: refresh}}
