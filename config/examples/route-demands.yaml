# A route that demands more than Rescind's policy does, in each gateway's own configuration.

# For Traefik's dynamic configuration. With the same servers and key, it shares the list of the other middlewares.
http:
  middlewares:
    billing:
      plugin:
        rescind:
          servers: [http://127.0.0.1:9003]
          key: '{{ env "RESCIND_GATEWAY_KEY" }}'
          audiences: [billing]
          requireScopes: [invoices.read, invoices.write]
---
# For a route in envoy.yaml.
typed_per_filter_config:
  envoy.filters.http.ext_authz:
    "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
    check_settings:
      context_extensions: {audiences: billing, requireScopes: "invoices.read,invoices.write"}
---
# For a route in envoy-module.yaml.
typed_per_filter_config:
  rescind:   # The filter's name in http_filters.
    "@type": type.googleapis.com/envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilterPerRoute
    dynamic_module_config: {name: rescind, do_not_close: true}
    filter_name: rescind
    filter_config:
      "@type": type.googleapis.com/google.protobuf.Struct
      value: {audiences: [billing], requireScopes: [invoices.read, invoices.write]}
