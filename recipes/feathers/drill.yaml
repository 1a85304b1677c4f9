# A drill for Feathers. Run it with "rescind prove drill.yaml". docs/prove.md describes the format.
#
# DRILL_USER and DRILL_BYSTANDER are two addresses that no user has. The drill creates and deletes both.
# DRILL_ADMIN and DRILL_ADMIN_PASSWORD are those of a user who may change others, and who acts only on those two.

url: http://127.0.0.1:10000
user: ${DRILL_USER}
bystander: ${DRILL_BYSTANDER}

setup:
  request: POST /authentication
  json: {strategy: local, email: "${DRILL_ADMIN}", password: "${DRILL_ADMIN_PASSWORD}"}
  take: {admin: reply.accessToken}

create:
  request: POST /users
  json: {email: "${user}", password: "${password}"}
  take: {id: reply.id}

delete: {request: "DELETE /users/${id}", bearer: "${admin}"}

login:
  request: POST /authentication
  json: {strategy: local, email: "${user}", password: "${password}"}
  take: {token: reply.accessToken}

check: {request: "GET /users/${id}", bearer: "${token}"}

# Feathers has no refresh tokens. A client logs in again with its access token.
refresh:
  request: POST /authentication
  json: {strategy: jwt, accessToken: "${token}"}
  take: {token: reply.accessToken}

events:
  - event: harmless_edit
    steps: {request: "PATCH /users/${id}", bearer: "${token}", json: {email: "${user}"}}

  - event: logout
    steps: {request: DELETE /authentication, bearer: "${token}"}

  - event: password_change
    steps: {request: "PATCH /users/${id}", bearer: "${token}", json: {password: "${new_password}"}}

  # The next two need feathers-authentication-management.
  - event: password_change
    name: password change by auth-management
    steps:
      request: POST /auth-management
      bearer: ${token}
      json:
        action: passwordChange
        value: {user: {email: "${user}"}, oldPassword: "${password}", password: "${new_password}"}

  - event: password_reset
    steps:
      - request: POST /auth-management
        json: {action: sendResetPwd, value: {email: "${user}"}}
      - mail: ${user}
        take: {code: {match: '(\w+___[0-9a-f]+)'}}
      - request: POST /auth-management
        json: {action: resetPwdLong, value: {token: "${code}", password: "${new_password}"}}

  - event: admin_password
    steps: {request: "PATCH /users/${id}", bearer: "${admin}", json: {password: "${new_password}"}}

  - event: revoke_user

  - event: delete
