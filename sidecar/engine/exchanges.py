"""What this front remembers of an HTTP exchange between two calls. Only the loop may touch it.

- Which of its bodies are streaming. Between two chunks no call is in flight, and yet a stop should wait.
- The metadata that a policy with `enforce: false` wrote. The engine must not get it, but the policy's own
  later hooks need it.

The engine never says that an exchange is over, so an entry expires when it is idle, and the longest idle
make room for others. A policy's own state is not here but in the library's table, in the policy's process.
"""

from collections import OrderedDict
from collections.abc import Container
from dataclasses import dataclass, field

from sidecar.policy.exchanges import IDLE_SECONDS
from sidecar.wire_form.codec import PhaseCodec
from sidecar.wire_form.generated import executor_pb2 as pb

# A stop takes a body that has been silent this long to be over. It is the longest that the engine waits for
# a policy, and longer than a model pauses.
_SILENT_SECONDS = 30.0
# It is room for some tens of thousands of open requests, and was chosen by hand.
_MAX_BYTES = 16 << 20
# About what an entry costs besides its metadata.
_ENTRY_BYTES = 400


@dataclass(slots=True)
class _Entry:
    touched: float = 0.0
    private: bytes = b""  # a serialised Struct
    streaming: dict[str, object] = field(default_factory=dict)  # the RPC of each body, by its chunks' payload


class Exchanges:
    def __init__(self) -> None:
        self._entries: OrderedDict[int, _Entry] = OrderedDict()  # longest idle first
        self._bytes = 0

    def note_streaming(self, request: pb.StreamRequest, codec: PhaseCodec, rpc: object, now: float) -> None:
        """A needs_more call names no exchange, so it counts for its instance until the next chunk."""
        key = hash(request.instance_id)
        if codec.phase.chunked:
            self._take(key)
            key = _key(request)
        entry = self._take(key)
        if codec.phase.chunked and getattr(request, codec.payload).chunk.end_of_stream:
            entry.streaming.pop(codec.payload, None)
        else:
            entry.streaming[codec.payload] = rpc
        self._put(key, entry, now)

    def is_streaming(self, rpcs: Container[object], now: float) -> bool:
        """Whether a body is still on its way over one of these RPCs."""
        for entry in reversed(self._entries.values()):
            if now - entry.touched >= _SILENT_SECONDS:
                break
            if any(rpc in rpcs for rpc in entry.streaming.values()):
                return True
        return False

    def lay_private_over(self, request: pb.StreamRequest, now: float) -> None:
        if (key := _key(request)) in self._entries:
            entry = self._take(key)
            request.shared_context.metadata.MergeFromString(entry.private)
            self._put(key, entry, now)

    def keep_private(self, request: pb.StreamRequest, reply: bytes, now: float) -> None:
        before = request.shared_context.metadata.fields
        after = pb.StreamResponse.FromString(reply).updated_metadata.fields
        if changed := [name for name in after if name not in before or before[name] != after[name]]:
            entry = self._take(key := _key(request))
            private = pb.StreamResponse().updated_metadata
            private.MergeFromString(entry.private)
            for name in changed:
                private.fields[name].CopyFrom(after[name])
            entry.private = private.SerializeToString()
            self._put(key, entry, now)

    def _take(self, key: int) -> _Entry:
        """Removes the entry and returns it, or returns a new one."""
        entry = self._entries.pop(key, None)
        if entry is None:
            return _Entry()
        self._bytes -= _ENTRY_BYTES + len(entry.private)
        return entry

    def _put(self, key: int, entry: _Entry, now: float) -> None:
        if entry.private or entry.streaming:
            self._entries[key], entry.touched = entry, now
            self._bytes += _ENTRY_BYTES + len(entry.private)
        while self._entries:
            key, oldest = next(iter(self._entries.items()))
            if self._bytes <= _MAX_BYTES and now - oldest.touched < IDLE_SECONDS:
                break
            self._take(key)


def _key(request: pb.StreamRequest) -> int:
    """It is a hash, since the client chooses how long an id is."""
    return hash((request.instance_id, request.policy_name, request.shared_context.request_id))
