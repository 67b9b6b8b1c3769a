# For Prometheus's config file. It gives each series the two labels that adapter.yaml selects by.
# Scrape these pods in one job only: a second would double the sums.
scrape_configs:
  - job_name: policy-sidecar
    # The autoscaler sees a burst no sooner than this.
    scrape_interval: 5s
    kubernetes_sd_configs:
      - role: pod
    relabel_configs:
      - action: keep
        source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
          - __meta_kubernetes_pod_phase
        regex: policy-sidecar;sidecar-metrics;Running
      - {source_labels: [__meta_kubernetes_namespace], target_label: namespace}
      - {source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component], target_label: component}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: pod}
