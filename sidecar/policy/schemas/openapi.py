"""Translates the keywords in which OpenAPI 3.0 differs from JSON Schema."""

import re
from typing import Any

_BOUNDS = {"exclusiveMinimum": "minimum", "exclusiveMaximum": "maximum"}
_ESCAPE_OR_CLASS = re.compile(r"\\.|\[(?:\\.|[^\]\\])*\]")
_CLASS_ESCAPE = r"\\[dDsSwW]|\\[pP]\{[\w=]+\}"
# The last choice skips other escapes. A hyphen at the end of a class is plain in every dialect.
_HYPHEN_BESIDE_A_CLASS_ESCAPE = re.compile(rf"({_CLASS_ESCAPE})-(?!\])|()-(?={_CLASS_ESCAPE})|\\.")


def translate(schema: dict[str, Any], draft: str) -> None:
    """Rewrite one subschema in place."""
    # As OpenAPI 3.0.3 says, `nullable` widens the `type` beside it and overrides no other keyword.
    if schema.get("nullable") is True and "type" in schema:
        types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
        if types and "null" not in types:
            schema["type"] = [*types, "null"]
    if isinstance(schema.get("pattern"), str):
        schema["pattern"] = _ESCAPE_OR_CLASS.sub(_escape_plain_hyphens, schema["pattern"])
    if "draft-04" in draft:
        return  # That draft has boolean bounds of its own.
    for exclusive, inclusive in _BOUNDS.items():
        if schema.get(exclusive) is False:
            del schema[exclusive]
        elif schema.get(exclusive) is True and inclusive in schema:
            schema[exclusive] = schema.pop(inclusive)


def _escape_plain_hyphens(token: re.Match[str]) -> str:
    r"""JavaScript reads the hyphen in `[\w-.]` as itself, but the validator sees a bad range."""
    return _HYPHEN_BESIDE_A_CLASS_ESCAPE.sub(
        lambda found: found[0] if found.lastindex is None else found[found.lastindex] + r"\-", token[0]
    )
