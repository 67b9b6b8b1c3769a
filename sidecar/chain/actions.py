"""Checks what a hook returned, for both fronts, and copies it to the types that the SDK's annotations name.

The stock executor hands each field to protobuf, which takes more than the SDK's annotations say: pairs for a
dict, any iterable for a list, UTF-8 bytes for a string, anything with `__index__` for a number. So do we.
A value may be a generator or an array, so it is iterated only once and is never compared with anything.
A collection that is None or False, as `condition and [...]` gives, counts as empty.
"""

import dataclasses
import inspect
import operator
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.errors import CallError
from sidecar.json_values import plain_dict, plain_text
from sidecar.phases import Phase
from sidecar.telemetry.observers import Decision

_LINE_BREAK = re.compile("[\r\n\0]")
_INT32 = range(-(1 << 31), 1 << 31)


def _one_line(text: object) -> str:
    """A line break in a header would let a value forge further headers."""
    line = plain_text(text)
    if _LINE_BREAK.search(line):
        raise CallError("holds a line break or NUL")
    return line


def _pairs(headers: Any) -> Any:
    """Reads them as `MutableMapping.update` does. A multi-dict's `items()` would give other values."""
    if isinstance(headers, Mapping) or hasattr(headers, "keys"):
        names = headers if isinstance(headers, Mapping) else headers.keys()
        return ((name, headers[name]) for name in names)
    return () if headers is False else headers


def _headers(headers: Any) -> dict[str, str]:
    plain = {}
    for name, value in headers.items() if type(headers) is dict else _pairs(headers):
        if type(name) is str and type(value) is str and name.isprintable() and value.isprintable():
            plain[name] = value
        else:
            plain[_one_line(name)] = _one_line(value)
    return plain


def _header_names(names: Any) -> list[str]:
    return [] if names is False else list(map(_one_line, names))


def _query_names(names: Any) -> list[str]:
    return [] if names is False else list(map(plain_text, names))


def _query_parameters(parameters: Any) -> dict[str, list[str]]:
    plain: dict[str, list[str]] = {}
    for name, values in (parameters or {}).items():
        plain.setdefault(plain_text(name), []).extend(map(plain_text, values))
    return plain


def _analytics(data: Any) -> dict[str, Any] | None:
    return plain_dict(data) if data else None


def _namespaces(namespaces: Any) -> dict[str, dict[str, Any]]:
    return {plain_text(name): plain_dict(data or {}) for name, data in (namespaces or {}).items()}


def _header_filter(header_filter: Any) -> sdk.DropHeaderAction | None:
    if header_filter is False or not header_filter.headers:
        return None
    action = header_filter.action.lower()
    if action not in ("allow", "deny"):
        raise CallError("its action must be 'allow' or 'deny'")
    return sdk.DropHeaderAction(plain_text(action), _header_names(header_filter.headers))


def _body(body: Any) -> bytes:
    if not isinstance(body, (bytes, bytearray, memoryview)):
        raise CallError(f"expected bytes, not {type(body).__name__}")
    return body if type(body) is bytes else memoryview(body).tobytes()


def _status(number: Any) -> int:
    # Numbers in params arrive as floats, and a status code often comes from params.
    try:
        whole = int(number) if isinstance(number, float) and number.is_integer() else operator.index(number)
    except TypeError:
        raise CallError(f"expected a whole number, not {type(number).__name__}") from None
    if whole not in _INT32:
        raise ValueError
    return whole


# Each field that a gateway acts on has a check, and a type whose empty value is left out. An empty body or
# text stays, since it means "set to empty".
_FIELDS: dict[str, tuple[Callable[[Any], Any], type | None]] = {
    "headers": (_headers, dict),
    "headers_to_set": (_headers, dict),
    "headers_to_remove": (_header_names, list),
    "query_parameters_to_add": (_query_parameters, dict),
    "query_parameters_to_remove": (_query_names, list),
    "analytics_metadata": (_analytics, dict),
    "dynamic_metadata": (_namespaces, dict),
    "analytics_header_filter": (_header_filter, None),
    "body": (_body, None),
    "upstream_name": (plain_text, None),
    "path": (_one_line, None),
    "host": (_one_line, None),
    "method": (_one_line, None),
    "status_code": (_status, None),
}


@cache
def _checks_of(kind: type) -> list[tuple[str, Callable[[Any], Any], type | None]]:
    return [(each.name, *_FIELDS[each.name]) for each in dataclasses.fields(kind) if each.name in _FIELDS]


def checked_fields(kind: type, action: Any) -> dict[str, Any]:
    """The fields that an action of this kind sets. They share nothing with it. Raises CallError."""
    fields = {}
    for name, check, collection in _checks_of(kind):
        value = getattr(action, name)
        if value is None or (type(value) is collection and not value):
            continue
        try:
            if (plain := check(value)) is not None:
                fields[name] = plain
        except Exception as error:
            raise invalid(f"{kind.__name__}.{name}", error) from None
    return fields


def kind_of(phase: Phase, action: Any) -> type:
    """The SDK's class of an action that is not None. Raises CallError if the phase has no such action."""
    for kind in phase.action_types:
        if isinstance(action, kind):
            return kind
    if inspect.iscoroutine(action):
        action.close()
        raise CallError(f"{phase.hook} returned a coroutine: declare the hook itself with `async def`")
    allowed = ", ".join(kind.__name__ for kind in phase.action_types) or "bool"
    raise CallError(f"{phase.hook} returned {type(action).__name__}; expected {allowed} or None")


def checked(phase: Phase, action: Any) -> Any:
    """A plain copy of a hook's action, or a bool for a needs_more question. Raises CallError."""
    if phase.context is None:
        if action is None or type(action).__module__ == "numpy":
            return bool(action)
        if hasattr(action, "__index__"):
            return operator.index(action) != 0
    elif action is None:
        return None
    kind = kind_of(phase, action)
    fields = checked_fields(kind, action)
    if kind is sdk.ImmediateResponse and fields.get("status_code") == 0:
        del fields["status_code"]  # The engine cannot tell this from no status.
    return kind(**fields)


def decision_in(action: Any) -> Decision:
    """Summarises what `checked` returned, for the decision log."""
    kind: type = type(action)
    if action is True or getattr(action, "holds", False):
        return {"decision": "wait"}
    if not action:
        return {"decision": "pass"}
    if kind is sdk.ImmediateResponse:
        return {"decision": "respond", "status": action.status_code}
    if kind is sdk.TerminateResponseChunk:
        return {"decision": "terminate"}
    blank = kind()
    changed = [name for name, _, _ in _checks_of(kind) if getattr(action, name) != getattr(blank, name)]
    return {"decision": "modify", "changed": changed} if changed else {"decision": "pass"}


def _only_sets_response_headers(action: Any) -> bool:
    """A field of an unusual type gives False, so that `checked_fields` judges it."""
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
        return None  # `checked_fields` names the fault.


def invalid(what: str, error: Exception) -> CallError:
    """Names the fault without the value, which protobuf's own messages would quote."""
    if isinstance(error, CallError):
        return CallError(f"{what}: {error}")
    if isinstance(error, UnicodeError):
        return CallError(f"{what}: holds text that is not valid Unicode")
    return CallError(f"{what}: has the wrong type or is out of range ({type(error).__name__})")
