# Redis, two Rescind servers, Envoy (port 10000) and Traefik (port 8000), in front of an application.
# docs/fleet.md says how to start it.
#
# The files in config/examples speak of 127.0.0.1. Envoy and Traefik get copies with the services' names,
# and the name "rescind" stands for both servers. Rescind's own ports are not published.

name: rescind

services:
  app:
    image: traefik/whoami:v1.11
    command: [--port, "8080"]
    restart: unless-stopped

  redis:
    image: redis:7.4
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    restart: unless-stopped

  rescind:
    build: .
    scale: 2
    environment:
      REDIS_URL: redis://redis:6379
      RESCIND_KEY: ${RESCIND_KEY:?see docs/fleet.md}
      RESCIND_GATEWAY_KEY: ${RESCIND_GATEWAY_KEY:?see docs/fleet.md}
      SHOP_SECRET: ${SHOP_SECRET:?see docs/fleet.md}
    # The folder is mounted, because a mounted file misses edits that replace it.
    command: [serve, --config, /config/rescind-redis.yaml, --host, 0.0.0.0]
    volumes: ["./config/examples:/config:ro"]
    healthcheck: {test: [CMD, rescind, health, --ready], interval: 5s, start_period: 1m}
    stop_grace_period: 25s
    depends_on: [redis]
    restart: unless-stopped

  envoy:
    image: envoyproxy/envoy:v1.40.0
    entrypoint: [sh, -c]
    command:
      - >
        sed -e 's/127.0.0.1, port_value: 9001/rescind, port_value: 9001/' -e 's/127.0.0.1, port_value: 8080/app, port_value: 8080/'
        -e '/^    - name: /a\      type: STRICT_DNS\n      dns_lookup_family: V4_ONLY'
        /config/envoy.yaml > /tmp/envoy.yaml && exec envoy -c /tmp/envoy.yaml
    volumes: ["./config/examples:/config:ro"]
    ports: ["127.0.0.1:10000:10000"]
    depends_on: {rescind: {condition: service_healthy}}
    restart: unless-stopped

  traefik:
    image: traefik:v3.6.12
    working_dir: /traefik
    entrypoint: [sh, -c]
    command:
      - >
        sed -e 's/127.0.0.1:9003/rescind:9003/' -e 's/127.0.0.1:8080/app:8080/'
        /config/traefik-dynamic.yaml > traefik-dynamic.yaml && exec traefik --configFile /config/traefik.yaml
    environment:
      RESCIND_GATEWAY_KEY: ${RESCIND_GATEWAY_KEY:?see docs/fleet.md}
    volumes:
      - ./config/examples:/config:ro
      - ./.traefik.yml:/traefik/plugins-local/src/github.com/rescind/rescind/.traefik.yml:ro
      - ./shared:/traefik/plugins-local/src/github.com/rescind/rescind/shared:ro
      - ./traefik-plugin:/traefik/plugins-local/src/github.com/rescind/rescind/traefik-plugin:ro
    ports: ["127.0.0.1:8000:8000"]
    depends_on: {rescind: {condition: service_healthy}}
    restart: unless-stopped

volumes:
  redis:
