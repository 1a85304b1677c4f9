# Istio's ingress gateway asks the provider in istio-mesh.yaml about every request.
#
# A policy that selects no pod is accepted, and checks nothing. These names are those of Istio's
# guide for Helm. If istioctl installed your gateway, use those in the comments.

apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: rescind
  namespace: istio-ingress   # istio-system
spec:
  selector:
    matchLabels: {istio: ingress}   # ingressgateway
  action: CUSTOM
  provider: {name: rescind}
  # Istio also asks about plain TCP and TLS passthrough connections that a rule matches, and Rescind
  # refuses those. So name the pod's ports that carry HTTP, and no other.
  #
  # Exempt paths in Rescind's routes, and not here: a request that skips the check keeps
  # any identity headers that it has forged.
  rules:
    - to:
        - operation: {ports: ["80", "443"]}   # ["8080", "8443"]
      # If one of those also passes TLS through, name the hosts that it does so for:
      # when: [{key: connection.sni, notValues: [db.example.com]}]
---
# Istio does not try a check again, so this takes a dead server out at its first failure.
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: rescind
spec:
  host: rescind.default.svc.cluster.local
  trafficPolicy:
    outlierDetection: {consecutive5xxErrors: 1, baseEjectionTime: 30s, maxEjectionPercent: 50}
