"""The SDK's actions to wire messages, field by field, refusing what the engine could not use."""

from collections.abc import Callable
from itertools import compress
from operator import attrgetter, ne
from typing import Any

from sidecar.errors import CallError
from sidecar.wire.generated import executor_pb2 as pb
from sidecar.wire.structs import write_struct

_Write = Callable[[Any, Any], None]
_FILTER_TYPES = {"allow": pb.DROP_HEADER_ACTION_TYPE_ALLOW, "deny": pb.DROP_HEADER_ACTION_TYPE_DENY}


def _one_line(text: object) -> str:
    """A line break in a header would let a value forge further headers."""
    if not isinstance(text, str):
        # protobuf takes UTF-8 bytes for a string, so policies written for the stock executor may too.
        if not isinstance(text, bytes):
            raise CallError(f"expected a string, not {type(text).__name__}")
        text = text.decode()
    if "\n" in text or "\r" in text or "\0" in text:
        raise CallError("holds a line break or NUL")
    return text


def _items(texts: Any) -> Any:
    if isinstance(texts, (str, bytes)):
        raise CallError("expected a list of strings, not one string")
    return texts


def _headers(target: Any, headers: Any) -> None:
    for name, value in headers.items():
        if type(name) is str and type(value) is str and name.isprintable() and value.isprintable():
            target[name] = value
        else:
            target[_one_line(name)] = _one_line(value)


def _header_names(target: Any, names: Any) -> None:
    target.extend(map(_one_line, _items(names)))


def _query_parameters(target: Any, parameters: Any) -> None:
    for name, values in parameters.items():
        target[name].values.extend(_items(values))


def _namespaces(target: Any, namespaces: Any) -> None:
    for name, data in namespaces.items():
        write_struct(target[name], data or {})


def _header_filter(target: Any, header_filter: Any) -> None:
    if header_filter.headers:
        action = _FILTER_TYPES.get(header_filter.action.lower())
        if action is None:
            raise CallError("its action must be 'allow' or 'deny'")
        target.action = action
        _header_names(target.headers, header_filter.headers)


def _body(target: Any, body: Any) -> None:
    if not isinstance(body, (bytes, bytearray, memoryview)):
        raise CallError(f"expected bytes, not {type(body).__name__}")
    target.value = bytes(body)


def _line(target: Any, text: Any) -> None:
    target.value = _one_line(text)


def _number(target: Any, number: Any) -> None:
    target.value = _whole(number)


def _whole(number: Any) -> int:
    # Numbers in params arrive as floats, and a status code often comes from params.
    if isinstance(number, int) or (isinstance(number, float) and number.is_integer()):
        return int(number)
    raise CallError(f"expected a whole number, not {type(number).__name__}")


# An empty collection is left out. An empty wrapper is sent, since it means "set to empty".
_COLLECTIONS: dict[str, _Write] = {
    "headers": _headers,
    "headers_to_set": _headers,
    "headers_to_remove": _header_names,
    "query_parameters_to_add": _query_parameters,
    "query_parameters_to_remove": lambda target, names: target.extend(_items(names)),
    "analytics_metadata": write_struct,
    "dynamic_metadata": _namespaces,
    "analytics_header_filter": _header_filter,
}
_WRAPPERS: dict[str, _Write] = {"BytesValue": _body, "StringValue": _line, "Int32Value": _number}


def action_writer(action_type: type) -> _Write:
    """A function that copies an action of this type into the message of the same name."""
    fields = getattr(pb, action_type.__name__).DESCRIPTOR.fields
    names = [field.name for field in fields]
    kinds = [getattr(field.message_type, "name", "") for field in fields]
    plan = [(n, _COLLECTIONS.get(n) or _WRAPPERS.get(kind)) for n, kind in zip(names, kinds, strict=True)]
    untouched = [getattr(action_type(), name) if name in _COLLECTIONS else None for name in names]
    read_all = attrgetter(*names)
    # The commonest action sets some headers and nothing else. That takes one comparison to see.
    others = [f"{name}.headers" if name == "analytics_header_filter" else name for name in names]
    read_others = attrgetter(*[name for name in others if name != "headers_to_set"])
    others_untouched = read_others(action_type()) if "headers_to_set" in names else None

    def write_action(message: Any, action: Any) -> None:
        try:
            if action.headers_to_set and read_others(action) == others_untouched:
                return _headers(message.headers_to_set, action.headers_to_set)
        except Exception:
            pass  # the general way names the fault
        write_fields(message, action)

    def write_fields(message: Any, action: Any) -> None:
        message.SetInParent()
        for name, write in compress(plan, map(ne, read_all(action), untouched)):
            value = getattr(action, name)
            try:
                if write is None:
                    setattr(message, name, _whole(value))
                elif value or name not in _COLLECTIONS:
                    write(getattr(message, name), value)
            except Exception as error:
                raise invalid(f"{action_type.__name__}.{name}", error) from None

    return write_fields if others_untouched is None else write_action


def invalid(what: str, error: Exception) -> CallError:
    """Names the fault without the value, which protobuf's own messages would quote."""
    if isinstance(error, CallError):
        return CallError(f"{what}: {error}")
    if isinstance(error, UnicodeError):
        return CallError(f"{what}: holds text that is not valid Unicode")
    return CallError(f"{what}: has the wrong type or is out of range ({type(error).__name__})")
