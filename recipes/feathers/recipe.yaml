application: Feathers 5, with local authentication and feathers-authentication-management
secret: authentication.secret in Feathers' configuration

max_token_lifetime: 7d

query: SELECT id AS user_id, password FROM users
watch: {password: password_change}

routes: |
  # A login with the strategy jwt has a token in its body, and linking an OAuth account has one in the query.
  - {path: /authentication, methods: [POST], auth: optional, token_from: [{body: accessToken}]}
  - {prefix: /oauth/, auth: revoked_only, token_from: [{query: feathers_token}]}
  - {prefix: /authentication, methods: [DELETE], action: logout, forward: true}
  - {path: "/users/{id}", auth: revoked_only, on_success: {read: users, user: path.id}}
  - {path: /users, auth: revoked_only, on_success: {read: users}}
  - {prefix: /auth-management, auth: revoked_only, on_success: {read: users}}
  # socket.io sends its token inside a message, where no gateway looks. No token has this scope, so that way is closed.
  - {prefix: /socket.io/, require_scopes: [closed-by-rescind]}
  # Only revoked tokens are rejected. All else is left to the application.
  - {prefix: /, auth: revoked_only}

check:
  - "Feathers has no roles and no disabled users. If you have added such columns, add them to the source's query and watch."

cannot_cover:
  - "socket.io, whose token is inside a message. The policy closes /socket.io/. If you remove that route, revoked tokens work there."
