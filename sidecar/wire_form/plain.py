"""Turns a protobuf message into JSON-ready values, for the command line and for tests."""

import base64
from typing import Any

from sidecar.wire.structs import read_struct


def plain(message: Any) -> Any:
    """Like protobuf's JSON form, but a body that is text stays text."""
    if isinstance(message, bytes):
        try:
            return message.decode()
        except UnicodeDecodeError:
            return {"base64": base64.b64encode(message).decode()}
    if isinstance(message, (str, int, float)):
        return message
    if not hasattr(message, "DESCRIPTOR"):
        return {k: plain(message[k]) for k in sorted(message)} if hasattr(message, "keys") else list(message)
    if message.DESCRIPTOR.full_name == "google.protobuf.Struct":
        return read_struct(message)
    if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
        return plain(message.value)
    return {field.name: plain(value) for field, value in message.ListFields()}
