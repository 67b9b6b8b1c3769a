"""Copies the fields of an action, which `chain/actions.py` has checked, into the message of the same name."""

from collections.abc import Callable
from typing import Any

from sidecar.chain.actions import invalid
from sidecar.wire.structs import write_plain
from sidecar.wire_form.generated import executor_pb2 as pb

_FILTER_TYPES = {"allow": pb.DROP_HEADER_ACTION_TYPE_ALLOW, "deny": pb.DROP_HEADER_ACTION_TYPE_DENY}


def write_headers(target: Any, headers: dict[str, str]) -> None:
    for name, value in headers.items():
        target[name] = value


def _names(target: Any, names: list[str]) -> None:
    target.extend(names)


def _query_parameters(target: Any, parameters: dict[str, list[str]]) -> None:
    for name, values in parameters.items():
        target[name].values.extend(values)


def _analytics(target: Any, data: dict[str, Any]) -> None:
    target.SetInParent()
    write_plain(target, data)


def _namespaces(target: Any, namespaces: dict[str, dict[str, Any]]) -> None:
    for name, data in namespaces.items():
        write_plain(target[name], data)


def _header_filter(target: Any, header_filter: Any) -> None:
    target.action = _FILTER_TYPES[header_filter.action]
    target.headers.extend(header_filter.headers)


# Every other field is a scalar, or a message that wraps one.
_WRITERS: dict[str, Callable[[Any, Any], None]] = {
    "headers": write_headers,
    "headers_to_set": write_headers,
    "headers_to_remove": _names,
    "query_parameters_to_add": _query_parameters,
    "query_parameters_to_remove": _names,
    "analytics_metadata": _analytics,
    "dynamic_metadata": _namespaces,
    "analytics_header_filter": _header_filter,
}


def write_fields(message: Any, fields: dict[str, Any]) -> None:
    """Raises CallError for text with surrogate escapes, which a message cannot carry."""
    message.SetInParent()
    for name, value in fields.items():
        target = getattr(message, name)
        try:
            if name in _WRITERS:
                _WRITERS[name](target, value)
            elif type(target) is int:
                setattr(message, name, value)
            else:
                target.value = value
        except Exception as error:
            raise invalid(f"{message.DESCRIPTOR.name}.{name}", error) from None
