"""Loads generated descriptors into a pool of our own, where a policy's stubs cannot collide with them."""

from typing import Any

from google.protobuf import descriptor_pool, message_factory, struct_pb2, timestamp_pb2, wrappers_pb2
from google.protobuf.internal.enum_type_wrapper import EnumTypeWrapper

POOL = descriptor_pool.DescriptorPool()
for _well_known in (struct_pb2, timestamp_pb2, wrappers_pb2):
    POOL.AddSerializedFile(_well_known.DESCRIPTOR.serialized_pb)


def load(serialized_file: bytes) -> dict[str, Any]:
    """The names that protoc's own module would define for this file."""
    file = POOL.AddSerializedFile(serialized_file)
    names: dict[str, Any] = {"DESCRIPTOR": file}
    for name, message in file.message_types_by_name.items():
        names[name] = message_factory.GetMessageClass(message)
    for name, enum in file.enum_types_by_name.items():
        names[name] = EnumTypeWrapper(enum)
        names.update({value.name: value.number for value in enum.values})
    return names
