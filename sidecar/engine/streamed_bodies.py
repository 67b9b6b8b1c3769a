"""Knows which bodies are in the middle of streaming, so that a stop can wait for them.

Between two chunks such a body has no call in flight, and the sidecar looks idle.
"""

from sidecar.wire_form.codec import PhaseCodec
from sidecar.wire_form.generated import executor_pb2 as pb

# The engine does not tell us when a client leaves. A body that has been silent this long is taken to be
# over; it is the longest that the engine waits for a policy, and longer than a model pauses.
_SILENT_SECONDS = 30.0
# This many take about a megabyte. Beyond that, the body that has been silent longest is forgotten.
_MAX_BODIES = 10_000


class StreamedBodies:
    def __init__(self) -> None:
        # The keys are hashes, since the client chooses how long an id is. The oldest is first.
        self._last_call: dict[int, float] = {}

    def note(self, request: pb.StreamRequest, codec: PhaseCodec, now: float) -> None:
        """Records a chunk or a needs_more call. The latter names no request, so its instance is the key."""
        bodies = self._last_call
        key = hash(request.instance_id)
        bodies.pop(key, None)
        if codec.phase.chunked:
            key = hash((key, codec.payload, request.shared_context.request_id))
            bodies.pop(key, None)
            if getattr(request, codec.payload).chunk.end_of_stream:
                return
        bodies[key] = now
        if len(bodies) > _MAX_BODIES:
            del bodies[next(iter(bodies))]

    def any_open(self, now: float) -> bool:
        return any(now - last < _SILENT_SECONDS for last in reversed(self._last_call.values()))
