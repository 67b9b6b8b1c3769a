# promtool test rules alerts.test.yml
# In each test the series of `bad` must raise the alert, and those of `good` must not.
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a target that stays down, and one that misses a scrape
    interval: 30s
    input_series:
      - {series: 'up{job="policy-sidecar", instance="bad"}', values: 1 0 0 0 0}
      - {series: 'up{job="policy-sidecar", instance="good"}', values: 1 1 1 1 0}
      - {series: 'up{job="another", instance="good"}', values: 0 0 0 0 0}
    alert_rule_test:
      - alertname: SidecarDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: policy-sidecar, instance: bad}
            exp_annotations: {summary: bad does not answer scrapes.}

  - name: a loop that stops, and one that is only slow
    interval: 15s
    input_series:
      - {series: 'sidecar_loop_lag_seconds_count{instance="bad"}', values: 0+150x4 600+0x8}
      - {series: 'sidecar_loop_lag_seconds_count{instance="good"}', values: 0+1x12}
    alert_rule_test:
      - {alertname: SidecarLoopStuck, eval_time: 1m}
      - alertname: SidecarLoopStuck
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "The loop of bad has stopped, and no call is answered."}

  - name: failures add up across outcomes, and a busy policy does not hide another's
    interval: 1m
    input_series:
      - {series: 'sidecar_calls_total{instance="a", policy="bad", outcome="ok"}', values: 0+92x10}
      - {series: 'sidecar_calls_total{instance="a", policy="bad", outcome="timeout"}', values: 0+4x10}
      - {series: 'sidecar_calls_total{instance="a", policy="bad", outcome="cancelled"}', values: 0+4x10}
      - {series: 'sidecar_calls_total{instance="a", policy="good", outcome="ok"}', values: 0+9600x10}
      - {series: 'sidecar_calls_total{instance="a", policy="good", outcome="timeout"}', values: 0+400x10}
      - {series: 'sidecar_calls_total{instance="a", policy="idle", outcome="timeout"}', values: 7+0x10}
    alert_rule_test:
      - {alertname: SidecarCallsFailing, eval_time: 4m}
      - alertname: SidecarCallsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, policy: bad}
            exp_annotations: {summary: 8% of the calls of bad fail.}

  - name: two calls in a hundred wait long, or one in two hundred
    interval: 1m
    input_series:
      - {series: 'sidecar_queue_seconds_bucket{instance="a", policy="bad", le="0.1"}', values: 0+98x10}
      - {series: 'sidecar_queue_seconds_bucket{instance="a", policy="bad", le="0.25"}', values: 0+100x10}
      - {series: 'sidecar_queue_seconds_bucket{instance="a", policy="bad", le="+Inf"}', values: 0+100x10}
      - {series: 'sidecar_queue_seconds_bucket{instance="a", policy="good", le="0.1"}', values: 0+199x10}
      - {series: 'sidecar_queue_seconds_bucket{instance="a", policy="good", le="0.25"}', values: 0+200x10}
      - {series: 'sidecar_queue_seconds_bucket{instance="a", policy="good", le="+Inf"}', values: 0+200x10}
    alert_rule_test:
      - {alertname: SidecarCallsQueueing, eval_time: 4m}
      - alertname: SidecarCallsQueueing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, policy: bad}
            exp_annotations: {summary: "Calls of bad wait over 100 ms to start, at p99."}

  - name: a backlog that stands, and one burst
    interval: 15s
    input_series:
      - {series: 'sidecar_unread_seconds{instance="bad"}', values: 0.4+0x24}
      - {series: 'sidecar_unread_seconds{instance="good"}', values: 0+0x16 1 0+0x6}
    alert_rule_test:
      - {alertname: SidecarCallsUnread, eval_time: 1m}
      - alertname: SidecarCallsUnread
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: "bad cannot read its calls as fast as they come, so every route waits."}

  - name: two timers in a hundred run late, or one in two hundred
    interval: 1m
    input_series:
      - {series: 'sidecar_loop_lag_seconds_bucket{instance="bad", le="0.05"}', values: 0+588x10}
      - {series: 'sidecar_loop_lag_seconds_bucket{instance="bad", le="0.1"}', values: 0+600x10}
      - {series: 'sidecar_loop_lag_seconds_bucket{instance="bad", le="+Inf"}', values: 0+600x10}
      - {series: 'sidecar_loop_lag_seconds_bucket{instance="good", le="0.05"}', values: 0+597x10}
      - {series: 'sidecar_loop_lag_seconds_bucket{instance="good", le="0.1"}', values: 0+600x10}
      - {series: 'sidecar_loop_lag_seconds_bucket{instance="good", le="+Inf"}', values: 0+600x10}
    alert_rule_test:
      - {alertname: SidecarLoopLagging, eval_time: 4m}
      - alertname: SidecarLoopLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "The loop of bad runs over 50 ms late, at p99."}

  - name: a crash loop, and one deployment
    interval: 1m
    input_series:
      - {series: 'sidecar_process_start_time_seconds{instance="bad"}', values: 1 1 100 100 200 300}
      - {series: 'sidecar_process_start_time_seconds{instance="good"}', values: 1 1 100 100 100 100}
    alert_rule_test:
      - alertname: SidecarRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad restarted 3 times in 15 minutes.}

  - name: lines dropped now, and long ago
    interval: 1m
    input_series:
      - {series: 'sidecar_log_lines_dropped_total{instance="bad"}', values: 0+0x8 5 5}
      - {series: 'sidecar_log_lines_dropped_total{instance="good"}', values: 0 5+0x9}
    alert_rule_test:
      - alertname: SidecarDroppingLogs
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad drops log lines, which are not read fast enough."}
