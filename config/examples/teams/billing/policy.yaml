# yaml-language-server: $schema=../../../team.schema.json
#
# This team has users of its own, and also serves those of the shared issuer shop.

issuers:
  - name: billing
    issuer: https://billing.example.com
    secret_file: jwt.secret
    max_token_lifetime: 7d
    max_session_lifetime: 30d

api_keys:
  - {name: ops, role: admin, key_file: ops.key}

routes:
  - {path: /healthz, auth: none}
  - {path: /logout, action: logout}
  - {prefix: /ledger/, issuers: [billing]}
