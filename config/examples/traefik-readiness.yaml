# A route for a readiness probe, to add to Traefik's dynamic configuration. It needs "ping: {}" in
# the static one. With the same settings, this middleware shares the list of the other.

http:
  middlewares:
    rescind-ready:
      plugin:
        rescind: {servers: ["http://127.0.0.1:9003"], key: '{{ env "RESCIND_GATEWAY_KEY" }}', readiness: true}
  routers:
    rescind-ready: {rule: 'Path("/rescind/ready")', middlewares: [rescind-ready], service: ping@internal}
