"""The SDK's actions to wire messages, field by field, refusing what the engine could not use.

The stock executor hands each field to protobuf, which takes more than the SDK's annotations say: pairs for a
dict, any iterable for a list, UTF-8 bytes for a string, anything with `__index__` for a number. So do we.
A value may be a generator or an array, so it is iterated only once and is never compared with anything.
A collection that is None or False, as `condition and [...]` gives, counts as empty.
"""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.errors import CallError
from sidecar.wire.structs import write_struct
from sidecar.wire_form.generated import executor_pb2 as pb

_Write = Callable[[Any, Any], None]
_FILTER_TYPES = {"allow": pb.DROP_HEADER_ACTION_TYPE_ALLOW, "deny": pb.DROP_HEADER_ACTION_TYPE_DENY}
_LINE_BREAK = re.compile("[\r\n\0]")


def _text(text: object) -> str:
    if isinstance(text, str):
        return text
    if isinstance(text, bytes):
        return str(text, "utf-8")
    raise CallError(f"expected a string, not {type(text).__name__}")


def _one_line(text: object) -> str:
    """A line break in a header would let a value forge further headers."""
    line = _text(text)
    if _LINE_BREAK.search(line):
        raise CallError("holds a line break or NUL")
    return line


def _pairs(headers: Any) -> Any:
    """Reads them as `MutableMapping.update` does. A multi-dict's `items()` would give other values."""
    if isinstance(headers, Mapping) or hasattr(headers, "keys"):
        names = headers if isinstance(headers, Mapping) else headers.keys()
        return ((name, headers[name]) for name in names)
    return () if headers is False else headers


def _headers(target: Any, headers: Any) -> None:
    for name, value in headers.items() if type(headers) is dict else _pairs(headers):
        if type(name) is str and type(value) is str and name.isprintable() and value.isprintable():
            target[name] = value
        else:
            target[_one_line(name)] = _one_line(value)


def _header_names(target: Any, names: Any) -> None:
    if names is not False:
        target.extend(map(_one_line, names))


def _query_names(target: Any, names: Any) -> None:
    if names is not False:
        target.extend(names)


def _query_parameters(target: Any, parameters: Any) -> None:
    for name, values in (parameters or {}).items():
        target[name].values.extend(values)


def _analytics(target: Any, data: Any) -> None:
    if data:
        target.SetInParent()
        write_struct(target, data)


def _namespaces(target: Any, namespaces: Any) -> None:
    for name, data in (namespaces or {}).items():
        target[name].Clear()
        write_struct(target[name], data or {})


def _header_filter(target: Any, header_filter: Any) -> None:
    if header_filter is not False and header_filter.headers:
        action = _FILTER_TYPES.get(header_filter.action.lower())
        if action is None:
            raise CallError("its action must be 'allow' or 'deny'")
        target.action = action
        _header_names(target.headers, header_filter.headers)


def _body(target: Any, body: Any) -> None:
    if not isinstance(body, (bytes, bytearray, memoryview)):
        raise CallError(f"expected bytes, not {type(body).__name__}")
    target.value = body if isinstance(body, bytes) else bytes(body)


def _name(target: Any, text: Any) -> None:
    target.value = _text(text)


def _line(target: Any, text: Any) -> None:
    target.value = _one_line(text)


def _number(target: Any, number: Any) -> None:
    target.value = _whole(number)


def _whole(number: Any) -> int:
    # Numbers in params arrive as floats, and a status code often comes from params.
    if isinstance(number, float) and number.is_integer():
        return int(number)
    try:
        return operator.index(number)
    except TypeError:
        raise CallError(f"expected a whole number, not {type(number).__name__}") from None


# Each field has a writer, and a type whose empty value is left out. An empty wrapper, such as a body, is
# sent, since it means "set to empty".
_FIELDS: dict[str, tuple[_Write, type | None]] = {
    "headers": (_headers, dict),
    "headers_to_set": (_headers, dict),
    "headers_to_remove": (_header_names, list),
    "query_parameters_to_add": (_query_parameters, dict),
    "query_parameters_to_remove": (_query_names, list),
    "analytics_metadata": (_analytics, dict),
    "dynamic_metadata": (_namespaces, dict),
    "analytics_header_filter": (_header_filter, None),
    "body": (_body, None),
    "upstream_name": (_name, None),
    "path": (_line, None),
    "host": (_line, None),
    "method": (_line, None),
    "status_code": (_number, None),
}


def _only_sets_response_headers(action: Any) -> bool:
    """A field of an unusual type gives False, so that `write_fields` judges it."""
    removed, header_filter = action.headers_to_remove, action.analytics_header_filter
    return (
        type(removed) is list
        and type(header_filter) is sdk.DropHeaderAction
        and not (removed or action.analytics_metadata or action.dynamic_metadata or header_filter.headers)
    )


def _only_sets_request_headers(action: Any) -> bool:
    removed = action.query_parameters_to_remove
    return (
        action.upstream_name is action.path is action.host is action.method is None
        and type(removed) is list
        and not (removed or action.query_parameters_to_add)
        and _only_sets_response_headers(action)
    )


# The commonest actions set some headers and nothing else, which is quicker to see than to walk their fields.
_ONLY_SETS_HEADERS: dict[type, Callable[[Any], bool]] = {
    sdk.UpstreamRequestHeaderModifications: _only_sets_request_headers,
    sdk.DownstreamResponseHeaderModifications: _only_sets_response_headers,
}


def plain_header_edits(action: Any) -> dict[str, str] | None:
    """The headers to set, if the action does nothing else and they need neither converting nor refusing."""
    only_sets_headers = _ONLY_SETS_HEADERS.get(type(action))
    try:
        if only_sets_headers is None or type(headers := action.headers_to_set) is not dict:
            return None
        for name, value in headers.items():
            if not (type(name) is type(value) is str and name.isprintable() and value.isprintable()):
                return None
        return headers if only_sets_headers(action) else None
    except Exception:
        return None  # Writing the action names the fault.


def action_writer(action_type: type) -> _Write:
    """A function that copies an action of this type into the message of the same name."""
    fields = getattr(pb, action_type.__name__).DESCRIPTOR.fields
    plan = [(field.name, *_FIELDS[field.name]) for field in fields]
    plain_numbers = {field.name for field in fields if field.type == field.TYPE_INT32}

    def write_fields(message: Any, action: Any) -> None:
        message.SetInParent()
        for name, write, collection in plan:
            value = getattr(action, name)
            if value is None or (type(value) is collection and not value):
                continue
            try:
                if name in plain_numbers:
                    setattr(message, name, _whole(value))
                else:
                    write(getattr(message, name), value)
            except Exception as error:
                raise invalid(f"{action_type.__name__}.{name}", error) from None

    only_sets_headers = _ONLY_SETS_HEADERS.get(action_type)
    if only_sets_headers is None:
        return write_fields

    def write_action(message: Any, action: Any) -> None:
        try:
            headers = action.headers_to_set
            if type(headers) is dict and headers and only_sets_headers(action):
                return _headers(message.headers_to_set, headers)
        except Exception:
            pass  # A dict can be read again, and `write_fields` names the fault.
        write_fields(message, action)

    return write_action


def invalid(what: str, error: Exception) -> CallError:
    """Names the fault without the value, which protobuf's own messages would quote."""
    if isinstance(error, CallError):
        return CallError(f"{what}: {error}")
    if isinstance(error, UnicodeError):
        return CallError(f"{what}: holds text that is not valid Unicode")
    return CallError(f"{what}: has the wrong type or is out of range ({type(error).__name__})")
