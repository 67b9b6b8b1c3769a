"""A schema, compiled as a whole at once and in parts on demand."""

from typing import Any, NoReturn
from urllib.parse import quote

import jsonschema_rs
from jsonschema_rs import Validator

from . import keywords, openapi
from .patterns import backtracks
from .subschemas import Location, Subschemas, as_pointer

_ROOT_URI = "https://schema.invalid/root"


class Compiled:
    """Takes over `schema`. Raises ValueError or ReferencingError if it is invalid."""

    def __init__(self, schema: Any, validate_formats: bool) -> None:
        self.subschemas = Subschemas(schema)
        for location, subschema in self.subschemas.objects.items():
            openapi.translate(subschema, self.subschemas.drafts[location])
        self._options: dict[str, Any] = {"validate_formats": validate_formats, "retriever": _refuse_fetch}
        # The keywords that are about to be renamed must be checked under their own names.
        jsonschema_rs.validator_for(schema, **self._options)
        key_patterns: set[str] = set()
        for subschema in self.subschemas.objects.values():
            keywords.substitute(subschema)
            key_patterns.update(subschema.get("patternProperties", ()))
        self._options |= {"keywords": keywords.KEYWORDS, "formats": {"regex": keywords.is_regex}}
        self._parts: dict[Location, Validator] = {(): jsonschema_rs.validator_for(schema, **self._options)}
        self._rules: dict[Location, Validator] = {}
        self.key_patterns = {each: jsonschema_rs.validator_for({"pattern": each}) for each in key_patterns}
        self.backtracking_key_patterns = [
            self.key_patterns[each] for each in key_patterns if backtracks(each)
        ]
        self._registry = jsonschema_rs.Registry([(_ROOT_URI, schema)], retriever=_refuse_fetch)

    def part(self, location: Location) -> Validator:
        """Return the validator of one subschema."""
        if location not in self._parts:
            reference = {"$ref": f"{_ROOT_URI}#{quote(as_pointer(location))}"}
            self._parts[location] = self._compile(reference, (), registry=self._registry)
        return self._parts[location]

    def rule(self, location: Location, keyword: str) -> Validator:
        """Return the validator of one keyword that holds no subschema."""
        key = (*location, keyword)
        if key not in self._rules:
            schema = self.subschemas.objects[location]
            rule = {keyword: schema[keyword]}
            # Draft 4's boolean bound has a meaning only beside its number.
            if (
                keyword in ("minimum", "maximum")
                and schema.get(flag := "exclusive" + keyword.title()) is True
            ):
                rule[flag] = True
            self._rules[key] = self._compile(rule, location)
        return self._rules[key]

    def _compile(self, schema: dict[str, Any], location: Location, **options: Any) -> Validator:
        if draft := self.subschemas.drafts.get(location):
            schema["$schema"] = draft
        return jsonschema_rs.validator_for(schema, **self._options, **options)


def _refuse_fetch(uri: str) -> NoReturn:
    raise ValueError("references outside the schema are never fetched")
