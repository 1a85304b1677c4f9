# A drill for fastapi-users. Run it with "rescind prove drill.yaml". docs/prove.md describes the format.
#
# DRILL_USER and DRILL_BYSTANDER are two addresses that no user has. The drill creates and deletes both.
# DRILL_ADMIN and DRILL_ADMIN_PASSWORD are those of a superuser, who only logs in and acts on those two.

url: http://127.0.0.1:10000
user: ${DRILL_USER}
bystander: ${DRILL_BYSTANDER}

setup:
  request: POST /auth/jwt/login
  form: {username: "${DRILL_ADMIN}", password: "${DRILL_ADMIN_PASSWORD}"}
  take: {admin: reply.access_token}

create:
  request: POST /auth/register
  json: {email: "${user}", password: "${password}"}
  take: {id: reply.id}

delete:
  request: DELETE /users/${id}
  bearer: ${admin}

login:
  request: POST /auth/jwt/login
  form: {username: "${user}", password: "${password}"}
  take: {token: reply.access_token}

check:
  request: GET /users/me
  bearer: ${token}

events:
  - event: harmless_edit
    steps:
      request: PATCH /users/me
      bearer: ${token}
      json: {email: "${user}"}

  - event: logout
    steps:
      request: POST /auth/jwt/logout
      bearer: ${token}

  - event: password_change
    steps:
      request: PATCH /users/me
      bearer: ${token}
      json: {password: "${new_password}"}

  - event: password_reset
    steps:
      - request: POST /auth/forgot-password
        json: {email: "${user}"}
      - mail: ${user}
        take: {code: {match: '(eyJ[\w-]+\.[\w-]+\.[\w-]+)'}}
      - request: POST /auth/reset-password
        json: {token: "${code}", password: "${new_password}"}

  - event: admin_password
    steps:
      request: PATCH /users/${id}
      bearer: ${admin}
      json: {password: "${new_password}"}

  - event: disable
    steps:
      request: PATCH /users/${id}
      bearer: ${admin}
      json: {is_active: false}
    undo:
      request: PATCH /users/${id}
      bearer: ${admin}
      json: {is_active: true}

  - event: revoke_user

  - event: delete
