# Tells Istio where Rescind is. Merge this into the values that you install Istio with.

apiVersion: install.istio.io/v1alpha1
kind: IstioOperator
spec:
  meshConfig:
    extensionProviders:
      - name: rescind
        envoyExtAuthzGrpc:
          service: rescind.default.svc.cluster.local
          port: 9001
          timeout: 10s
          failOpen: false
          statusOnError: "503"
          # For tokens in a body, logout tokens among them:
          # includeRequestBodyInCheck: {maxRequestBytes: 65536, allowPartialMessage: true}
