"""Serves Envoy's external processing protocol, so that the same policies run behind any Envoy.

Envoy opens one stream for each HTTP request, and sends that request's headers, bodies and trailers as
messages. Start at `stream.py`, which reads them and calls hooks through the core. `exchange.py` decides what
to answer, `body_modes.py` how each body travels, and `routes/` which policies apply. `bodies.py` takes a body
through its hooks, and `codec.py` converts each call. The rules for taking a request through its policies are
the WSO2 engine's, and stand in `sidecar.chain`.
"""

# The gRPC metadata with which Envoy may give the backend's URL, and the most that it buffers of a request.
UPSTREAM_METADATA, BUFFER_METADATA = "x-policy-upstream", "x-policy-buffer-limit"
# The requests that Envoy buffers for us may announce this many times `max_pending_bytes` in all. The value
# was chosen by hand, to be well within the memory that `sidecar.proxy.overload` allows Envoy.
BUFFERED_PER_PENDING_BYTE = 4
PROCESSOR_SERVICE = "envoy.service.ext_proc.v3.ExternalProcessor"
