# Envoy for two teams, whose applications are on ports 8080 and 8081. It shows only what teams add:
# ../envoy.yaml has the settings for replies, bodies, logs and several servers.
#
# Rescind chooses a team's policy by the Host header, so every virtual host goes by that too. One with
# domains: ["*"] would let a client choose one team's policy and reach another's application.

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
                strip_any_host_port: true
                strip_trailing_host_dot: true
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      grpc_service: {envoy_grpc: {cluster_name: rescind}, timeout: 10s}
                      status_on_error: {code: ServiceUnavailable}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: billing
                      domains: [billing.example.com]
                      routes: [{match: {prefix: /}, route: {cluster: billing}}]
                    - name: support
                      domains: [support.example.com, "*.support.example.com"]
                      routes: [{match: {prefix: /}, route: {cluster: support}}]

  clusters:
    - name: rescind
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {}}
      load_assignment:
        cluster_name: rescind
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9001}}}}]}]
    - name: billing
      load_assignment:
        cluster_name: billing
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}}]}]
    - name: support
      load_assignment:
        cluster_name: support
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8081}}}}]}]
