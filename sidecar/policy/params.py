"""Turns a route's params into a dataclass, and that dataclass into the JSON Schema of a definition.

A field's type is `str`, `int`, `float`, `bool`, `Any`, a `Literal`, another dataclass, a `list` or a `dict`
of those, or a union. `param` gives a field a description and limits, and `Annotated[str, {"minLength": 1}]`
gives limits to an item or a key. A rule across fields goes in `__post_init__`, which raises ValueError. For
the gateway's controller to know it too, the dataclass may have a class variable `schema` with further
keywords, or a static method that returns them. It is called `schema_` if a field has that name.

A `title` beside a `pattern` says in words what the pattern asks for, and errors then use it.
"""

import copy
import dataclasses
import difflib
import operator
import re
import types
import typing
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal

# The gateway's controller adds these to the operator's params: the first always, the rest on an LLM route.
CONTROLLER_KEYS = frozenset(
    [
        "attachedTo",
        "requestModel",
        "responseModel",
        "promptTokens",
        "completionTokens",
        "totalTokens",
        "remainingTokens",
    ]
)


class Limits(dict[str, Any]):
    """Keywords for an `Annotated` type that is used in a union, where Python 3.11 refuses a plain dict."""

    __hash__ = object.__hash__  # type: ignore[assignment]


# A header's name is a token, as RFC 9110 defines it in section 5.6.2.
HeaderName = Annotated[str, Limits(title="a header name", pattern="^[!#$%&'*+.^_`|~0-9A-Za-z-]+$")]

_SCALARS = {
    str: ("string", "text"),
    int: ("integer", "a whole number"),
    float: ("number", "a number"),
    bool: ("boolean", "true or false"),
}
# For each keyword that is enforced: the types that it applies to, its test, and what a value must then do.
_LIMITS: dict[str, tuple[tuple[type, ...], Callable[[Any, Any], Any], str]] = {
    "minimum": ((int, float), operator.ge, "be at least {}"),
    "maximum": ((int, float), operator.le, "be at most {}"),
    "exclusiveMinimum": ((int, float), operator.gt, "be above {}"),
    # In JSON Schema, unlike in Python, `$` does not match before a last newline.
    "pattern": ((str,), lambda text, source: re.search(re.sub(r"\$$", r"\\Z", source), text), "match {}"),
    **{
        f"{end}{name}": (
            (kind,),
            lambda value, bound, test=test: test(len(value), bound),
            f"have {words} {{}} {unit}",
        )
        for end, test, words in (("min", operator.ge, "at least"), ("max", operator.le, "at most"))
        for name, kind, unit in (
            ("Length", str, "characters"),
            ("Items", list, "items"),
            ("Properties", dict, "keys"),
        )
    },
}


def param(default: Any = dataclasses.MISSING, description: str = "", **limits: Any) -> Any:
    """A field of a params dataclass, with a description and with limits in JSON Schema's words.

        limit: int = param(100_000, "Tokens for each tenant.", minimum=1)
        words: list[str] = param([], maxItems=100)

    With no default, it is required. Unlike a dataclass's own, a default may be a list or a dict.
    """
    metadata = {"schema": ({"description": description} if description else {}) | limits}
    if default is dataclasses.MISSING:
        return dataclasses.field(metadata=metadata)
    if default.__hash__ is not None:
        return dataclasses.field(default=default, metadata=metadata)
    return dataclasses.field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)


def read_params(kind: type, params: Mapping[str, Any]) -> Any:
    """Raises a ValueError that names the param which is wrong."""
    if not dataclasses.is_dataclass(kind):
        raise TypeError(f"a policy's params are a dataclass, but {kind.__name__} lacks @dataclass")
    known = _fields(kind)
    return _read(kind, {k: v for k, v in params.items() if k in known or k not in CONTROLLER_KEYS}, "")


def schema_of(kind: Any) -> dict[str, Any]:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return schema_of(arguments[0]) | _limits_in(arguments)
    if origin in (typing.Union, types.UnionType):
        options = [schema_of(each) for each in arguments if each is not type(None)]
        if len(options) > 1 and all(each.keys() == {"type"} for each in options):
            return {"type": [each["type"] for each in options]}
        return options[0] if len(options) == 1 else {"anyOf": options}
    if origin is Literal:
        return {"type": _SCALARS[type(arguments[0])][0], "enum": list(arguments)}
    if (origin or kind) is list:
        return {"type": "array"} | (
            {"items": items} if arguments and (items := schema_of(arguments[0])) else {}
        )
    if (origin or kind) is dict:
        keys, values = map(schema_of, arguments or (str, Any))
        more = {"propertyNames": keys if len(keys) > 1 else {}, "additionalProperties": values}
        return {"type": "object"} | {name: each for name, each in more.items() if each}
    if dataclasses.is_dataclass(kind):
        return _object_schema(kind)
    if kind is not Any and kind not in _SCALARS:
        raise TypeError(f"a param cannot have the type {kind}; use JSON's types, and convert it in setup")
    return {} if kind is Any else {"type": _SCALARS[kind][0]}


def _object_schema(kind: Any) -> dict[str, Any]:
    properties, required = {}, []
    for name, (hint, field) in _fields(kind).items():
        properties[name], default = schema_of(hint), _default_of(field)
        if default is dataclasses.MISSING:
            required.append(name)
        elif default not in (None, [], {}) and not dataclasses.is_dataclass(default):
            properties[name]["default"] = default
    schema = {"type": "object", "additionalProperties": False, "properties": properties}
    more: Any = getattr(kind, "schema_" if "schema" in properties else "schema", {})
    return schema | ({"required": required} if required else {}) | dict(more() if callable(more) else more)


def _fields(kind: Any) -> dict[str, tuple[Any, dataclasses.Field[Any]]]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {
        field.name: (Annotated[hints[field.name], field.metadata.get("schema", {})], field)
        for field in dataclasses.fields(kind)
        if field.init
    }


def _default_of(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()


def _limits_in(arguments: tuple[Any, ...]) -> dict[str, Any]:
    return {name: bound for each in arguments[1:] if isinstance(each, dict) for name, bound in each.items()}


def _read(kind: Any, value: Any, where: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        result = _read(arguments[0], value, where)
        for name, bound in (limits := _limits_in(arguments)).items():
            if name in _LIMITS and type(value) in _LIMITS[name][0] and not _LIMITS[name][1](value, bound):
                _require(name != "pattern" or "title" not in limits, where, limits.get("title", ""))
                raise ValueError(f"{where} must {_LIMITS[name][2].format(bound)}")
        return result
    if origin in (typing.Union, types.UnionType):
        problems = []
        # None stands for a param that was left out. The definition's schema allows no null either.
        for option in (each for each in arguments if each is not type(None)):
            try:
                return _read(option, value, where)
            except ValueError as error:
                problems.append(str(error))
        # A fault inside the value says more than that it has none of the other types.
        problems = [each for each in problems if not each.startswith(f"{where} must be ")] or problems
        raise ValueError(", or ".join(problems).replace(f", or {where} must be ", ", or "))
    if origin is Literal:
        if not any(value == each and isinstance(value, bool) == isinstance(each, bool) for each in arguments):
            raise ValueError(f"{where} must be one of {', '.join(map(str, arguments))}, not {value!r}")
        return arguments[arguments.index(value)]
    if (origin or kind) is list:
        _require(isinstance(value, list), where, "a list")
        return [_read((*arguments, Any)[0], item, f"{where}[{index}]") for index, item in enumerate(value)]
    if (origin or kind) is dict:
        _require(isinstance(value, dict), where, "an object")
        keys, values = arguments or (str, Any)
        return {
            _read(keys, k, f"the key {k!r} of {where}"): _read(values, v, f"{where}.{k}")
            for k, v in value.items()
        }
    if dataclasses.is_dataclass(kind):
        return _read_object(kind, value, where)
    if kind is Any:
        return with_integers(value)
    schema_of(kind)  # It raises for a type that JSON lacks.
    value = (
        with_integers(value)
        if kind is int
        else float(value)
        if (kind, type(value)) == (float, int)
        else value
    )
    _require(type(value) is kind and value == value, where, _SCALARS[kind][1])
    return value


def _read_object(kind: Any, value: Any, where: str) -> Any:
    _require(isinstance(value, dict), where, "an object")
    fields, prefix = _fields(kind), where and f"{where}."
    for name in value.keys() - fields.keys():
        near = difflib.get_close_matches(name, fields, 1)
        hint = f"did you mean {near[0]}?" if near else f"known: {', '.join(fields) or 'none'}"
        raise ValueError(f"unknown key {name!r} in {where or 'params'}; {hint}")
    for name, (_, field) in fields.items():
        if name not in value and _default_of(field) is dataclasses.MISSING:
            raise ValueError(f"{prefix}{name} is required")
    members = {name: _read(fields[name][0], each, prefix + name) for name, each in value.items()}
    try:
        return kind(**members)
    except ValueError as error:
        raise ValueError(f"{where}: {error}" if where else str(error)) from None


def _require(holds: bool, where: str, what: str) -> None:
    """The value is left out of the message, since it may be a secret."""
    if not holds:
        raise ValueError(f"{where} must be {what}")


def with_integers(value: Any) -> Any:
    """Returns `value` with every whole float in it as an int, since the gateway sends 5 as 5.0."""
    if isinstance(value, dict):
        return {key: with_integers(member) for key, member in value.items()}
    if isinstance(value, list):
        return [with_integers(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(Decimal(repr(value)))  # int(1e23) alone would give 99999999999999991611392.
    return value
