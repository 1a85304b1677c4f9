# A drill for Django with SimpleJWT. Run it with "rescind prove drill.yaml". docs/prove.md describes the format.
#
# DRILL_USER and DRILL_BYSTANDER are two addresses that no user has. The drill creates and deletes both.
# DRILL_ADMIN and DRILL_ADMIN_PASSWORD are those of a superuser, who only logs in and acts on those two.
# DRILL_PATH is that of any view which answers a GET only with an access token, such as /api/orders/.

url: http://127.0.0.1:10000
user: ${DRILL_USER}
bystander: ${DRILL_BYSTANDER}

setup:
  - request: GET /admin/login/
    take: {csrf: cookie.csrftoken}
  - request: POST /admin/login/
    headers: &as_visitor {Cookie: "csrftoken=${csrf}", X-CSRFToken: "${csrf}", Referer: "${url}/"}
    form: {username: "${DRILL_ADMIN}", password: "${DRILL_ADMIN_PASSWORD}"}
    status: 302
    take: {admin: cookie.sessionid}

create:
  - request: POST /admin/auth/user/add/
    headers: &as_admin {<<: *as_visitor, Cookie: "csrftoken=${csrf}; sessionid=${admin}"}
    form: {username: "${user}", password1: "${password}", password2: "${password}"}
    status: 302
    take: {id: {match: '/auth/user/(\w+)/change/'}}
  - &save_as_active
    request: POST /admin/auth/user/${id}/change/
    headers: *as_admin
    form:
      <<: &profile {username: "${user}", email: "${user}", date_joined_0: 2020-01-01, date_joined_1: "12:00"}
      is_active: "on"
    status: 302
    # A session that has ended gets a 302 too, but to the login page.
    take: &saved {page: {match: '^(/admin/auth/user/)'}}

delete:
  request: POST /admin/auth/user/${id}/delete/
  headers: *as_admin
  form: {post: "yes"}
  status: 302
  take: *saved

login:
  request: POST /api/token/
  json: {username: "${user}", password: "${password}"}
  take: {token: reply.access, refresh_token: reply.refresh}

check:
  request: GET ${DRILL_PATH}
  bearer: ${token}

# With ROTATE_REFRESH_TOKENS, also take refresh_token: reply.refresh.
refresh:
  request: POST /api/token/refresh/
  json: {refresh: "${refresh_token}"}
  take: {token: reply.access}

events:
  - event: harmless_edit
    steps:
      <<: *save_as_active
      form: {<<: *profile, is_active: "on", first_name: Drill}

  - event: logout
    steps:
      request: POST /api/token/blacklist/
      bearer: ${token}
      json: {refresh: "${refresh_token}"}

  - event: password_change
    steps:
      - request: POST /accounts/login/
        headers: *as_visitor
        form: {username: "${user}", password: "${password}"}
        status: 302
        take: {session: cookie.sessionid}
      - request: POST /accounts/password_change/
        headers: &in_session {<<: *as_visitor, Cookie: "csrftoken=${csrf}; sessionid=${session}"}
        form: {old_password: "${password}", new_password1: "${new_password}", new_password2: "${new_password}"}
        status: 302

  - event: password_reset
    steps:
      - request: POST /accounts/password_reset/
        headers: *as_visitor
        form: {email: "${user}"}
        status: 302
      - mail: ${user}
        take: {link: {match: '(/accounts/reset/[\w-]+/[\w-]+/)'}}
      - request: GET ${link}
        status: 302
        take: {session: cookie.sessionid, page: header.Location}
      - request: POST ${page}
        headers: *in_session
        form: {new_password1: "${new_password}", new_password2: "${new_password}"}
        status: 302

  - event: admin_password
    steps:
      request: POST /admin/auth/user/${id}/password/
      headers: *as_admin
      form: {password1: "${new_password}", password2: "${new_password}"}
      status: 302
      take: {admin: cookie.sessionid}   # Django renews the administrator's session here.

  # Staff without permissions can see and change nothing.
  - event: role_change
    steps:
      <<: *save_as_active
      form: {<<: *profile, is_active: "on", is_staff: "on"}
    undo: *save_as_active

  - event: disable
    steps:
      <<: *save_as_active
      form: *profile
    undo: *save_as_active

  - event: revoke_user

  - event: delete
