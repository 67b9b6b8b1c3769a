apiVersion: 1

providers:
  - name: policy-sidecar
    type: file
    options:
      path: /etc/grafana/dashboards
