"""What the gateway's controller checks of a schema. The policy checks the rest, by the schema's own draft."""

from typing import Annotated, Any

from ..params import Limits

_HAS_KEYWORDS = {"allOf": [{"$ref": "#/definitions/keywords"}]}
_SUBSCHEMA = {"type": ["object", "boolean"], **_HAS_KEYWORDS}
_TYPE = {"enum": ["array", "boolean", "integer", "null", "number", "object", "string"]}
_NAMES = {"type": "array", "uniqueItems": True, "items": {"type": "string"}}

Schema = Annotated[
    dict[str, Any] | bool | str,
    Limits(
        _HAS_KEYWORDS,
        description="The JSON Schema, as an object or as JSON text. Outside references are never fetched.",
        title="a JSON Schema, as an object or as valid JSON text",
        pattern="^\ufeff?\\s*([{][\\s\\S]*[}]|true|false)\\s*$",
    ),
]

# What each keyword must be in every draft that has it.
_RULES = {
    "type": {"anyOf": [_TYPE, {"type": "array", "minItems": 1, "uniqueItems": True, "items": _TYPE}]},
    "enum": {"type": "array"},
    "required": _NAMES,
    "dependentRequired": {"type": "object", "additionalProperties": _NAMES},
    "title description pattern format": {"type": "string"},
    "uniqueItems": {"type": "boolean"},
    "minimum maximum": {"type": "number"},
    "exclusiveMinimum exclusiveMaximum": {"type": ["number", "boolean"]},
    "multipleOf": {"type": "number", "exclusiveMinimum": 0},
    "minLength maxLength minItems maxItems minProperties maxProperties minContains maxContains": {
        "type": "integer",
        "minimum": 0,
    },
    "not if then else contains propertyNames": _SUBSCHEMA,
    "additionalProperties unevaluatedProperties unevaluatedItems": _SUBSCHEMA,
    "items": {"type": ["object", "boolean", "array"], "items": _SUBSCHEMA, **_HAS_KEYWORDS},
    "properties patternProperties dependentSchemas definitions $defs": {
        "type": "object",
        "additionalProperties": _SUBSCHEMA,
    },
    "allOf anyOf oneOf prefixItems": {"type": "array", "minItems": 1, "items": _SUBSCHEMA},
}
KEYWORDS = {keyword: rule for keywords, rule in _RULES.items() for keyword in keywords.split()}
