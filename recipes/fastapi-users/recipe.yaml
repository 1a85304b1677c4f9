application: fastapi-users, with the bearer transport and the JWT strategy
secret: the secret that JWTStrategy gets

audiences: ["fastapi-users:auth"]
token_lifetime: 1h
max_token_lifetime: 7d

query: SELECT id AS user_id, hashed_password, is_superuser, NOT is_active AS banned FROM "user"
watch: {hashed_password: password_change, is_superuser: role_change}

routes: |
  # The routers, at the prefixes in the manual of fastapi-users.
  - {path: /auth/jwt/login, auth: none}
  - {path: /auth/forgot-password, auth: none}
  - {path: /auth/jwt/logout, action: logout, forward: true}
  - {path: /auth/register, auth: revoked_only, on_success: {read: users, user: reply.id}}
  - {path: /auth/reset-password, auth: none, on_success: {read: users}}
  - {path: /users/me, on_success: {read: users, user: caller}}
  - {path: "/users/{id}", on_success: {read: users, user: path.id}}
  # Only revoked tokens are rejected. All else is left to the application.
  - {prefix: /, auth: revoked_only}

check:
  - "The tokens have no issue time. If lifetime_seconds is not 3600, give --token-lifetime."
  - "With the cookie transport, add {cookie: fastapiusersauth} to token_from."

cannot_cover:
  - "Two logins in one second get the same token, so a logout of one ends both."
  - "A login that upgrades an old password hash logs that user out once."
