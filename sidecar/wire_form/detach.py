"""Keeps a context that a policy holds on to from holding a large request in memory.

The parts of a parsed message share one arena, which is freed only with the last of them. A deferred field
holds such a part, so a policy that remembered `ctx.headers` would keep the body too. The objects of a large
request are therefore built on copies of its small parts.
"""

from typing import Any, TypeVar

from google.protobuf.message import Message

_M = TypeVar("_M", bound=Message)

# The copies themselves take several KiB and some microseconds, so a smaller request is not worth copying.
LARGE_BYTES = 16 * 1024


def detached(message: _M) -> _M:
    copy = type(message)()
    copy.CopyFrom(message)
    return copy


def detached_without(message: Any, left_out: tuple[str, ...]) -> Any:
    fields = {field.name: value for field, value in message.ListFields() if field.name not in left_out}
    return type(message)(**fields)
