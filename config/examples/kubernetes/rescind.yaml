# Two Rescind servers on Redis. docs/kubernetes.md says how to apply this; it has not been run on a cluster.

apiVersion: v1
kind: ConfigMap
metadata:
  name: rescind
data:
  rescind.yaml: |
    listen:
      grpc: 0.0.0.0:9001
      http: 0.0.0.0:9002   # Only ingress-nginx needs this one.
      api: 0.0.0.0:9003
    store:
      url_file: /secrets/redis-url
    # Files are read again when the Secret changes. Variables would not be.
    api_keys:
      - {name: ops, role: admin, key_file: /secrets/admin-key}
      - {name: edge, role: gateway, key_file: /secrets/gateway-key}
    issuers:
      - name: shop
        issuer: https://id.example.com
        audiences: [api]
        max_token_lifetime: 7d
        max_session_lifetime: 30d
        cut_off: logins   # See docs/logins.md.
    forward_claims: {X-User-Id: sub}
    routes:
      - {path: /healthz, auth: none}
      - {path: /auth/logout, action: logout}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rescind
spec:
  replicas: 2
  # A new server must be ready before an old one goes, so some server always holds the list.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  minReadySeconds: 5
  selector:
    matchLabels: {app: rescind}
  template:
    metadata:
      labels:
        app: rescind
        sidecar.istio.io/inject: "false"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pause before SIGTERM, and then up to 20 seconds for requests under way.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: rescind}
      containers:
        - name: rescind
          image: registry.example.com/rescind:latest   # Build it from the Dockerfile.
          args: [serve, --config, /config/rescind.yaml, --log-format, json]
          ports:
            - {name: grpc, containerPort: 9001}
            - {name: http, containerPort: 9002}
            - {name: api, containerPort: 9003}
          # A server is ready once it has its list and an issuer's keys, and until it is told to stop.
          # Neither probe fails when Redis does: a server's memory is then the best that there is.
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: api}
            periodSeconds: 2
          lifecycle:
            preStop:
              sleep: {seconds: 5}   # Gateways learn of the stop first. Needs Kubernetes 1.30.
          resources:
            requests: {cpu: 100m, memory: 256Mi}   # A million records take about 200 MB, and each token in use a few KB.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Whole folders, because a subPath is never updated.
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}   # For "rescind import -".
      volumes:
        - {name: config, configMap: {name: rescind}}
        - {name: secrets, secret: {secretName: rescind}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: rescind
spec:
  selector: {app: rescind}
  ports:
    - {name: grpc, port: 9001, targetPort: grpc, appProtocol: grpc}
    - {name: http-check, port: 9002, targetPort: http}
    - {name: http-api, port: 9003, targetPort: api}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rescind
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: rescind}
---
# The checks ask for no key, and the feed carries secrets. Keep your gateway's
# namespace, and add those that call the API or scrape /metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rescind
spec:
  podSelector:
    matchLabels: {app: rescind}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchExpressions:
              - {key: kubernetes.io/metadata.name, operator: In, values: [envoy-gateway-system, istio-ingress, istio-system, ingress-nginx, traefik]}
      ports: [{port: 9001}, {port: 9002}, {port: 9003}]
