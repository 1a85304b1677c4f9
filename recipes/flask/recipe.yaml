application: Flask, with Flask-JWT-Extended
secret: JWT_SECRET_KEY, or else Flask's SECRET_KEY

require_claims: {type: access}
max_token_lifetime: 31d

query: SELECT id AS user_id, password_hash, NOT is_active AS banned FROM "user"
watch: {password_hash: password_change}

routes: |
  # The views in the manual of Flask-JWT-Extended. A logout ends whichever token it is sent.
  - {path: /login, auth: none}
  - {path: /refresh, token_from: [{header: Authorization}], require_claims: {type: refresh}}
  - {path: /logout, methods: [POST, DELETE], action: logout, forward: true}
  # The library has no views for these. Put in your own paths.
  - {path: /register, auth: revoked_only, on_success: {read: users}}
  - {path: /change-password, on_success: {read: users, user: caller}}
  - {path: /reset-password, auth: revoked_only, on_success: {read: users}}
  - {path: "/users/{id}", on_success: {read: users, user: path.id}}
  # Only revoked tokens are rejected. All else is left to the application.
  - {prefix: /, auth: revoked_only}

check:
  - "The library has no table and no views of its own. Put your names in the source's query, in the routes and in drill.yaml."
  - "The query's user_id must be the identity that create_access_token gets."
  - "With tokens in cookies, add {cookie: access_token_cookie} to token_from, and {cookie: refresh_token_cookie} to that of /refresh."

cannot_cover:
  - "Nothing links an access token to its refresh token. A logout ends only the tokens that it is sent, so the client must send both."
