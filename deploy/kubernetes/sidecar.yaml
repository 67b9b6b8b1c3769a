# Read by the gateways' sidecars and by the tier, so that a call meets the same limits and SLO on both.
# Policies that were tested on the stock executor keep its limits. The ready-made ones declare `adaptive`.
contract: stock
ready_made: true
log_format: json
metrics_listen: 0.0.0.0:9464
scale_in_below: 0.7

# Examples: name your own. Without an SLO here there is no sidecar_desired_replicas, and nothing scales.
# A gateway's gauge covers every policy with an SLO, so overload of one that cannot offload grows the tier too.
policies:
  header-edit:
    class: low-latency
  http-checks:
    class: balanced
    slo_ms: 250
    # Your word that it keeps no state between calls, and that the tier can reach whatever it calls.
    offload: true
