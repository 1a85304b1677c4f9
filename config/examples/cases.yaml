# Test cases for rescind.yaml. They need no server, gateway or secret.
#
#   rescind test config/examples/cases.yaml --config config/examples/rescind.yaml

cases:
  - name: the health check needs no token
    request: GET /healthz
    expect: allow

  - name: orders need a token
    request: GET /orders
    expect: missing

  - name: a password change ends an old token
    claims: {sub: alice, iat: 2h ago}
    revocations: [{kind: user, value: alice}]
    request: GET /orders
    expect: user_revoked

  - name: the next login works
    claims: {sub: alice, iat: now}
    revocations: [{kind: user, value: alice}]
    request: GET /orders
    expect: allow
