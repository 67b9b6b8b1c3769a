"""Serves Envoy's external processing protocol, so that the same policies run behind any Envoy.

Envoy opens one stream for each HTTP request, and sends that request's headers, bodies and trailers as
messages. Start at `states.py`, the theory of the state machine that decides what to answer. `exchange.py`
and `flow.py` are that machine, and `stream.py` drives it and calls hooks through the core. `body_modes.py`
says how each body travels.

The rules for taking a request through its policies are the WSO2 engine's, and stand in `sidecar.chain`.
"""

# The gRPC metadata with which Envoy may name a route.
ROUTE_METADATA = "x-policy-route"
# The gRPC metadata with which Envoy may give the backend's URL, and the most that it buffers of a request.
UPSTREAM_METADATA, BUFFER_METADATA = "x-policy-upstream", "x-policy-buffer-limit"
# The requests that Envoy buffers for us may announce this many times `max_pending_bytes` in all. The value
# was chosen by hand, to be well within the memory that `sidecar.proxy.overload` allows Envoy.
BUFFERED_PER_PENDING_BYTE = 4
PROCESSOR_SERVICE = "envoy.service.ext_proc.v3.ExternalProcessor"
