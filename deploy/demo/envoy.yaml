# policy-sidecar envoy-config --listen 0.0.0.0:8080 --backend http://backend:8000 --sidecar /run/sidecar/sidecar.sock
# Compose's Envoy reads this file, which is what the command above prints.
static_resources:
  listeners:
  - name: http
    address:
      socket_address:
        address: 0.0.0.0
        port_value: 8080
    enable_reuse_port: false
    per_connection_buffer_limit_bytes: 1048576
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          '@type': type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: ingress
          use_remote_address: true
          normalize_path: true
          stream_idle_timeout: 300s
          request_headers_timeout: 300s
          http2_protocol_options:
            initial_stream_window_size: 1048576
            max_concurrent_streams: 100
          route_config:
            virtual_hosts:
            - name: all
              domains:
              - '*'
              routes:
              - match:
                  prefix: /
                route:
                  cluster: backend
                  timeout: 0s
                  host_rewrite_literal: backend:8000
                  append_x_forwarded_host: true
              request_body_buffer_limit: 16777216
              typed_per_filter_config:
                envoy.filters.http.ext_proc:
                  '@type': type.googleapis.com/envoy.extensions.filters.http.ext_proc.v3.ExtProcPerRoute
                  overrides:
                    grpc_initial_metadata:
                    - key: x-policy-upstream
                      value: http://backend:8000
          http_filters:
          - name: envoy.filters.http.ext_proc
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
          - name: envoy.filters.http.router
            typed_config:
              '@type': type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
              suppress_envoy_headers: true
  clusters:
  - name: policy_sidecar
    type: STATIC
    load_assignment:
      cluster_name: policy_sidecar
      endpoints:
      - lb_endpoints:
        - endpoint:
            address:
              pipe:
                path: /run/sidecar/sidecar.sock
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
  - name: backend
    type: LOGICAL_DNS
    dns_lookup_family: ALL
    load_assignment:
      cluster_name: backend
      endpoints:
      - lb_endpoints:
        - endpoint:
            address:
              socket_address:
                address: backend
                port_value: 8000
    circuit_breakers:
      thresholds:
      - max_connections: 16384
        max_pending_requests: 16384
        max_requests: 16384
        max_retries: 16384
overload_manager:
  refresh_interval: 0.05s
  resource_monitors:
  - name: envoy.resource_monitors.global_downstream_max_connections
    typed_config:
      '@type': type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
      max_active_downstream_connections: 16384
  - name: envoy.resource_monitors.fixed_heap
    typed_config:
      '@type': type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
      max_heap_size_bytes: 1409286144
  actions:
  - name: envoy.overload_actions.reduce_timeouts
    triggers:
    - name: envoy.resource_monitors.fixed_heap
      scaled:
        scaling_threshold: 0.9
        saturation_threshold: 1
    typed_config:
      '@type': type.googleapis.com/envoy.config.overload.v3.ScaleTimersOverloadActionConfig
      timer_scale_factors:
      - timer: HTTP_DOWNSTREAM_CONNECTION_IDLE
        min_timeout: 2s
      - timer: HTTP_DOWNSTREAM_STREAM_IDLE
        min_timeout: 2s
  - name: envoy.overload_actions.stop_accepting_requests
    triggers:
    - name: envoy.resource_monitors.fixed_heap
      threshold:
        value: 1
  - name: envoy.overload_actions.reset_high_memory_stream
    triggers:
    - name: envoy.resource_monitors.fixed_heap
      threshold:
        value: 1
  loadshed_points:
  - name: envoy.load_shed_points.http1_server_abort_dispatch
    triggers:
    - name: envoy.resource_monitors.fixed_heap
      threshold:
        value: 1
  buffer_factory_config:
    minimum_account_to_track_power_of_two: 20
