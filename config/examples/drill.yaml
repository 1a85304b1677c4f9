# A drill for an application without a recipe, with a test user who exists already. docs/prove.md describes the format.
#
#   rescind prove config/examples/drill.yaml

url: http://127.0.0.1:10000
user: ${DRILL_USER}
password: ${DRILL_PASSWORD}

login:
  request: POST /login
  json: {username: "${user}", password: "${password}"}
  take: {token: reply.access_token}

check:
  request: GET /protected
  bearer: ${token}

events:
  - event: logout
    steps:
      request: DELETE /logout
      bearer: ${token}

  - event: password_change
    steps:
      request: POST /change-password
      bearer: ${token}
      json: {old_password: "${password}", password: "${new_password}"}

  - event: disable
    name: user disabled in SQL
    within: 10s
    steps: {ask: "Disable ${user} in SQL."}
    undo: {ask: "Enable ${user} again."}

  - event: revoke_user
