# Traefik's dynamic configuration for two teams, whose applications are on ports 8080 and 8081.
#
# Rescind chooses a team's policy by the Host header, so every router goes by that too. A router
# without a Host rule would let a client choose one team's policy and reach another's application.

http:
  middlewares:
    rescind:
      plugin:
        rescind:
          servers: [http://127.0.0.1:9003]
          key: '{{ env "RESCIND_GATEWAY_KEY" }}'

  routers:
    billing:
      rule: Host(`billing.example.com`)
      middlewares: [rescind]
      service: billing
    support:
      rule: Host(`support.example.com`) || HostRegexp(`^[a-z0-9.-]+\.support\.example\.com$`)
      middlewares: [rescind]
      service: support

  services:
    billing:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8080"}]
    support:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8081"}]
