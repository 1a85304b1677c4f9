# A drill for Flask-JWT-Extended. Run it with "rescind prove drill.yaml". docs/prove.md describes the format.
# The library has no views of its own, so put in your paths and fields, and remove the events that you do not have.
#
# DRILL_USER and DRILL_BYSTANDER are two addresses that no user has. The drill creates and deletes both.
# DRILL_ADMIN and DRILL_ADMIN_PASSWORD are those of an administrator, who only logs in and acts on those two.

url: http://127.0.0.1:10000
user: ${DRILL_USER}
bystander: ${DRILL_BYSTANDER}

setup:
  request: POST /login
  json: {username: "${DRILL_ADMIN}", password: "${DRILL_ADMIN_PASSWORD}"}
  take: {admin: reply.access_token}

create:
  request: POST /register
  json: {username: "${user}", password: "${password}"}
  take: {id: reply.id}

delete: {request: "DELETE /users/${id}", bearer: "${admin}"}

login:
  request: POST /login
  json: {username: "${user}", password: "${password}"}
  take: {token: reply.access_token, refresh_token: reply.refresh_token}

check: {request: GET /protected, bearer: "${token}"}

refresh:
  request: POST /refresh
  bearer: ${refresh_token}
  take: {token: reply.access_token}

events:
  - event: logout
    steps:
      - {request: DELETE /logout, bearer: "${token}"}
      - {request: DELETE /logout, bearer: "${refresh_token}"}

  - event: password_change
    steps:
      request: POST /change-password
      bearer: ${token}
      json: {old_password: "${password}", password: "${new_password}"}

  - event: password_reset
    steps:
      - request: POST /forgot-password
        json: {username: "${user}"}
      - mail: ${user}
        take: {code: {match: 'token=([\w.-]+)'}}
      - request: POST /reset-password
        json: {token: "${code}", password: "${new_password}"}

  - event: admin_password
    steps: {request: "PATCH /users/${id}", bearer: "${admin}", json: {password: "${new_password}"}}

  - event: disable
    steps: {request: "PATCH /users/${id}", bearer: "${admin}", json: {is_active: false}}
    undo: {request: "PATCH /users/${id}", bearer: "${admin}", json: {is_active: true}}

  - event: revoke_user

  - event: delete
