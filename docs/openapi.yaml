openapi: 3.0.3
info:
  title: Rescind
  version: "1"
  description: |
    The routes of the API listener. An `admin` key may call them all; `x-roles` names the roles that may call each.
    A key that is limited to issuers sees and changes only those: it gets 403 for another issuer, and 404 for another's record or write.
    Unknown query parameters are refused. Answers can gain fields in a later release.
  license: {name: MIT}
servers:
  - url: http://127.0.0.1:9003
security:
  - apiKey: []
tags:
  - {name: Revocations}
  - {name: Users}
  - {name: Inspection}
  - {name: Backup}
  - {name: OAuth, description: For services that are not behind a gateway.}
  - {name: Sources}
  - {name: Feed, description: "For the Traefik plugin. The messages carry their own format version, and are not meant for other clients."}
  - {name: Server}

paths:
  /v1/revocations:
    post:
      operationId: revoke
      tags: [Revocations]
      summary: Revoke tokens
      description: A later revocation can only make a record stricter, so repeating one is harmless.
      x-roles: [admin, writer]
      parameters:
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/requestId"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/RevocationRequest"}
            example: {kind: user, value: "42", reason: password_change, metadata: {ticket: T-1}}
      responses:
        "200": {$ref: "#/components/responses/Confirmed"}
        "202": {$ref: "#/components/responses/Stored"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listRevocations
      tags: [Revocations]
      summary: List records, by default in the order of their ids
      x-roles: [admin, writer, reader]
      parameters:
        - {name: kind, in: query, schema: {$ref: "#/components/schemas/Kind"}}
        - {name: issuer, in: query, schema: {type: string}, description: An issuer's name.}
        - {name: value, in: query, schema: {type: string}}
        - {name: reason, in: query, schema: {$ref: "#/components/schemas/Reason"}}
        - {name: lifted, in: query, schema: {type: boolean, default: false}, description: Lifted records in place of those in force.}
        - {name: provider, in: query, schema: {$ref: "#/components/schemas/ProviderState"}, description: Records whose call to the identity provider is in this state.}
        - {name: newest, in: query, schema: {type: boolean, default: false}, description: "The latest first, with a total. Each page then reads every record."}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [revocations, next]
                properties:
                  revocations: {type: array, items: {$ref: "#/components/schemas/Revocation"}}
                  next: {$ref: "#/components/schemas/Next"}
                  total: {type: integer, description: "With `newest`, how many records match."}
        default: {$ref: "#/components/responses/Error"}

  /v1/revocations/{id}:
    delete:
      operationId: lift
      tags: [Revocations]
      summary: Lift a record
      x-roles: [admin]
      parameters:
        - {name: id, in: path, required: true, schema: {$ref: "#/components/schemas/RecordId"}}
        - {name: note, in: query, schema: {type: string}, description: Kept in the audit trail.}
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/requestId"
      responses:
        "200": {$ref: "#/components/responses/Confirmed"}
        "202": {$ref: "#/components/responses/Stored"}
        default: {$ref: "#/components/responses/Error"}

  /v1/undo:
    post:
      operationId: undo
      tags: [Revocations]
      summary: Put back what a revocation, a lift or an import has changed
      description: An import is undone a batch at a time. Call again with `next` as the `cursor`, until that is empty.
      x-roles: [admin]
      parameters:
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/requestId"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [write]
              additionalProperties: false
              properties:
                write: {$ref: "#/components/schemas/WriteId"}
                note: {type: string, description: Kept in the audit trail.}
                cursor: {type: string}
      responses:
        "200": {$ref: "#/components/responses/Undone"}
        "202": {$ref: "#/components/responses/Undone"}
        default: {$ref: "#/components/responses/Error"}

  /v1/signing-keys:
    get:
      operationId: listSigningKeys
      tags: [Inspection]
      summary: List each issuer's keys
      x-roles: [admin, writer, reader]
      responses:
        "200": {$ref: "#/components/responses/SigningKeys"}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: refreshSigningKeys
      tags: [Inspection]
      summary: Fetch each issuer's published keys now, and list them
      x-roles: [admin, writer]
      responses:
        "200": {$ref: "#/components/responses/SigningKeys"}
        default: {$ref: "#/components/responses/Error"}

  /v1/users/{id}:
    get:
      operationId: getUser
      tags: [Users]
      summary: Get what is in force against a user
      description: An unknown user has nothing in force.
      x-roles: [admin, writer, reader]
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
        - {name: by, in: query, schema: {type: string}, description: "The claim that `id` is of, such as `email`."}
        - $ref: "#/components/parameters/issuer"
      responses:
        "200":
          description: The user's cut-off, version and ban.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/User"}
        default: {$ref: "#/components/responses/Error"}

  /v1/sessions:
    get:
      operationId: listSessions
      tags: [Users]
      summary: List a user's devices
      x-roles: [admin, writer, reader]
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/issuer"
      responses:
        "200":
          description: The sessions that gateways have seen.
          content:
            application/json:
              schema:
                type: object
                required: [tracking, sessions]
                properties:
                  tracking: {type: boolean, description: False unless the policy has `sessions`.}
                  sessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
        default: {$ref: "#/components/responses/Error"}

  /v1/sessions/{id}:
    delete:
      operationId: endSession
      tags: [Users]
      summary: End one of a user's sessions
      x-roles: [admin, writer]
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}, description: As `GET /v1/sessions` gives it.}
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/issuer"
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/requestId"
      responses:
        "200": {$ref: "#/components/responses/Confirmed"}
        "202": {$ref: "#/components/responses/Stored"}
        default: {$ref: "#/components/responses/Error"}

  /v1/logout-tokens:
    post:
      operationId: mintLogoutToken
      tags: [Users]
      summary: Mint a token with which a device can end its session later
      x-roles: [admin, writer]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: Give either `token` or `session`.
              additionalProperties: false
              properties:
                token: {type: string, description: A whole JWT.}
                session: {$ref: "#/components/schemas/Text"}
                user: {$ref: "#/components/schemas/Text"}
                issuer: {type: string}
      responses:
        "200":
          description: A token that works once.
          content:
            application/json:
              schema:
                type: object
                required: [logout_token, expires_at]
                properties:
                  logout_token: {type: string}
                  expires_at: {type: string, format: date-time}
        default: {$ref: "#/components/responses/Error"}

  /v1/explain:
    post:
      operationId: explain
      tags: [Inspection]
      summary: Say why a request would be admitted or rejected
      description: It runs the same check as a gateway, and changes nothing.
      x-roles: [admin, writer, reader]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                token: {type: string, description: A whole JWT. It is put where the route looks first.}
                method: {type: string, example: GET}
                host: {type: string}
                path: {type: string, example: /orders, description: A path or a whole URL.}
                headers: {type: object, additionalProperties: {type: string}}
      responses:
        "200":
          description: The verdict, and the steps that led to it.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Explanation"}
        default: {$ref: "#/components/responses/Error"}

  /v1/audit:
    get:
      operationId: searchAudit
      tags: [Inspection]
      summary: Search the audit trail, newest first
      x-roles: [admin, writer, reader]
      parameters:
        - {name: event, in: query, schema: {$ref: "#/components/schemas/EventType"}}
        - {name: user, in: query, schema: {type: string}, description: An id or a pseudonym.}
        - {name: actor, in: query, schema: {type: string}}
        - {name: reason, in: query, schema: {type: string}}
        - {name: risk, in: query, schema: {$ref: "#/components/schemas/Risk"}}
        - {name: issuer, in: query, schema: {type: string}}
        - {name: record, in: query, schema: {$ref: "#/components/schemas/RecordId"}}
        - {name: request_id, in: query, schema: {type: string}}
        - {name: since, in: query, schema: {type: string}, description: "A time, or a duration such as `7d` that counts back from now."}
        - {name: until, in: query, schema: {type: string}, description: As for `since`.}
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [events, next]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Error"}

  /v1/gateways:
    get:
      operationId: listGateways
      tags: [Inspection]
      summary: List the fleet
      x-roles: [admin, writer, reader]
      parameters:
        - {name: position, in: query, schema: {type: string}, description: "A receipt's position, to learn which gateways have that write."}
        - {name: record, in: query, schema: {$ref: "#/components/schemas/RecordId"}, description: "With `position`, the receipt's id, to learn what it has hit. That is known for two minutes."}
      responses:
        "200":
          description: The gateways, by name.
          content:
            application/json:
              schema:
                type: object
                required: [gateways]
                properties:
                  gateways: {type: array, items: {$ref: "#/components/schemas/Gateway"}}
                  confirmed: {type: boolean, description: "With `position`, whether the whole fleet has the write."}
                  reach:
                    type: object
                    required: [matched]
                    properties:
                      matched: {$ref: "#/components/schemas/Matched"}
                      hint: {$ref: "#/components/schemas/Hint"}
        default: {$ref: "#/components/responses/Error"}

  /v1/gateways/{name}:
    delete:
      operationId: forgetGateway
      tags: [Inspection]
      summary: Stop waiting for a silent gateway that is known to be dead
      description: If it is not dead, it admits tokens whose revocations are confirmed, until its lease ends or it is heard from again.
      x-roles: [admin]
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}, description: "Its name or its id. Of several with that name, those that answer stay."}
        - {name: note, in: query, schema: {type: string}, description: "Why, for the audit trail."}
      responses:
        "200":
          description: No server waits for it any longer.
          content:
            application/json:
              schema:
                type: object
                required: [forgotten, lease_until]
                properties:
                  forgotten: {type: integer}
                  lease_until: {type: string, format: date-time}
        default: {$ref: "#/components/responses/Error"}

  /v1/stats:
    get:
      operationId: getStats
      tags: [Inspection]
      summary: Count the fleet's verdicts of the last hour
      x-roles: [admin, writer, reader]
      responses:
        "200":
          description: Points, oldest first, since this server started. The last is still growing.
          content:
            application/json:
              schema:
                type: object
                required: [step_seconds, points]
                properties:
                  step_seconds: {type: integer}
                  points: {type: array, items: {$ref: "#/components/schemas/Point"}}
        default: {$ref: "#/components/responses/Error"}

  /v1/sources:
    get:
      operationId: listSources
      tags: [Sources]
      summary: Get the health of each source, as this server has seen it since it started
      x-roles: [admin, writer, reader]
      responses:
        "200":
          description: The sources, by name.
          content:
            application/json:
              schema:
                type: object
                required: [sources]
                properties:
                  sources: {type: array, items: {$ref: "#/components/schemas/Source"}}
        default: {$ref: "#/components/responses/Error"}

  /hooks/{name}:
    post:
      operationId: deliver
      tags: [Sources]
      summary: Deliver an event to a source
      description: The source's type decides the body, the proof of who sent it, and the form of the answer. It takes no API key.
      security: []
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}, description: A source in the policy.}
      requestBody: &delivery
        required: true
        description: At most 256 KiB.
        content:
          application/json: {}
          application/secevent+jwt: {}
          application/x-www-form-urlencoded: {}
      responses: &delivered
        "200": {description: An OIDC back-channel logout is stored.}
        "202": {description: A security event is stored.}
        "204": {description: Any other delivery is stored.}
        default:
          description: 4xx if sending it again will not help, and 503 if it will.
          content:
            application/json:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Error"
                  - $ref: "#/components/schemas/OAuthError"
                  - type: object
                    description: As in RFC 8935.
                    required: [err, description]
                    properties:
                      err: {type: string}
                      description: {type: string}

  /hooks/{issuer}/{name}:
    post:
      operationId: deliverToTeam
      tags: [Sources]
      summary: Deliver an event to a source in a team's file
      security: []
      parameters:
        - {name: issuer, in: path, required: true, schema: {type: string}, description: The source's issuer.}
        - {name: name, in: path, required: true, schema: {type: string}, description: The source's name in the team's file.}
      requestBody: *delivery
      responses: *delivered

  /v1/export:
    get:
      operationId: export
      tags: [Backup]
      summary: Read a page of whole records, lifted ones too
      x-roles: [admin, writer, reader]
      parameters:
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Up to 1,000 records. The first page has the terms.
          content:
            application/json:
              schema:
                type: object
                required: [records, next]
                properties:
                  terms: {$ref: "#/components/schemas/Terms"}
                  records: {type: array, nullable: true, items: {$ref: "#/components/schemas/StoredRecord"}}
                  next: {$ref: "#/components/schemas/Next"}
        default: {$ref: "#/components/responses/Error"}

  /v1/import:
    post:
      operationId: import
      tags: [Backup]
      summary: Merge a batch of records or rows
      x-roles: [admin]
      parameters:
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/requestId"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/ImportBatch"}
      responses:
        "200":
          description: The good entries are stored and confirmed, or it was a dry run.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ImportResult"}
        "202":
          description: The good entries are stored, and not yet confirmed.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/ImportResult"}
        default: {$ref: "#/components/responses/Error"}

  /v1/oauth/revoke:
    post:
      operationId: oauthRevoke
      tags: [OAuth]
      summary: Revoke a token, as in RFC 7009
      x-roles: [admin, writer]
      security: [{apiKey: []}, {client: []}]
      requestBody: {$ref: "#/components/requestBodies/OAuthToken"}
      responses:
        "200":
          description: The revocation is stored, or the token was not genuine.
          content:
            application/json:
              schema: {type: object}
        "503": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/OAuthError"}

  /v1/oauth/introspect:
    post:
      operationId: oauthIntrospect
      tags: [OAuth]
      summary: Ask whether a token is active, as in RFC 7662
      x-roles: [admin, writer, reader]
      security: [{apiKey: []}, {client: []}]
      requestBody: {$ref: "#/components/requestBodies/OAuthToken"}
      responses:
        "200":
          description: Only an active token has more than `active`.
          content:
            application/json:
              schema:
                type: object
                required: [active]
                properties:
                  cnf: {type: object, additionalProperties: true, description: "What the token is bound to. To check the proof is the caller's job."}
                  active: {type: boolean}
                  token_type: {type: string}
                  sub: {type: string}
                  iss: {type: string}
                  jti: {type: string}
                  aud: {type: array, items: {type: string}}
                  scope: {type: string}
                  client_id: {type: string}
                  username: {type: string}
                  exp: {type: integer, format: int64}
                  iat: {type: integer, format: int64}
                  nbf: {type: integer, format: int64}
        "503": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/OAuthError"}

  /v1/feed:
    post:
      operationId: poll
      tags: [Feed]
      summary: Wait for what comes after a cursor, and acknowledge what came before
      x-roles: [admin, gateway]
      requestBody: {$ref: "#/components/requestBodies/FeedMessage"}
      responses:
        "200": {$ref: "#/components/responses/FeedMessage"}
        default: {$ref: "#/components/responses/Error"}

  /v1/feed/keys:
    post:
      operationId: refetchKeys
      tags: [Feed]
      summary: Have an issuer's keys fetched again
      x-roles: [admin, gateway]
      requestBody: {$ref: "#/components/requestBodies/FeedMessage"}
      responses:
        "200": {$ref: "#/components/responses/FeedMessage"}
        default: {$ref: "#/components/responses/Error"}

  /v1/feed/action:
    post:
      operationId: performAction
      tags: [Feed]
      summary: Carry out a route's action, such as a logout
      x-roles: [admin, gateway]
      requestBody: {$ref: "#/components/requestBodies/FeedMessage"}
      responses:
        "200": {$ref: "#/components/responses/FeedMessage"}
        default: {$ref: "#/components/responses/Error"}

  /v1/whoami:
    get:
      operationId: whoami
      tags: [Server]
      summary: Name the key that the request came with
      x-roles: [admin, writer, reader, gateway]
      responses:
        "200":
          description: The key's name and role.
          content:
            application/json:
              schema:
                type: object
                required: [name, role]
                properties:
                  name: {type: string}
                  role: {type: string, enum: [admin, writer, reader, gateway]}
                  issuers: {type: array, items: {type: string}, description: Set if the key is limited to these.}
                  team: {type: string, description: Set if the key is from that team's file.}
        default: {$ref: "#/components/responses/Error"}

  /v1/status:
    get:
      operationId: getStatus
      tags: [Server]
      summary: Get this server's state, keys and last reload
      x-roles: [admin, writer, reader]
      responses:
        "200":
          description: The server's account of itself.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        default: {$ref: "#/components/responses/Error"}

  /healthz:
    get:
      operationId: alive
      tags: [Server]
      summary: Ask whether the process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}

  /readyz:
    get:
      operationId: ready
      tags: [Server]
      summary: Ask whether the list is loaded
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Error"}

  /metrics:
    get:
      operationId: metrics
      tags: [Server]
      summary: Read the metrics
      security: []
      responses:
        "200":
          description: Prometheus's text format.
          content:
            text/plain:
              schema: {type: string}

  /console/:
    get:
      operationId: console
      tags: [Server]
      summary: Open the web console
      description: Its scripts and styles are below this path.
      security: []
      responses:
        "200":
          description: The page.
          content:
            text/html: {}

  /:
    get:
      operationId: home
      tags: [Server]
      summary: Go to the web console
      security: []
      responses:
        "302":
          description: A redirect.
          headers:
            Location: {required: true, schema: {type: string}}

components:
  securitySchemes:
    apiKey: {type: http, scheme: bearer, description: A key from the policy's `api_keys`.}
    client: {type: http, scheme: basic, description: "Any client id, with an API key as its secret."}

  parameters:
    wait: {name: wait, in: query, schema: {type: boolean, default: true}, description: "With false, only the store is waited for."}
    requestId: {name: X-Request-Id, in: header, schema: {type: string}, description: Kept in the audit trail.}
    issuer: {name: issuer, in: query, schema: {type: string}, description: An issuer's name or its `iss`. Needed if the policy has several.}
    user: {name: user, in: query, required: true, schema: {type: string}}
    cursor: {name: cursor, in: query, schema: {type: string}, description: The `next` of the page before.}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}

  requestBodies:
    OAuthToken:
      required: true
      content:
        application/x-www-form-urlencoded:
          schema:
            type: object
            required: [token]
            properties:
              token: {type: string}
              token_type_hint: {type: string, description: "Revoking a `refresh_token` ends its session too."}
              client_secret: {type: string, description: "An API key, in place of the Authorization header."}
    FeedMessage:
      required: true
      content:
        application/json:
          schema: {type: object, additionalProperties: true}

  responses:
    Confirmed:
      description: Stored, and every gateway has confirmed.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Receipt"}
    Stored:
      description: Stored. The gateways in `pending` have not confirmed yet.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Receipt"}
    Health:
      description: Yes. `stale` means that the server cannot prove that its list is current.
      content:
        application/json:
          schema:
            type: object
            required: [status]
            properties:
              status: {type: string, enum: [ok, stale]}
    Undone:
      description: It is stored. With status 200, every gateway has confirmed.
      content:
        application/json:
          schema:
            type: object
            required: [confirmed, gateways, position, restored, unchanged, skipped, next]
            properties:
              confirmed: {type: boolean}
              gateways: {$ref: "#/components/schemas/Confirmation"}
              position: {type: string}
              matched: {type: integer, description: Always 0.}
              warning: {type: string}
              restored: {type: integer}
              unchanged: {type: integer, description: "Records that were as before already, or have expired."}
              skipped: {type: array, items: {$ref: "#/components/schemas/Revocation"}, description: Records that have been written since.}
              other_writes: {type: array, items: {$ref: "#/components/schemas/WriteId"}, description: "In the last part: other imports of the same `source`, whose records stay."}
              next: {type: string}
    SigningKeys:
      description: The issuers, in the policy's order.
      content:
        application/json:
          schema:
            type: object
            required: [issuers]
            properties:
              issuers:
                type: array
                items:
                  type: object
                  required: [name, keys]
                  properties:
                    name: {type: string}
                    keys:
                      type: array
                      items:
                        type: object
                        required: [fingerprint, type, revoked]
                        properties:
                          kid: {type: string}
                          fingerprint: {type: string, description: "For a public key, the first 16 hexadecimal digits of the SHA-256 of its DER form."}
                          type: {type: string}
                          revoked: {type: boolean}
                    skipped: {type: array, items: {type: string}, description: "Each key that is of no use, with the cause."}
                    fetched: {type: string, format: date-time}
                    error: {type: string, description: That of the last fetch.}
    FeedMessage:
      description: The answer.
      content:
        application/json:
          schema: {type: object, additionalProperties: true}
    Error:
      description: |
        400 `invalid_request`, 401 `unauthorized`, 403 `forbidden`, 404 `not_found`, 405 `method_not_allowed`, 413 `too_large`
        or 503 `unavailable`. After a 503 a write is not known to be stored: send it again.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    OAuthError:
      description: 400 `invalid_request`, 401 `invalid_client` or 403 `unauthorized_client`.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/OAuthError"}

  schemas:
    Kind: {type: string, enum: [token, session, user, version, ban, claim, issuer, signing-key]}
    Reason:
      type: string
      enum: [admin_action, logout, password_change, email_change, user_initiated_logout_all, security_incident, account_deletion,
             suspicious_activity, idle_timeout, absolute_timeout, session_limit, role_change]
    EventType:
      type: string
      enum: [revoked, lifted, imported, logout, logout_all, step_up_refused, policy_changed, suspicious_activity, provider_failed, undone,
             outcome_unknown, nobody_named, token_kept, gateway_forgotten]
    Risk: {type: string, enum: [LOW_RISK, MEDIUM_RISK, HIGH_RISK]}
    RecordId: {type: string, pattern: "^[0-9a-f]{24}$"}
    WriteId: {type: string, description: "Names a write that has changed something, for `POST /v1/undo`."}
    Matched: {type: integer, description: A lower bound on the tokens in use that the write rejects.}
    Hint: {type: string, description: "The likely cause, if every gateway has confirmed and `matched` is 0."}
    Next: {type: string, description: The cursor of the next page. It is empty at the end; a page before that can be short or empty.}
    Text:
      description: A string. A number or a boolean is taken as it is written.
      oneOf: [{type: string}, {type: number}, {type: boolean}]
    Moment:
      description: "RFC 3339, Unix seconds or milliseconds, a date in UTC, `now`, or a duration such as `2h ago` or `7d`."
      oneOf: [{type: string}, {type: number}]
    Metadata: {type: object, additionalProperties: true, description: "Your own details, of at most 4 KiB."}
    Terms: {type: object, additionalProperties: true, description: The issuers' settings under which the records were written. Pass it on unchanged.}

    Error:
      type: object
      required: [error, message]
      properties:
        error: {type: string}
        message: {type: string, description: For people.}
    OAuthError:
      type: object
      required: [error, error_description]
      properties:
        error: {type: string}
        error_description: {type: string}

    RevocationRequest:
      type: object
      description: A field that does not fit the kind is refused.
      required: [kind]
      additionalProperties: false
      properties:
        kind: {$ref: "#/components/schemas/Kind"}
        issuer: {type: string, description: An issuer's name or its `iss`. Needed if the policy has several.}
        value: {$ref: "#/components/schemas/Text"}
        token: {type: string, description: "Kind `token`: any text that holds one JWT, in place of `value`. Only its id is stored."}
        version:
          description: "Kind `version`: the lowest that is still valid."
          oneOf: [{type: integer, format: int64, minimum: 1}, {type: string}]
        claim: {type: string, description: "Kind `claim`: the claim's name."}
        by: {type: string, description: "Kinds `user` and `ban`: the claim that `value` is of, such as `email`."}
        exact: {type: boolean, description: "Takes `value` as it is, with any space or quotes around it."}
        before: {$ref: "#/components/schemas/Moment"}
        until: {$ref: "#/components/schemas/Moment"}
        reason: {$ref: "#/components/schemas/Reason"}
        metadata: {$ref: "#/components/schemas/Metadata"}
    Receipt:
      type: object
      required: [confirmed, gateways, position]
      properties:
        id: {$ref: "#/components/schemas/RecordId"}
        confirmed: {type: boolean}
        gateways: {$ref: "#/components/schemas/Confirmation"}
        position: {type: string, description: Opaque. `GET /v1/gateways` takes it.}
        provider: {$ref: "#/components/schemas/ProviderOutcome"}
        write: {$ref: "#/components/schemas/WriteId"}
        matched: {$ref: "#/components/schemas/Matched"}
        hint: {$ref: "#/components/schemas/Hint"}
        notes: {type: array, items: {type: string}, description: "How the request was understood, where that could be in doubt."}
        warning: {type: string, description: "Set if the write does less, or more, than it may seem to."}
        ended: {$ref: "#/components/schemas/Revocation"}
    ProviderState: {type: string, enum: [pending, ended, failed]}
    ProviderOutcome:
      type: object
      description: What has come of ending the user or the session at the identity provider.
      required: [state]
      properties:
        state: {$ref: "#/components/schemas/ProviderState"}
        problem: {type: string}
    Confirmation:
      type: object
      required: [total, confirmed, pending]
      properties:
        total: {type: integer}
        confirmed: {type: integer}
        pending: {type: array, nullable: true, items: {type: string}, description: Gateways' names. Null in a dry run.}
        note: {type: string, description: "Set if `pending` has `unknown`, which stands for gateways that no server knows of."}
    Revocation:
      type: object
      description: A record. A time that never comes is left out.
      required: [id, issuer, kind]
      properties:
        id: {$ref: "#/components/schemas/RecordId"}
        issuer: {type: string}
        kind: {$ref: "#/components/schemas/Kind"}
        claim: {type: string}
        value: {type: string}
        sessionless: {type: boolean, description: The cut-off binds only tokens without a session id.}
        logins: {type: boolean, description: The cut-off goes by a token's login.}
        refresh: {type: boolean, description: A refresh is meant to get past the cut-off.}
        before: {type: string, format: date-time, description: The cut-off.}
        version: {type: integer, format: int64, description: The lowest valid version.}
        until: {type: string, format: date-time, description: The end of a ban.}
        provider: {$ref: "#/components/schemas/ProviderOutcome"}
        reason: {$ref: "#/components/schemas/Reason"}
        actor: {type: string}
        metadata: {$ref: "#/components/schemas/Metadata"}
        revoked_at: {type: string, format: date-time}
        lifted_at: {type: string, format: date-time}
        expires_at: {type: string, format: date-time}

    User:
      type: object
      required: [user, issuer, banned, revocations]
      properties:
        user: {type: string}
        issuer: {type: string}
        by: {type: string, description: "Set if `user` is the value of this claim, because their id was not found."}
        revoked_before: {type: string, format: date-time}
        revoked_reason: {$ref: "#/components/schemas/Reason"}
        version: {type: integer, format: int64}
        version_reason: {$ref: "#/components/schemas/Reason"}
        banned: {type: boolean}
        banned_until: {type: string, format: date-time}
        ban_reason: {$ref: "#/components/schemas/Reason"}
        revocations: {type: array, items: {$ref: "#/components/schemas/Revocation"}, description: The records behind the other fields.}
    Session:
      type: object
      required: [id, first_seen, last_seen, ended]
      properties:
        id: {type: string, description: "That of the record which would end it, and not the id in its tokens."}
        first_seen: {type: string, format: date-time}
        last_seen: {type: string, format: date-time}
        user_agent: {type: string, description: The client's own words.}
        name: {type: string, description: The user agent in a few words.}
        network: {type: string}
        ended: {type: boolean}
        ended_reason: {type: string}

    Explanation:
      type: object
      required: [allow, shadow, status, route, steps]
      properties:
        allow: {type: boolean}
        shadow: {type: boolean, description: Only shadow mode admits it.}
        reason: {type: string, description: Why it is rejected.}
        status: {type: integer, description: "That of the rejection, or 200."}
        team: {type: string, description: Set if the host is that team's.}
        route: {type: string}
        issuer: {type: string}
        user: {type: string}
        issued_at: {type: string, format: date-time, description: The time that cut-offs take for the token's issue.}
        steps:
          type: array
          items:
            type: object
            required: [step, result]
            properties:
              step: {type: string}
              result: {type: string, enum: [pass, fail, skip]}
              detail: {type: string}
        record: {$ref: "#/components/schemas/Revocation"}
    Event:
      type: object
      required: [id, at, event, result, risk, actor, server]
      properties:
        id: {type: string}
        at: {type: string, format: date-time}
        event: {$ref: "#/components/schemas/EventType"}
        result: {type: string, enum: [success, refused, unknown]}
        risk: {$ref: "#/components/schemas/Risk"}
        actor: {type: string, description: "An API key's name, `source:` and a source's name, or a word in brackets such as `(user)`."}
        reason: {type: string}
        metadata: {$ref: "#/components/schemas/Metadata"}
        request_id: {type: string}
        server: {type: string}
        issuer: {type: string}
        issuers: {type: array, items: {type: string}, description: Set if `issuer` does not name all whose records were written.}
        team: {type: string, description: "Set if the event is about that team's file or route, and about no issuer."}
        user: {type: string}
        pseudonym: {type: string, description: Stands for the user in logs.}
        session: {type: string}
        write: {$ref: "#/components/schemas/WriteId"}
        matched: {$ref: "#/components/schemas/Matched"}
        records:
          type: array
          items:
            type: object
            required: [id, kind]
            properties:
              id: {$ref: "#/components/schemas/RecordId"}
              kind: {$ref: "#/components/schemas/Kind"}
              claim: {type: string}
              value: {type: string}
    Gateway:
      type: object
      required: [id, name, type, lag_ms, policy_version, last_heard]
      properties:
        id: {type: string}
        name: {type: string}
        type: {type: string}
        lag_ms: {type: integer, format: int64, description: "0 if it is in touch and has everything, and otherwise the time since that was last so."}
        policy_version: {type: string}
        last_heard: {type: string, format: date-time}
        problems: {type: array, items: {type: string}, description: "Faults in the gateway's own configuration, such as an unknown setting."}
        confirmed: {type: boolean, description: "With `position`, whether it has the write."}
    Point:
      type: object
      required: [at, admitted, rejected, shadowed]
      properties:
        at: {type: string, format: date-time, description: The start of the step.}
        admitted: {type: integer, format: int64}
        rejected: {type: object, additionalProperties: {type: integer, format: int64}, description: By reason.}
        shadowed: {type: object, additionalProperties: {type: integer, format: int64}, description: "What only shadow mode admitted, by reason. It is not in `admitted`."}
    Source:
      type: object
      required: [name, type, state, changes, errors]
      properties:
        name: {type: string}
        type: {type: string}
        state: {type: string, enum: [ok, failing, waiting, standby], description: It is `standby` while another server follows it.}
        last_event: {type: string, format: date-time}
        changes: {type: integer}
        errors: {type: integer}
        last_error: {type: string}
        last_error_at: {type: string, format: date-time}
        table:
          description: Set while this server follows an SQL source, from its first reading on.
          type: object
          required: [last_reading, delay_ms]
          properties:
            last_reading: {type: string, format: date-time}
            delay_ms: {type: integer, description: "How long a change can go unnoticed, at the present pace."}
            next_full_reading: {type: string, format: date-time, description: Set if it has a cursor. Only such a reading finds deleted rows.}
            users: {type: integer, description: Those whom it watches.}
            watched_since: {type: string, format: date-time, description: Changes before this time may have been missed.}
            notes: {type: array, items: {type: string}}
    Status:
      type: object
      required: [name, version, ready, stale, records, policy_version, issuers]
      properties:
        name: {type: string}
        version: {type: string}
        ready: {type: boolean}
        stale: {type: boolean}
        store_fault:
          description: Set while the store cannot be reached or written.
          type: object
          additionalProperties: false
          required: [cause, detail]
          properties:
            cause: {type: string, enum: [unreachable, refused, no_replicas, cannot_save, read_only, full]}
            detail: {type: string}
        records: {type: integer, description: "Those in memory, lifted ones too."}
        warnings: {type: array, items: {type: string}, description: "Where the policy would lock users out, or revoke the wrong ones."}
        policy_version: {type: string}
        last_reload:
          type: object
          required: [at]
          properties:
            at: {type: string, format: date-time}
            problems: {type: array, items: {type: string}, description: Absent if the policy was applied.}
            needs_restart: {type: array, items: {type: string}, description: Settings that were not applied with it.}
        teams:
          type: array
          items:
            type: object
            required: [name, hosts, version]
            properties:
              name: {type: string}
              hosts: {type: array, items: {type: string}}
              version: {type: string, description: "That of the file in force. If it is empty, none is, and the team's hosts get 503."}
              loaded: {type: string, format: date-time}
              problems: {type: array, items: {type: string}, description: Why what the file now holds is not in force.}
        issuers:
          type: array
          nullable: true
          items:
            type: object
            required: [name, keys]
            properties:
              name: {type: string}
              team: {type: string, description: Set if the issuer is from that team's file.}
              keys: {type: integer}
              keys_fetched: {type: string, format: date-time}
              keys_error: {type: string}
              keys_skipped: {type: array, items: {type: string}}
              refresh:
                type: object
                description: Whether a user who has been cut off can get back in with a refresh token.
                required: [stopped, detail]
                properties:
                  stopped: {type: boolean}
                  detail: {type: string}
              provider:
                type: object
                description: The calls to the identity provider that are owed, and those that were given up.
                required: [pending, failed]
                properties:
                  pending: {type: integer}
                  oldest_pending: {type: string, format: date-time}
                  problem: {type: string, description: "What is wrong for every call, as far as this server knows."}
                  paused_until: {type: string, format: date-time, description: "This server makes no call before then, as after a `Retry-After`."}
                  refused: {type: integer, description: Pending calls that were refused in a way that holds up no other.}
                  last_refusal: {type: string}
                  failed: {type: integer}
                  last_failure: {type: string}

    StoredRecord:
      type: object
      description: All that is known of one subject. Times are Unix milliseconds.
      required: [issuer, kind, expires]
      properties:
        issuer: {type: string}
        kind: {$ref: "#/components/schemas/Kind"}
        claim: {type: string}
        value: {type: string}
        revocations:
          type: array
          items:
            type: object
            required: [at, bound, reason]
            properties:
              at: {type: integer, format: int64}
              bound: {type: integer, format: int64}
              reason: {type: string}
              actor: {type: string}
              metadata: {$ref: "#/components/schemas/Metadata"}
        lifted: {type: integer, format: int64}
        expires: {type: integer, format: int64}
    ImportBatch:
      type: object
      additionalProperties: false
      properties:
        source: {type: string, maxLength: 64, description: "Names the file's content, so that a second import of it logs nobody out again. Sources that differ only after a `+` are dated apart, and an undo of one names the others."}
        write: {type: string, description: "That of the file's earlier batches, so that one undo takes them all back."}
        terms: {$ref: "#/components/schemas/Terms"}
        entries:
          type: array
          maxItems: 1000
          items:
            type: object
            description: Give either `record` or `row`.
            properties:
              line: {type: integer}
              record: {$ref: "#/components/schemas/StoredRecord"}
              row: {$ref: "#/components/schemas/RevocationRequest"}
        last: {type: boolean, description: Marks the end of a file.}
        dry_run: {type: boolean}
    ImportResult:
      type: object
      required: [confirmed, gateways, changed, unchanged, lifted, expired, problems]
      properties:
        confirmed: {type: boolean}
        gateways: {$ref: "#/components/schemas/Confirmation"}
        position: {type: string}
        write: {$ref: "#/components/schemas/WriteId"}
        matched: {$ref: "#/components/schemas/Matched"}
        hint: {$ref: "#/components/schemas/Hint"}
        warning: {type: string}
        provider: {$ref: "#/components/schemas/ProviderOutcome"}
        by_claim: {type: integer, description: "Rows with `by` whose user's id was not found."}
        changed: {type: integer}
        unchanged: {type: integer}
        retried: {type: integer, description: "Unchanged rows whose call to the identity provider had been given up, and is made again."}
        lifted: {type: integer, description: Entries whose record has been lifted since.}
        expired: {type: integer}
        problems:
          type: array
          description: Entries that were left out.
          items:
            type: object
            required: [line, message]
            properties:
              line: {type: integer}
              message: {type: string}
        dated: {type: string, format: date-time, description: The time that rows were given.}
