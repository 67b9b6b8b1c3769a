"""Stands in for the validator's keywords where a body could make those slow."""

from decimal import Decimal
from typing import Any

import jsonschema_rs

from .equality import EXACT, are_unique, as_decimal, name, scalar_name
from .patterns import TimedPattern, backtracks
from .work import WORK

PREFIX = "x-bounded-"
# The validator may compare a number with each option in turn, at up to 40 µs each for one such as 3e-499.
_MAX_PLAIN_OPTIONS = 3
# The validator's check of `format: regex` is quadratic in named groups. This many take it 3 ms.
_MAX_NAMED_GROUPS = 1000
_REGEX_FORMAT = jsonschema_rs.validator_for({"format": "regex"}, validate_formats=True)


class _Keyword:
    def __init__(self, parent_schema: dict[str, Any], value: Any, schema_path: list[str | int]) -> None:
        self._prepare(value)

    def _prepare(self, value: Any) -> None:
        raise NotImplementedError

    def _accepts(self, instance: Any) -> bool:
        raise NotImplementedError

    def validate(self, instance: Any) -> None:
        if not self._accepts(instance):
            raise ValueError


class _UniqueItems(_Keyword):
    def _prepare(self, value: Any) -> None:
        self._is_on = value is True

    def _accepts(self, instance: Any) -> bool:
        return not (self._is_on and isinstance(instance, list)) or are_unique(instance)


class _Enum(_Keyword):
    def _prepare(self, value: list[Any]) -> None:
        self._containers = [option for option in value if isinstance(option, list | dict)]
        self._scalars = {scalar_name(option) for option in value if not isinstance(option, list | dict)}
        self._integers = {option for option in value if type(option) is int}

    def _accepts(self, instance: Any) -> bool:
        if type(instance) is int and instance in self._integers:
            return True
        if not isinstance(instance, list | dict):
            return scalar_name(instance) in self._scalars
        work = WORK.get()
        if self not in work.options:
            work.options[self] = {name(option, work) for option in self._containers}
        return bool(self._containers) and name(instance, work) in work.options[self]


class _MultipleOf(_Keyword):
    def _prepare(self, value: float | Decimal) -> None:
        self._divisor = as_decimal(value)

    def _accepts(self, instance: Any) -> bool:
        is_number = type(instance) in (int, float, Decimal)
        return not is_number or not EXACT.remainder(as_decimal(instance), self._divisor)


class _Pattern(_Keyword):
    def _prepare(self, value: str) -> None:
        self._pattern = TimedPattern(value)

    def _accepts(self, instance: Any) -> bool:
        return not isinstance(instance, str) or self._pattern.matches(instance)


KEYWORDS: dict[str, Any] = {
    "uniqueItems": _UniqueItems,  # Under its own name it also serves a meta-schema that a `$ref` leads to.
    PREFIX + "enum": _Enum,
    PREFIX + "multipleOf": _MultipleOf,
    PREFIX + "pattern": _Pattern,
}


def is_regex(text: str) -> bool:
    return text.count("(?<") <= _MAX_NAMED_GROUPS and _REGEX_FORMAT.is_valid(text)


def substitute(schema: dict[str, Any]) -> None:
    """Rename the costly keywords of one valid subschema to ours."""
    options = schema.get("enum", ())
    has_numbers = any(type(option) not in (str, bool, type(None)) for option in options)
    costly = {
        "enum": len(options) > _MAX_PLAIN_OPTIONS and has_numbers,
        "multipleOf": isinstance(schema.get("multipleOf"), float | Decimal),
        "pattern": "pattern" in schema and backtracks(schema["pattern"]),
    }
    for keyword, is_costly in costly.items():
        if is_costly:
            schema[PREFIX + keyword] = schema.pop(keyword)
