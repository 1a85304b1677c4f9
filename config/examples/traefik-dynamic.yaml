# Traefik's dynamic configuration: the plugin in front of an application on port 8080.
# Issuers, routes and headers come from Rescind's policy.

http:
  middlewares:
    rescind:
      plugin:
        rescind:
          servers: [http://127.0.0.1:9003]   # Tried in turn.
          key: '{{ env "RESCIND_GATEWAY_KEY" }}'   # Or keyFile.

  routers:
    app:
      rule: PathPrefix(`/`)
      middlewares: [rescind]
      service: app

  services:
    app:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8080"}]
