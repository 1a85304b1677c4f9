# Envoy on port 10000 in front of an application on port 8080, with Rescind's module inside it.
# Issuers, routes and headers come from Rescind's policy. Envoy looks for librescind.so in its working
# directory, or in the folder that ENVOY_DYNAMIC_MODULES_SEARCH_PATH names.
#
#   envoy -c config/examples/envoy-module.yaml

static_resources:
  listeners:
    - address:
        socket_address: {address: 0.0.0.0, port_value: 10000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                upgrade_configs: [{upgrade_type: websocket}]

                http_filters:
                  - name: rescind
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilter
                      dynamic_module_config: {name: rescind, do_not_close: true}
                      filter_name: rescind
                      filter_config:
                        "@type": type.googleapis.com/google.protobuf.Struct
                        value:
                          servers: ["http://127.0.0.1:9003"]   # Tried in turn.
                          keyFile: config/examples/data/gateway.key   # From Envoy's working directory.
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: app, timeout: 0s}

                access_log:
                  - name: envoy.access_loggers.stdout
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        json_format:
                          time: "%START_TIME%"
                          method: "%REQ(:METHOD)%"
                          # Without the query, which may hold a token. So may the path itself.
                          path: "%CEL(request.url_path.contains('eyJ') ? '(has a token)' : request.url_path)%"
                          status: "%RESPONSE_CODE%"
                          # The metadata also has user, which this log leaves out.
                          verdict: "%DYNAMIC_METADATA(envoy.filters.http.ext_authz:verdict)%"
                          reason: "%DYNAMIC_METADATA(envoy.filters.http.ext_authz:reason)%"

  clusters:
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}
