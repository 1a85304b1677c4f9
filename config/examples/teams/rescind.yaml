# yaml-language-server: $schema=../../rescind.schema.json
#
# The main file of a platform with two teams. docs/teams.md shows how to run it.

listen: {grpc: 127.0.0.1:9001, http: 127.0.0.1:9002, api: 127.0.0.1:9003}

api_keys:
  - {name: ops, role: admin, key: "${RESCIND_KEY}"}
  - {name: gateway, role: gateway, key: "${RESCIND_GATEWAY_KEY}"}

issuers:
  - name: shop
    issuer: https://id.example.com
    audiences: [api]
    secret: "${SHOP_SECRET}"
    max_token_lifetime: 7d
    max_session_lifetime: 30d

# A team gets this unless its own file has forward_claims.
forward_claims: {X-User-Id: sub}

teams:
  - name: billing
    file: billing/policy.yaml
    hosts: [billing.example.com]
    shared_issuers: [shop]
  - name: support
    file: support/policy.yaml
    hosts: [support.example.com, "*.support.example.com"]
