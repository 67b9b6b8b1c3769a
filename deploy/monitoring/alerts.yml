groups:
  - name: policy-sidecar
    rules:
      - alert: SidecarDown
        expr: up{job="policy-sidecar"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      # A thread serves the metrics, so `up` stays 1 while the loop is stuck.
      - alert: SidecarLoopStuck
        expr: rate(sidecar_loop_lag_seconds_count[1m]) == 0
        labels: {severity: critical}
        annotations:
          summary: "The loop of {{ $labels.instance }} has stopped, and no call is answered."

      # Cancelled calls count: the engine cancels a call when its own timeout ends.
      - alert: SidecarCallsFailing
        expr: |
          sum by (instance, policy) (rate(sidecar_calls_total{outcome!="ok"}[5m]))
            / sum by (instance, policy) (rate(sidecar_calls_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls of {{ $labels.policy }} fail."

      - alert: SidecarCallsQueueing
        expr: |
          histogram_quantile(0.99,
            sum by (instance, policy, le) (rate(sidecar_queue_seconds_bucket[5m]))) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Calls of {{ $labels.policy }} wait over 100 ms to start, at p99."

      - alert: SidecarCallsUnread
        expr: avg_over_time(sidecar_unread_seconds[2m]) > 0.25
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read its calls as fast as they come, so every route waits."

      - alert: SidecarLoopLagging
        expr: histogram_quantile(0.99, rate(sidecar_loop_lag_seconds_bucket[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The loop of {{ $labels.instance }} runs over 50 ms late, at p99."

      - alert: SidecarRestarting
        expr: changes(sidecar_process_start_time_seconds[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} restarted {{ $value }} times in 15 minutes."

      - alert: SidecarDroppingLogs
        expr: increase(sidecar_log_lines_dropped_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines, which are not read fast enough."
