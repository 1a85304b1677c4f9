# Use this in place of traefik-dynamic.yaml where plugins are not allowed. Traefik then
# asks Rescind about each request.

http:
  middlewares:
    rescind:
      forwardAuth: &check
        # Name the same headers twice: each one in the policy's forward_claims, and
        # X-Rescind-Stale. A request that forges one which is not named is refused.
        address: http://127.0.0.1:9002/check?replaces=X-User-Id,X-User-Email,X-Rescind-Stale
        authResponseHeaders: [X-User-Id, X-User-Email, X-Rescind-Stale]
        # Keep this false, or a client can choose the path that is judged.
        trustForwardHeader: false
        addAuthCookiesToResponse: [session]   # Those that a forwarded logout expires.
        preserveLocationHeader: true
    rescind-with-body:
      forwardAuth: {<<: *check, forwardBody: true, maxBodySize: 65536}

  routers:
    # A check cannot answer the client with a 2xx, so actions go to Rescind itself.
    actions:
      rule: PathRegexp(`^(/auth/(logout|logout-token|status|sessions|sessions/.*)|/users/me/logout-all-devices)$`)
      service: rescind
    refresh:
      rule: Path(`/auth/refresh`)
      middlewares: [rescind-with-body]
      service: app
    app:
      rule: PathPrefix(`/`)
      middlewares: [rescind]
      service: app

  services:
    app:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8080"}]
    rescind:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:9002"}]
