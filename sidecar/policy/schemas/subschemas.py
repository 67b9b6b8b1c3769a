"""Finds every subschema of a schema, and where each `$ref` leads."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote, urldefrag, urljoin

Location = tuple[str | int, ...]

_BY_NAME = {"properties", "patternProperties", "dependentSchemas", "dependencies", "definitions", "$defs"}
_IN_PLACE = {"allOf", "anyOf", "oneOf", "not", "if", "then", "else"}
_ON_MEMBERS = {"additionalProperties", "unevaluatedProperties", "propertyNames"}
_ON_ITEMS = {"items", "prefixItems", "additionalItems", "unevaluatedItems", "contains"}
_APPLICATORS = _IN_PLACE | _ON_MEMBERS | _ON_ITEMS


class Subschemas:
    """It tolerates an invalid schema, which the validator then refuses with a better message."""

    def __init__(self, root: Any) -> None:
        self.root = root
        self.objects: dict[Location, dict[str, Any]] = {}
        self.drafts: dict[Location, str] = {}  # The `$schema` in force, or "".
        self.targets: dict[Location, Location] = {}
        self._named: dict[tuple[str, str], Location] = {("", ""): ()}
        self._bases: dict[Location, str] = {}
        self._references: list[tuple[Location, str]] = []
        self._visit((), root, "", "")
        # A reference may lead under an unknown keyword, such as OpenAPI's `components`.
        while self._references:
            self._follow(*self._references.pop())

    def at(self, location: Location) -> Any:
        node = self.root
        for key in location:
            node = node[key]
        return node

    def _visit(self, location: Location, schema: Any, base: str, draft: str) -> None:
        if not isinstance(schema, dict) or location in self.objects:
            return
        draft = str(schema.get("$schema", draft))
        identifier = schema.get("id" if "draft-04" in draft else "$id")
        if isinstance(identifier, str):
            base, anchor = _resolve(base, identifier)
            self._named.setdefault((base, anchor), location)
        for keyword in ("$anchor", "$dynamicAnchor"):
            if isinstance(schema.get(keyword), str):
                self._named[base, schema[keyword]] = location
        self.objects[location], self.drafts[location], self._bases[location] = schema, draft, base
        if isinstance(schema.get("$ref"), str):
            self._references.append((location, schema["$ref"]))
        for steps, child in _children(schema):
            self._visit(location + steps, child, base, draft)

    def _follow(self, location: Location, reference: str) -> None:
        base, fragment = _resolve(self._bases[location], reference)
        is_pointer = fragment.startswith("/")
        try:
            target = resource = self._named[base, "" if is_pointer else fragment]
            for token in fragment.split("/")[1:] if is_pointer else ():
                key = token.replace("~1", "/").replace("~0", "~")
                target += (int(key) if isinstance(self.at(target), list) else key,)
            self._visit(target, self.at(target), base, self.drafts[resource])
        except (LookupError, TypeError, ValueError):
            return  # It leads to a draft's own meta-schema, or nowhere.
        self.targets[location] = target


def as_pointer(location: Location) -> str:
    return "".join("/" + str(token).replace("~", "~0").replace("/", "~1") for token in location)


def _resolve(base: str, reference: str) -> tuple[str, str]:
    uri, fragment = urldefrag(reference)
    return urljoin(base, uri), unquote(fragment)


def _children(schema: dict[str, Any]) -> Iterator[tuple[Location, Any]]:
    for keyword, value in schema.items():
        if keyword in _BY_NAME and isinstance(value, dict):
            yield from (((keyword, name), child) for name, child in value.items())
        elif keyword in _APPLICATORS and isinstance(value, list):
            yield from (((keyword, index), child) for index, child in enumerate(value))
        elif keyword in _APPLICATORS:
            yield (keyword,), value
