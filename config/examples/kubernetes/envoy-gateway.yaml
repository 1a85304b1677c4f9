# Envoy Gateway asks Rescind about every request to one HTTPRoute. This, the route and the
# Service share a namespace; otherwise the Service's namespace needs a ReferenceGrant.

apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: rescind
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: app}
  extAuth:
    grpc:
      backendRefs:
        - {name: rescind, port: 9001}
      # These send a check to the other server if one dies, or is cut off from Redis.
      backendSettings:
        retry:
          numRetries: 2
          retryOn: {triggers: [connect-failure, refused-stream, reset, unavailable]}
        healthCheck:
          active: {type: GRPC, grpc: {service: current}, interval: 1s, timeout: 2s, unhealthyThreshold: 1, healthyThreshold: 1}
    timeout: 10s
    failOpen: false
    statusOnError: 503   # Leave it out if your Envoy Gateway does not know it yet.
    # For tokens in a body, logout tokens among them. Larger requests then get 413, so give
    # that route a policy of its own.
    # bodyToExtAuth: {maxRequestBytes: 65536}
