# For prometheus-adapter's config file. In its Helm chart, this list is `rules.external`.
# Nothing is rounded here. A sum of no pods is left absent: the autoscaler then grows the tier by the other
# metric but never shrinks it, whereas a 0 would shrink it whenever scraping fails.
externalRules:
  # The load that reaches the tier.
  - seriesQuery: sidecar_desired_replicas{namespace!="",component="tier"}
    resources:
      overrides:
        namespace: {resource: namespace}
    name: {as: sidecar_tier_demand}
    metricsQuery: sum(<<.Series>>{<<.LabelMatchers>>,component="tier"})

  # What each gateway needs beyond its own sidecar. This stays visible while the tier is down. It is clamped
  # before the sum, since an idle gateway cannot take a busy one's calls.
  - seriesQuery: sidecar_desired_replicas{namespace!="",component="gateway"}
    resources:
      overrides:
        namespace: {resource: namespace}
    name: {as: sidecar_gateway_overflow}
    metricsQuery: sum(clamp_min(<<.Series>>{<<.LabelMatchers>>,component="gateway"} - 1, 0))
