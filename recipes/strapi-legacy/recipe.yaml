application: Strapi 5, with jwtManagement set to legacy-support, or not set
secret: JWT_SECRET in Strapi's .env

claims: {user: id}
max_token_lifetime: 31d

query: >-
  SELECT u.id AS user_id, u.password, l.role_id, u.blocked AS banned
  FROM up_users u JOIN up_users_role_lnk l ON l.user_id = u.id
watch: {password: password_change, role_id: role_change}

routes: |
  - {path: /api/auth/local, auth: none}
  - {path: /api/auth/forgot-password, auth: none}
  # Strapi has no logout in this mode, so Rescind answers it.
  - {path: /api/auth/logout, action: logout}
  - {path: /api/auth/local/register, auth: revoked_only, on_success: {read: users, user: reply.user.id}}
  # The replies to these two log the user in.
  - {path: /api/auth/change-password, on_success: {read: users, user: caller, keep_new_tokens: true}}
  - {path: /api/auth/reset-password, auth: none, on_success: {read: users, user: reply.user.id, keep_new_tokens: true}}
  - {path: "/api/users/{id}", auth: revoked_only, on_success: {read: users, user: path.id}}
  - {prefix: "/content-manager/collection-types/plugin::users-permissions.user", auth: none, on_success: {read: users}}
  # Where users' tokens count, only revoked ones are rejected. Visitors and API tokens are left to Strapi.
  - {prefix: /api, auth: revoked_only}
  - {prefix: /graphql, auth: revoked_only}
  # The rest is the admin panel. Its tokens look like those of users, and have ids of their own.
  - {prefix: /, auth: none}

check:
  - "Tokens are checked only below /api and /graphql. If you have changed those prefixes, change the routes."

cannot_cover:
  - "A logout that only forgets the token. Your front end must call POST /api/auth/logout."
  - "Two logins in one second get the same token, so a logout of one ends both."
  - "The admin panel's own accounts, and API tokens."
  - "A password change by GraphQL ends old tokens only at the next reading, and the token in its reply too."
