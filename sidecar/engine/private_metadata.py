"""Keeps the shared metadata that a policy with `enforce: false` writes, since the engine must not get it.

Such a policy still needs what its own earlier hooks wrote. So its changes are kept here, and are laid over
the metadata of its later calls for the same HTTP request. The engine never says that a request is over, so
the oldest changes are forgotten.
"""

from collections import OrderedDict

from sidecar.wire_form.generated import executor_pb2 as pb

# It is room for the state of some thousands of open requests, and was chosen by hand.
_MAX_BYTES = 16 << 20
# About what an entry costs besides its text.
_ENTRY_BYTES = 300

_Key = tuple[str, str, str]


class PrivateMetadata:
    def __init__(self) -> None:
        self._changes: OrderedDict[_Key, bytes] = OrderedDict()
        self._bytes = 0

    def lay_over(self, request: pb.StreamRequest) -> None:
        if changes := self._changes.get(_key(request)):
            request.shared_context.metadata.MergeFromString(changes)

    def keep(self, request: pb.StreamRequest, reply: bytes) -> None:
        before, after = (
            request.shared_context.metadata.fields,
            pb.StreamResponse.FromString(reply).updated_metadata.fields,
        )
        changed = [name for name in after if name not in before or before[name] != after[name]]
        if not changed:
            return
        key = _key(request)
        changes = pb.StreamResponse().updated_metadata
        if key in self._changes:
            changes.MergeFromString(self._forget(key))
        for name in changed:
            changes.fields[name].CopyFrom(after[name])
        data = self._changes[key] = changes.SerializeToString()
        self._bytes += _size(key, data)
        while self._bytes > _MAX_BYTES:
            self._forget(next(iter(self._changes)))

    def _forget(self, key: _Key) -> bytes:
        data = self._changes.pop(key)
        self._bytes -= _size(key, data)
        return data


def _key(request: pb.StreamRequest) -> _Key:
    return request.instance_id, request.policy_name, request.shared_context.request_id


def _size(key: _Key, data: bytes) -> int:
    return _ENTRY_BYTES + sum(map(len, key)) + len(data)
