global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: policy-sidecar
    static_configs:
      - targets: ["sidecar:9464"]
