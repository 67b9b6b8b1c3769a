"""Describes why a document fails its schema, without quoting its values.

The validator's own errors can take exponential time and memory, since it builds them all, for every branch of
every `anyOf`. Its plain verdict is cheap. So this module walks down the schema, asks only for verdicts, and
enters only what fails.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from .compiled import Compiled
from .keywords import PREFIX
from .subschemas import Location, as_pointer

# These two keep a refusal to a few kilobytes, whatever the body and the schema.
_MAX_VIOLATIONS = 10
_MAX_FIELD_CHARACTERS = 200
# Entering a subschema may cost one more pass over the body. A large body gets fewer, and one violation.
_MAX_BYTES_FOR_FULL_LIST = 16 * 1024
_STEPS_FOR_FULL_LIST = 100
_STEPS_FOR_ONE = 24
_LIMITS = {"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"} | {
    end + measure for end in ("min", "max") for measure in ("Length", "Items", "Properties")
}
_WITH_EXPECTATION = _LIMITS | {"type", "enum", "const", "pattern", "format"}
_WITHOUT_EXPECTATION = {"uniqueItems", "contentEncoding", "contentMediaType"}
# When nothing else explains a failure, the first of these that the subschema has is named.
_LAST_RESORTS = (
    "unevaluatedProperties",
    "unevaluatedItems",
    "$dynamicRef",
    "$recursiveRef",
    "$ref",
)
_DRAFTS_WHERE_REF_STANDS_ALONE = ("draft-04", "draft-06", "draft-07")

Violation = dict[str, str]


def list_violations(compiled: Compiled, document: Any, body_size: int) -> list[Violation]:
    """`document` must be invalid."""
    is_small = body_size <= _MAX_BYTES_FOR_FULL_LIST
    walk = _Walk(compiled, _STEPS_FOR_FULL_LIST if is_small else _STEPS_FOR_ONE)
    return list(islice(walk.explain((), document, ()), _MAX_VIOLATIONS if is_small else 1))


class _Walk:
    def __init__(self, compiled: Compiled, steps: int) -> None:
        self._compiled = compiled
        self._subschemas = compiled.subschemas
        self._steps = steps
        self._seen: set[tuple[Location, Location]] = set()

    def explain(self, location: Location, value: Any, path: Location) -> Iterator[Violation]:
        """Yield why `value`, which is at `path`, fails the subschema at `location`."""
        if (location, path) in self._seen:
            return
        self._seen.add((location, path))
        self._steps -= 1
        schema = self._subschemas.objects.get(location)
        if schema is None or self._steps < 0:
            yield _violation(path, location)
            return
        if "$ref" in schema and any(
            draft in self._subschemas.drafts[location] for draft in _DRAFTS_WHERE_REF_STANDS_ALONE
        ):
            schema = {"$ref": schema["$ref"]}
        explained = False
        for keyword in schema:
            for expected in self._broken(location, schema, keyword, value):
                explained = True
                yield _violation(path, (*location, keyword.removeprefix(PREFIX)), expected)
        for steps, inner, key in self._applied(location, schema, value):
            if not self._holds(steps, inner):
                explained = True
                yield from self.explain(steps, inner, path if key is None else (*path, key))
                if self._steps < 0:
                    return
        if not explained:
            yield _violation(path, (*location, *[each for each in _LAST_RESORTS if each in schema][:1]))

    def _holds(self, location: Location, value: Any) -> bool:
        return self._compiled.part(location).is_valid(value)

    def _broken(self, location: Location, schema: dict[str, Any], keyword: str, value: Any) -> list[Any]:
        """Return what was expected, or None, for each violation that is reported at this keyword itself."""
        rule, here, plain = schema[keyword], (*location, keyword), keyword.removeprefix(PREFIX)
        if plain in _WITH_EXPECTATION or plain in _WITHOUT_EXPECTATION:
            if plain in _LIMITS and isinstance(rule, bool):
                return []  # Draft 4's boolean bound is judged with its number.
            if self._compiled.rule(location, keyword).is_valid(value):
                return []
            return [(rule if isinstance(rule, list) else [rule]) if plain in _WITH_EXPECTATION else None]
        if keyword in ("anyOf", "oneOf"):
            matches = sum(self._holds((*here, index), value) for index in range(len(rule)))
            return [None] if matches == 0 or (keyword == "oneOf" and matches > 1) else []
        if keyword == "not":
            return [None] if self._holds(here, value) else []
        if keyword == "contains" and isinstance(value, list):
            matches = sum(self._holds(here, item) for item in value)
            return (
                []
                if schema.get("minContains", 1) <= matches <= schema.get("maxContains", matches)
                else [None]
            )
        if not isinstance(value, dict):
            return []
        if keyword == "required":
            return [[name] for name in rule if name not in value]
        if keyword in ("dependentRequired", "dependencies"):
            lists = [names for key, names in rule.items() if key in value and isinstance(names, list)]
            return [[name] for names in lists for name in names if name not in value]
        if keyword == "additionalProperties" and rule is False:
            return [None] if any(not self._declared(schema, key) for key in value) else []
        return []

    def _declared(self, schema: dict[str, Any], key: str) -> list[Location]:
        """Return the subschemas that name this key."""
        patterns = self._compiled.key_patterns
        found: list[Location] = [("properties", key)] if key in schema.get("properties", ()) else []
        return found + [
            ("patternProperties", each)
            for each in schema.get("patternProperties", ())
            if patterns[each].is_valid(key)
        ]

    def _applied(
        self, location: Location, schema: dict[str, Any], value: Any
    ) -> Iterator[tuple[Location, Any, str | int | None]]:
        """Yield each subschema that must hold, the value that it must hold for, and that value's key."""
        if location in self._subschemas.targets:
            yield self._subschemas.targets[location], value, None
        for index in range(len(schema.get("allOf", ()))):
            yield (*location, "allOf", index), value, None
        if "if" in schema:
            branch = "then" if self._holds((*location, "if"), value) else "else"
            if branch in schema:
                yield (*location, branch), value, None
        if isinstance(value, dict):
            for steps, inner, key in self._applied_to_object(schema, value):
                yield location + steps, inner, key
        elif isinstance(value, list):
            first, rest = "prefixItems", "items"
            if isinstance(schema.get("items"), list):
                first, rest = "items", "additionalItems"
            count = len(schema.get(first, ()))
            for index, item in enumerate(value if rest in schema else value[:count]):
                yield (*location, first, index) if index < count else (*location, rest), item, index

    def _applied_to_object(
        self, schema: dict[str, Any], value: dict[str, Any]
    ) -> Iterator[tuple[Location, Any, str | None]]:
        for keyword in ("dependentSchemas", "dependencies"):
            for key, dependent in schema.get(keyword, {}).items():
                if key in value and not isinstance(dependent, list):
                    yield (keyword, key), value, None
        others: list[Location] = [("additionalProperties",)] if schema.get("additionalProperties") else []
        for key, member in value.items():
            if "propertyNames" in schema:
                yield ("propertyNames",), key, None
            for steps in self._declared(schema, key) or others:
                yield steps, member, key


def _violation(path: Location, rule: Location, expected: list[Any] | None = None) -> Violation:
    fields = {"path": as_pointer(path), "rule": as_pointer(rule)}
    if expected is not None:
        fields["expected"] = ", ".join(map(str, expected[:_MAX_FIELD_CHARACTERS]))
    return {name: text[:_MAX_FIELD_CHARACTERS] for name, text in fields.items()}
