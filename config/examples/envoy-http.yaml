# Envoy on port 10000 in front of an application on port 8080, asking Rescind over HTTP.
# Prefer envoy.yaml where you can choose: with failure_mode_allow, this mode takes a 503
# from a stale Rescind for a failure, and admits the request.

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
                use_remote_address: true   # Rescind takes the client's address from the end of X-Forwarded-For.
                upgrade_configs: [{upgrade_type: websocket}]

                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      # Rescind must see every header, to find tokens and forged identities.
                      allowed_headers:
                        patterns: [{safe_regex: {regex: ".+"}}]
                      http_service:
                        server_uri: {uri: "http://rescind", cluster: rescind, timeout: 10s}
                        path_prefix: /check
                        # Name the same headers twice: each one in the policy's forward_claims, and
                        # X-Rescind-Stale. A request that forges one which is not named is refused.
                        authorization_request:
                          headers_to_add: [{key: x-rescind-replaces, value: "x-user-id,x-user-email,x-rescind-stale"}]
                        authorization_response:
                          allowed_upstream_headers:
                            patterns: [{exact: x-user-id}, {exact: x-user-email}, {exact: x-rescind-stale}]
                          allowed_client_headers_on_success:
                            patterns: [{exact: set-cookie}, {exact: clear-site-data}, {exact: x-rescind-unconfirmed}]
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes:
                        # A check cannot answer the client with a 200, so actions go to Rescind itself.
                        - match: {safe_regex: {regex: "/auth/(logout|logout-token|status|sessions|sessions/.*)|/users/me/logout-all-devices"}}
                          route: {cluster: rescind}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                        - match: {path: /auth/refresh}
                          route: {cluster: app}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              check_settings:
                                with_request_body: {max_request_bytes: 65536}
                        - match: {prefix: /}
                          route: {cluster: app, timeout: 0s, max_stream_duration: {max_stream_duration: 900s}}

  clusters:
    - name: rescind
      load_assignment:
        cluster_name: rescind
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9002}}}
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}
