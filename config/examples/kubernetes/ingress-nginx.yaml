# ingress-nginx asks Rescind's HTTP check about every request to one Ingress.

apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: app
  annotations:
    # Name the same headers twice: each one in the policy's forward_claims, and X-Rescind-Stale.
    nginx.ingress.kubernetes.io/auth-url: http://rescind.default.svc.cluster.local:9002/check?from=ingress-nginx&replaces=X-User-Id,X-Rescind-Stale
    nginx.ingress.kubernetes.io/auth-response-headers: X-User-Id,X-Rescind-Stale
spec:
  ingressClassName: nginx
  rules:
    - host: app.example.com
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: app, port: {number: 8080}}}}
---
# A check cannot answer the client with a 2xx, so each route with an action goes to Rescind itself.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: app-actions
spec:
  ingressClassName: nginx
  rules:
    - host: app.example.com
      http:
        paths:
          - {path: /auth/logout, pathType: Exact, backend: {service: {name: rescind, port: {number: 9002}}}}
