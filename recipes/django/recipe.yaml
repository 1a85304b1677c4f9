application: Django, with SimpleJWT and its blacklist, the admin site and django.contrib.auth's views
secret: SIGNING_KEY in SIMPLE_JWT, or else Django's SECRET_KEY

preset: simplejwt
max_token_lifetime: 30d

query: SELECT id AS user_id, password, is_staff, is_superuser, NOT is_active AS banned FROM auth_user
watch: {password: password_change, is_staff: role_change, is_superuser: role_change}

routes: |
  # SimpleJWT's views. A revoked refresh token gets nothing, and a logout reaches Django's blacklist.
  - {path: /api/token/, auth: none}
  - {path: /api/token/refresh/, token_from: [{body: refresh}], require_claims: {token_type: refresh}}
  - {path: /api/token/blacklist/, token_from: [{body: refresh}], action: logout, forward: true}
  # Django's own forms answer a success with a redirect.
  - {path: /accounts/password_change/, auth: none, on_success: {read: users, statuses: [302]}}
  - {prefix: /accounts/reset/, auth: none, on_success: {read: users, statuses: [302]}}
  - {path: /admin/password_change/, auth: none, on_success: {read: users, statuses: [302]}}
  - {prefix: /admin/auth/user/, auth: none, on_success: {read: users, statuses: [302]}}
  # Only revoked tokens are rejected. All else is left to the application.
  - {prefix: /, auth: revoked_only}

check:
  - "With a user model of your own, put its table in the source's query."
  - "Give each view of your own that changes a password a route with on_success. Without one, old tokens end at the next reading."

cannot_cover:
  - "A logout ends the access token only if the request has it in Authorization. It does not end access tokens from earlier refreshes."
  - "Session cookies, such as the admin site's, are Django's own to end."
  - "A change of a user's groups or permissions logs nobody out. Django reads those for each request."
  - "A login that upgrades an old password hash logs that user out once."
