"""Reads settings: flags first, then variables, then the config file."""

import argparse
import contextlib
import dataclasses
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from sidecar.errors import UserError
from sidecar.settings import values
from sidecar.settings.files import read_mapping
from sidecar.settings.schema import PolicySettings, Settings
from sidecar.settings.yaml_words import SWITCH_WORDS

Field = dataclasses.Field[Any]

_DEFAULT_TRANSPORT = "SIDECAR_DEFAULT_TRANSPORT"


def fields_by_key(schema: type) -> dict[str, Field]:
    """The settings that `schema` declares, by their key in a config file."""
    return {f.metadata.get("key", f.name): f for f in dataclasses.fields(schema) if f.metadata}


def flag_of(field: Field) -> str:
    return str(field.metadata.get("flag", "--" + field.name.replace("_", "-")))


def variable_of(field: Field) -> str:
    return str(field.metadata.get("variable", f"SIDECAR_{field.name.upper()}"))


def add_flags(parser: argparse.ArgumentParser, only: Container[str] | None = None) -> None:
    """Adds `--config` and a flag for each setting, or for those named in `only`."""
    parser.add_argument("--config", metavar="FILE", help="A YAML file of settings. [SIDECAR_CONFIG]")
    for field in fields_by_key(Settings).values():
        if only is not None and field.name not in only:
            continue
        form: dict[str, Any] = {"metavar": field.metadata["value"]}
        if field.metadata["parse"] is values.switch:
            form = {"action": "store_const", "const": True}
        elif field.metadata["parse"] is values.texts:
            form["action"] = "append"
        meaning = f"{field.metadata['meaning']} [{variable_of(field)}]"
        parser.add_argument(flag_of(field), dest=field.name, help=meaning, **form)


def load(flags: Mapping[str, Any], environment: Mapping[str, str]) -> Settings:
    """Merges the sources into Settings. Raises UserError, naming the flag, variable or key that is wrong."""
    config = flags.get("config") or environment.get("SIDECAR_CONFIG")
    chosen = _read_config(Path(config)) if config else {}
    # An image sets this, since SIDECAR_TRANSPORT would override the operator's config file.
    if fallback := environment.get(_DEFAULT_TRANSPORT, "").strip():
        chosen.setdefault(
            "transport", _parse(fields_by_key(Settings)["transport"], fallback, _DEFAULT_TRANSPORT)
        )
    for field in fields_by_key(Settings).values():
        variable = variable_of(field)
        if flags.get(field.name) is not None:
            chosen[field.name] = _parse(field, flags[field.name], flag_of(field))
        elif environment.get(variable, "").strip():
            # The gateway's other processes read LOG_LEVEL too, so a word of theirs must not stop us.
            with contextlib.suppress(*([UserError] if variable == "LOG_LEVEL" else [])):
                chosen[field.name] = _parse(field, environment[variable], variable)
    return Settings(config=config, chosen=frozenset(chosen), **chosen)


def parse_policy_settings(section: Any, where: str) -> dict[str, Any]:
    return _parse_section(PolicySettings, section, where, f"{where}.")


def _read_config(path: Path) -> dict[str, Any]:
    document = read_mapping(path)
    policies = _mapping(document.pop("policies", None), f"{path}: policies")
    chosen = _parse_section(Settings, document, str(path), f"{path}: ", also=("policies",))
    # A path named in a file is found from that file, wherever the sidecar was started.
    chosen["policy_dirs"] = tuple(str(path.parent / folder) for folder in chosen.get("policy_dirs", ()))
    for field in fields_by_key(Settings).values():
        takes_text = field.metadata["parse"] in (values.path, values.text)
        if takes_text and (word := chosen.get(field.name, "")).lower() in SWITCH_WORDS:
            raise UserError(f"{path}: {field.name}: takes {field.metadata['value']}, not {word!r}")
        if field.metadata["parse"] is values.path and field.name in chosen:
            chosen[field.name] = str(path.parent / chosen[field.name])
    chosen["policies"] = {
        str(name): parse_policy_settings(section, f"{path}: policies.{name}")
        for name, section in policies.items()
    }
    return chosen


def _parse_section(
    schema: type, section: Any, where: str, prefix: str, also: tuple[str, ...] = ()
) -> dict[str, Any]:
    fields = fields_by_key(schema)
    chosen = {}
    for key, value in _mapping(section, where).items():
        if key not in fields:
            raise UserError(f"{where}: unknown key {key!r}; {values.suggest(key, [*fields, *also])}")
        chosen[fields[key].name] = _parse(fields[key], value, prefix + key)
    return chosen


def _mapping(section: Any, where: str) -> dict[Any, Any]:
    if section is not None and not isinstance(section, dict):
        raise UserError(f"{where}: expected `key: value` lines, found {section!r}")
    return section or {}


def _parse(field: Field, value: Any, where: str) -> Any:
    if value is None:
        raise UserError(f"{where}: has no value")
    try:
        return field.metadata["parse"](value)
    except ValueError as error:
        raise UserError(f"{where}: {error}") from None
