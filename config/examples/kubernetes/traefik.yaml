# The plugin as a Traefik Middleware, a route that uses it, and the route of Traefik's readiness probe.
# traefik-values.yaml has Traefik load the plugin.

apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: rescind
spec:
  plugin:
    rescind:
      servers: [http://rescind.default.svc.cluster.local:9003]
      key: urn:k8s:secret:rescind:gateway-key   # Traefik reads it from the Secret in this namespace.
---
apiVersion: traefik.io/v1alpha1
kind: IngressRoute
metadata:
  name: app
spec:
  entryPoints: [web]
  routes:
    - kind: Rule
      match: PathPrefix(`/`)
      middlewares: [{name: rescind}]
      services: [{name: app, port: 8080}]
---
# With the same settings, this shares the list of the Middleware above.
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: rescind-ready
spec:
  plugin:
    rescind:
      servers: [http://rescind.default.svc.cluster.local:9003]
      key: urn:k8s:secret:rescind:gateway-key
      readiness: true
---
apiVersion: traefik.io/v1alpha1
kind: IngressRoute
metadata:
  name: rescind-ready
spec:
  entryPoints: [traefik]
  routes:
    - kind: Rule
      match: Path(`/rescind/ready`)
      middlewares: [{name: rescind-ready}]
      services: [{kind: TraefikService, name: ping@internal}]
