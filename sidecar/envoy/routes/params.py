"""Makes a policy's params from what the routes file gives: secrets, defaults, the schema and the types."""

import os
import re
from collections.abc import Iterator
from typing import Any

from google.protobuf.struct_pb2 import Struct

from sidecar.errors import CallError, UserError, describe
from sidecar.hosting.discovery.defaults import with_defaults
from sidecar.hosting.discovery.definition import Definition
from sidecar.hosting.discovery.params import declared_type, is_settled, name_faults, schema_faults
from sidecar.settings.document import Document, Keys
from sidecar.wire.structs import read_struct, write_struct
from sidecar.wire_form.requests import as_attached

_VARIABLE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")


class Params:
    """The params at `keys` in the file. Making them raises UserError, whose text never holds a secret."""

    def __init__(self, file: Document, keys: Keys, given: Any, name: str, definition: Definition | None):
        self._file, self._keys, self._name = file, keys, name
        self._has_secrets = False
        self.warnings = list(self._ambiguous_words(definition))
        # This comes first because it bounds the size, which YAML's aliases can make vast.
        self._as_sent(given)
        values = self._with_secrets(given, ())
        if definition is not None:
            values = with_defaults(definition, values)
            self._check(definition, values)
        self.values = self._as_sent(as_attached(values))

    def _fault(self, keys: Keys, message: str) -> UserError:
        return UserError(f"{self._file.place((*self._keys, *keys))}: {self._name}: {message}")

    def _as_sent(self, values: dict[str, Any]) -> dict[str, Any]:
        """The engine sends params as a protobuf Struct, in which every number is a float."""
        struct = Struct()
        try:
            write_struct(struct, values)
        except CallError as error:
            raise self._fault((), f"params: {describe(error)}") from None
        except (ValueError, OverflowError):
            raise self._fault((), "params: a text is not valid Unicode, or a number is too large") from None
        return read_struct(struct)

    def _with_secrets(self, value: Any, keys: Keys) -> Any:
        if isinstance(value, dict):
            return {key: self._with_secrets(item, (*keys, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [self._with_secrets(item, (*keys, index)) for index, item in enumerate(value)]
        if isinstance(value, str):
            return _VARIABLE.sub(lambda found: self._variable(found, keys), value)
        return value

    def _variable(self, found: re.Match[str], keys: Keys) -> str:
        if found[0] == "$${":
            return "${"
        if not found[1]:
            raise self._fault(keys, "write ${NAME} for an environment variable, or $${ for the text ${")
        # An empty secret is nearly always one that failed to arrive, and it may match an absent header.
        if not os.environ.get(found[1]):
            raise self._fault(keys, f"the environment variable {found[1]} is not set, or is empty")
        self._has_secrets = True
        return os.environ[found[1]]

    def _check(self, definition: Definition, values: dict[str, Any]) -> None:
        try:
            faults = [(f.param, f.message) for f in schema_faults(definition, values, self._has_secrets)]
        except UserError as missing_extra:
            faults = list(name_faults(definition, values))
            self.warnings.append(
                f"{self._file.place(self._keys)}: {self._name}: only the names of its params were checked, "
                f"since {missing_extra}"
            )
        for keys, message in faults:
            raise self._fault(keys, message)

    def _ambiguous_words(self, definition: Definition | None) -> Iterator[str]:
        depth = len(self._keys)
        for word in self._file.ambiguities:
            if word.keys[:depth] == self._keys and not is_settled(
                word, definition and declared_type(definition, word.keys[depth:])
            ):
                yield f"{self._file.place(word.keys)}: {word.message}"
