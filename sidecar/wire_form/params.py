"""Gives each call its own copy of the params without converting them each time."""

from typing import Any

from google.protobuf.struct_pb2 import Struct

from sidecar.hosting.spec import copier_of
from sidecar.wire.structs import read_struct
from sidecar.wire_form.detach import detached


class RepeatedParams:
    """The params of an instance's first call, which the engine repeats with its map entries in any order."""

    __slots__ = ("_copy", "_struct", "size")

    def __init__(self, struct: Struct) -> None:
        # It is copied, since a part of a message keeps the whole of it in memory, body included.
        self._struct = detached(struct)
        self.size = struct.ByteSize()
        self._copy = copier_of(read_struct(struct))

    def for_call(self, sent: Struct) -> dict[str, Any]:
        return self._copy() if sent == self._struct else read_struct(sent)
