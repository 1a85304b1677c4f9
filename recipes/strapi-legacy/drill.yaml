# A drill for Strapi in its legacy mode. Run it with "rescind prove drill.yaml". docs/prove.md describes the format.
#
# DRILL_USER and DRILL_BYSTANDER are two addresses that no user has. The drill creates and deletes both.
# DRILL_ADMIN and DRILL_ADMIN_PASSWORD are those of an account of the admin panel, which acts only on those two.

url: http://127.0.0.1:10000
user: ${DRILL_USER}
bystander: ${DRILL_BYSTANDER}

setup:
  request: POST /admin/login
  json: {email: "${DRILL_ADMIN}", password: "${DRILL_ADMIN_PASSWORD}"}
  take: {admin: reply.data.token}

create:
  request: POST /api/auth/local/register
  json: {username: "${user}", email: "${user}", password: "${password}"}
  take: {id: reply.user.documentId}

delete:
  request: DELETE /content-manager/collection-types/plugin::users-permissions.user/${id}
  bearer: ${admin}

login:
  request: POST /api/auth/local
  json: {identifier: "${user}", password: "${password}"}
  take: {token: reply.jwt}

check: {request: GET /api/users/me, bearer: "${token}"}

events:
  - event: harmless_edit
    steps: &edit
      request: PUT /content-manager/collection-types/plugin::users-permissions.user/${id}
      bearer: ${admin}
      json: {confirmed: true}

  - event: logout
    steps: {request: POST /api/auth/logout, bearer: "${token}"}

  - event: password_change
    steps:
      request: POST /api/auth/change-password
      bearer: ${token}
      json: {currentPassword: "${password}", password: "${new_password}", passwordConfirmation: "${new_password}"}
      take: {token: reply.jwt}

  - event: password_reset
    steps:
      - request: POST /api/auth/forgot-password
        json: {email: "${user}"}
      - mail: ${user}
        take: {code: {match: 'code=([0-9a-f]+)'}}
      - request: POST /api/auth/reset-password
        json: {code: "${code}", password: "${new_password}", passwordConfirmation: "${new_password}"}
        take: {token: reply.jwt}

  - event: admin_password
    steps: {<<: *edit, json: {password: "${new_password}"}}

  - event: disable
    steps: {<<: *edit, json: {blocked: true}}
    undo: {<<: *edit, json: {blocked: false}}

  - event: revoke_user

  - event: delete
