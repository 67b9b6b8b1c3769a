"""Keeps the `parameters` of a library policy's definition in step with its params dataclass."""

import contextlib
import dataclasses
import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from sidecar.authoring.places import Places, library_class
from sidecar.errors import UserError, describe
from sidecar.hosting.discovery.defaults import properties_of
from sidecar.hosting.discovery.definition import Definition
from sidecar.hosting.discovery.sources import Factory
from sidecar.policy.params import schema_of
from sidecar.settings.document import Keys

# PyYAML leaves some texts bare that the gateway's parser takes for a number or a switch, such as 1e3.
_NEEDS_QUOTES = re.compile(r"[-+.\d]|[yYnN]$")
_LINE_WIDTH = 110


def from_code(definition: Definition, factory: Factory, places: Places) -> Definition | None:
    """The definition with the `parameters` that its dataclass gives, or None for a policy on the SDK."""
    if (kind := library_class(factory)) is None:
        return None
    params = kind.params_type()
    try:
        if not dataclasses.is_dataclass(params):
            raise TypeError(f"a policy's params are a dataclass, but {params.__name__} lacks @dataclass")
        schema = json.loads(json.dumps(schema_of(params), default=dataclasses.asdict))
    except Exception as error:
        raise UserError(f"{places.of(params, kind)}: {describe(error)}") from None
    # The gateway fills these in from its own configuration, so an API must not be asked for them.
    for name in properties_of(definition.document.get("systemParameters")):
        schema["properties"].pop(name, None)
        if name in schema.get("required", ()):
            schema["required"].remove(name)
    if not schema.get("required"):
        schema.pop("required", None)
    return dataclasses.replace(definition, document=definition.document | {"parameters": schema})


def drift(written: Definition, wanted: Definition | None) -> Iterator[str]:
    """Where the written `parameters` differ from the code's. A definition may leave them out."""
    if wanted is not None and (schema := written.document.get("parameters")) is not None:
        for keys, how in _differences(("parameters",), schema, wanted.document["parameters"]):
            name = ".".join(map(str, keys))
            yield f"{written.place(keys)}: {name} {how}; `check --write-schema` rewrites the section"


def _differences(keys: Keys, written: Any, wanted: Any) -> Iterator[tuple[Keys, str]]:
    if isinstance(written, dict) and isinstance(wanted, dict):
        for key in written | wanted:
            if key not in wanted:
                yield (*keys, key), "is not in the params dataclass"
            elif key not in written:
                yield (*keys, key), "is missing, but the params dataclass has it"
            else:
                yield from _differences((*keys, key), written[key], wanted[key])
    elif written != wanted:
        yield keys, f"is {written!r}, but the params dataclass gives {wanted!r}"


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, str) and _NEEDS_QUOTES.match(data):
            return self.represent_scalar("tag:yaml.org,2002:str", data, '"')
        if isinstance(data, list) and not any(isinstance(item, dict) for item in data):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        return super().represent_data(data)


def rewritten(wanted: Definition) -> bytes:
    """The definition's file with these `parameters`. All other lines stay as they are, comments included."""
    try:
        text = wanted.path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise UserError(f"{wanted.path}: save it as UTF-8, so that it can be rewritten") from None
    schema = {"parameters": wanted.document["parameters"]}
    section = yaml.dump(schema, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_LINE_WIDTH)
    section = section.replace("\n", "\r\n") if "\r\n" in text else section
    # The section ends with its last indented line, so a comment above the next key stays.
    old = re.search(r"(?m)^parameters *:.*(?:(?:\n(?:#.*|[ \t\r]*))*\n +\S.*)*\n?", text)
    new = text[: old.start()] + section + text[old.end() :] if old else f"{text.rstrip()}\n\n{section}"
    with contextlib.suppress(yaml.YAMLError):
        has_one = bool(old) == ("parameters" in yaml.safe_load(text))
        if has_one and yaml.safe_load(new) == yaml.safe_load(text) | schema:
            return new.encode()
    raise UserError(
        f"{wanted.path}: to have it rewritten, start each key on a line of its own, with no quotes, "
        "and define no anchor under `parameters`"
    )
