"""Checks params against a definition's schemas, as the gateway would."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sidecar.errors import needs_extra
from sidecar.hosting.discovery.defaults import SECTIONS, properties_of, with_defaults
from sidecar.hosting.discovery.definition import Definition
from sidecar.settings.document import Ambiguity, Keys
from sidecar.settings.values import suggest
from sidecar.settings.yaml_words import SWITCH_WORDS


def declared_type(definition: Definition, keys: Sequence[str | int]) -> Any:
    """Returns the type that the schema gives the param at this path, or None."""
    for section in SECTIONS:
        schema = definition.document.get(section)
        for key in keys:
            if not isinstance(schema, dict):
                break
            others = schema.get("items" if isinstance(key, int) else "additionalProperties")
            schema = properties_of(schema).get(str(key), others)
        if schema and isinstance(schema, dict):
            return schema.get("type")
    return None


def is_settled(ambiguity: Ambiguity, schema_type: Any) -> bool:
    """Says whether the schema asks for the type that an ambiguous YAML word was read as."""
    if isinstance(ambiguity.value, str):
        return bool(schema_type == "string") and ambiguity.value.lower() in SWITCH_WORDS
    is_number = isinstance(ambiguity.value, int | float) and math.isfinite(ambiguity.value)
    return is_number and schema_type in ("number", "integer") and not re.match(r"[-+]?0\d", ambiguity.word)


def required_params(definition: Definition) -> list[str]:
    lists = [
        schema.get("required")
        for schema in map(definition.document.get, SECTIONS)
        if isinstance(schema, dict)
    ]
    return [str(name) for names in lists if isinstance(names, list) for name in names]


class Fault(NamedTuple):
    rule: Keys  # its place in the definition
    param: Keys  # its place in the params
    message: str


def schema_faults(
    definition: Definition, params: Mapping[str, Any] | None, hide_values: bool = False
) -> Iterator[Fault]:
    """With no params, only the schemas and their defaults are checked. Raises UserError without the extra."""
    for section, schema, own in _sections(definition, params or {}):
        with needs_extra("tools", "checking params"):
            import jsonschema_rs
        try:
            mask = "the value" if hide_values else None
            validator = jsonschema_rs.Draft7Validator(schema, retriever=_no_remote_schema, mask=mask)
        except Exception as error:
            where = getattr(error, "instance_path", ())
            yield Fault((section, *where), (), f"not a valid JSON Schema: {getattr(error, 'message', error)}")
            continue
        for fault in validator.iter_errors(own):
            param, rule = tuple(fault.instance_path), fault.schema_path[-1:]
            path = ".".join(map(str, param))
            if params is None and not path:
                continue  # No params were given, so a missing one is no fault.
            message = (
                f"{'param' if params is not None else 'the default of'} {path}: " * bool(path) + fault.message
            )
            if rule == ["additionalProperties"] and not path:
                param = tuple(key for key in own if key not in properties_of(schema))[:1]
                message += f"; {suggest(param[0], properties_of(schema))}" if param else ""
            yield Fault((section, *fault.schema_path), param, message)


def name_faults(definition: Definition, params: Mapping[str, Any]) -> Iterator[tuple[Keys, str]]:
    """The missing and the unknown params, with their place in the params. This much needs no extra."""
    filled = with_defaults(definition, params)
    yield from (
        ((), f"the param {name} is needed") for name in required_params(definition) if name not in filled
    )
    for _, schema, own in _sections(definition, params):
        known = properties_of(schema)
        if known and schema.get("additionalProperties") is False and "patternProperties" not in schema:
            yield from (((k,), f"unknown param {k!r}; {suggest(k, known)}") for k in own if k not in known)


def _sections(definition: Definition, params: Mapping[str, Any]) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each section that has a schema, with that schema and the params that fall under it."""
    system = properties_of(definition.document.get("systemParameters"))
    values = with_defaults(definition, params)
    for section in SECTIONS:
        if schema := definition.document.get(section):
            is_system = section == "systemParameters"
            yield (
                section,
                schema,
                {key: value for key, value in values.items() if (key in system) == is_system},
            )


def _no_remote_schema(uri: str) -> Any:
    raise ValueError(f"{uri} is not in this definition")
