"""Predicts a policy's latency, and from that which calls to offload and how many replicas to ask for.

Start at `SloController` in `slo.py`. It fits processing time to load (`power_law.py`) and adds the wait in
the queue (`queueing.py`) to get a `LatencyModel` (`model.py`). `capacity.py` plans replicas from such a
model, `balancer.py` chooses a replica of the tier, and `breaker.py` pauses offloading to a failing tier.
Nothing here reads a clock or does I/O: `sidecar.scaling` supplies the measurements and acts on the answers.

The method is from Eunil Seo, Chanh Nguyen and Erik Elmroth, "LA-IMR: Latency-Aware, Predictive In-Memory
Routing & Proactive Autoscaling for Tail-Latency-Sensitive Cloud Robotics". Ours differs in these ways:

- The paper's queueing delay (Eq. 12) is a mean. An SLO is about the tail, so we predict the 99th percentile.
- We use Erlang C as in Eq. 11. The paper's later restatement leaves the number of servers out of the load.
"""
