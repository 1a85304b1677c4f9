# yaml-language-server: $schema=../../../team.schema.json
#
# This team has only its own users, and its own header for them.

issuers:
  - name: support
    issuer: https://support.example.com
    secret_file: jwt.secret
    max_token_lifetime: 7d
    max_session_lifetime: 30d

api_keys:
  - {name: ops, role: admin, key_file: ops.key}

forward_claims: {X-Agent: sub}

routes:
  - {prefix: /help/, auth: none}
  - {path: /logout, action: logout}
