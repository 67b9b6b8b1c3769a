"""google.protobuf.Struct to and from plain values."""

from typing import Any

from google.protobuf.struct_pb2 import Struct, Value

from sidecar.json_values import plain_dict


def read_struct(struct: Struct) -> dict[str, Any]:
    fields = struct.fields
    return {key: _read_value(fields[key]) for key in fields}


def _read_value(value: Value) -> Any:
    kind = value.WhichOneof("kind")
    if kind == "struct_value":
        return read_struct(value.struct_value)
    if kind == "list_value":
        return [_read_value(item) for item in value.list_value.values[:]]
    return None if kind is None or kind == "null_value" else getattr(value, kind)


def write_struct(struct: Struct, data: Any) -> None:
    """Raises what `plain_dict` does, and UnicodeError for a surrogate escape."""
    write_plain(struct, plain_dict(data))


def write_plain(struct: Struct, data: dict[str, Any]) -> None:
    """For what `plain_dict` has returned."""
    fields = struct.fields
    for key, item in data.items():
        _write_value(fields[key], item)


def _write_value(value: Value, item: Any) -> None:
    kind = type(item)
    if kind is str:
        value.string_value = item
    elif kind is float:
        value.number_value = item
    elif kind is bool:
        value.bool_value = item
    elif item is None:
        value.null_value = 0  # type: ignore[assignment]
    elif kind is dict:
        value.struct_value.Clear()  # Clearing also marks an empty one as present.
        write_plain(value.struct_value, item)
    else:
        value.list_value.Clear()
        add = value.list_value.values.add
        for element in item:
            _write_value(add(), element)
