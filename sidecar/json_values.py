"""Checks a policy's metadata, and copies it to plain JSON values in which every number is a float.

These are the values that protobuf's `Struct` can hold, so a policy meets the same limits behind every front.
"""

from collections.abc import Mapping
from typing import Any

from sidecar.errors import CallError

# Metadata comes back in the next call, and protobuf does not parse a deeper Struct.
MAX_DEPTH = 32
# A few lists that share their items can unfold into billions of values. Real metadata is far below this.
MAX_VALUES = 1_000_000


def plain_text(text: object) -> str:
    """Surrogate escapes pass, since a header or a path that is not UTF-8 is read with them."""
    if isinstance(text, str):
        if not text.isascii():
            text.encode(errors="surrogateescape")
        return text if type(text) is str else str.__str__(text)
    if isinstance(text, bytes):
        return str(text, "utf-8")
    raise CallError(f"expected a string, not {type(text).__name__}")


def plain_dict(data: Any) -> dict[str, Any]:
    """Takes whatever `dict()` takes, as the stock executor does."""
    if type(data) is not dict:
        try:
            data = dict(data)
        except (TypeError, ValueError):
            raise CallError(f"expected a dict, not {type(data).__name__}") from None
    return _fields(data, 1, [MAX_VALUES])


def _fields(data: Mapping[Any, Any], depth: int, allowance: list[int]) -> dict[str, Any]:
    """`allowance` holds the number of values that may still be copied."""
    fields = {}
    for key, item in data.items():
        if type(key) is not str or not key.isascii():
            if not isinstance(key, (str, bytes)):
                raise CallError(f"keys must be strings, not {type(key).__name__}")
            key = plain_text(key)
        fields[key] = _value(item, depth, allowance)
    return fields


def _value(item: Any, depth: int, allowance: list[int]) -> Any:
    allowance[0] -= 1
    if allowance[0] < 0:
        raise CallError(f"holds more than {MAX_VALUES} values")
    if isinstance(item, str):
        return item if type(item) is str and item.isascii() else plain_text(item)
    if item is None or type(item) is bool:
        return item
    if isinstance(item, (int, float)):
        return float(item)
    if not isinstance(item, (Mapping, list, tuple)) and not _is_list_value(item):
        raise CallError(f"a value of type {type(item).__name__} has no JSON form")
    if depth >= MAX_DEPTH:
        raise CallError(f"is cyclic or nested past {MAX_DEPTH} levels")
    if isinstance(item, Mapping):
        return _fields(item, depth + 1, allowance)
    return [_value(element, depth + 1, allowance) for element in item]


def _is_list_value(item: Any) -> bool:
    return getattr(getattr(item, "DESCRIPTOR", None), "full_name", None) == "google.protobuf.ListValue"
