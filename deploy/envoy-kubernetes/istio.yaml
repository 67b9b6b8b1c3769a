# Sends the requests of Istio's ingress gateway to the sidecars. See docs/proxy.md.
# The cluster and the filter are those that `policy-sidecar envoy-config` prints.
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  name: policy-sidecar
  namespace: istio-system
spec:
  workloadSelector:
    labels:
      istio: ingressgateway
  configPatches:
  - applyTo: CLUSTER
    match:
      context: GATEWAY
    patch:
      operation: ADD
      value:
        name: policy_sidecar
        type: STRICT_DNS
        dns_lookup_family: V4_PREFERRED
        load_assignment:
          cluster_name: policy_sidecar
          endpoints:
          - lb_endpoints:
            - endpoint:
                address:
                  socket_address:
                    address: policy-sidecar.policy-sidecar.svc.cluster.local
                    port_value: 9010
        circuit_breakers:
          thresholds:
          - max_connections: 16384
            max_pending_requests: 16384
            max_requests: 16384
            max_retries: 16384
        typed_extension_protocol_options:
          envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
            '@type': type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
            explicit_http_config:
              http2_protocol_options:
                max_concurrent_streams: 1000
                initial_stream_window_size: 1048576
        health_checks:
        - grpc_health_check:
            service_name: envoy.service.ext_proc.v3.ExternalProcessor
            authority: policy-sidecar
          interval: 0.5s
          no_traffic_interval: 0.5s
          timeout: 2s
          healthy_threshold: 1
          unhealthy_threshold: 1
        common_lb_config:
          update_merge_window: 0s
          healthy_panic_threshold:
            value: 1
  - applyTo: HTTP_FILTER
    match:
      context: GATEWAY
      listener:
        filterChain:
          filter:
            name: envoy.filters.network.http_connection_manager
            subFilter:
              name: envoy.filters.http.router
    patch:
      operation: INSERT_BEFORE
      value:
        name: envoy.filters.http.ext_proc
        typed_config:
          '@type': type.googleapis.com/envoy.extensions.filters.http.ext_proc.v3.ExternalProcessor
          grpc_service:
            envoy_grpc:
              cluster_name: policy_sidecar
              authority: policy-sidecar
            retry_policy:
              retry_on: connect-failure,refused-stream
              num_retries: 3
              retry_back_off:
                base_interval: 0.025s
          message_timeout: 61s
          allow_mode_override: true
          processing_mode:
            response_header_mode: SKIP
          failure_mode_allow: false
          request_attributes:
          - source.address
          mutation_rules:
            allow_all_routing: true
          metadata_options:
            receiving_namespaces:
              untyped:
              - policy_sidecar
  - applyTo: LISTENER
    match:
      context: GATEWAY
    patch:
      operation: MERGE
      value:
        per_connection_buffer_limit_bytes: 1048576
  - applyTo: VIRTUAL_HOST
    match:
      context: GATEWAY
    patch:
      operation: MERGE
      value:
        request_body_buffer_limit: 16777216
