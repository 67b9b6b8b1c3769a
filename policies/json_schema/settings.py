"""Checks the params of json-schema and compiles the schemas."""

from typing import Any, NamedTuple

import jsonschema_rs

from sidecar.policy.checks import check_keys, check_params

from .checking import Checker
from .parsing import UnreadableError, parse


class Settings(NamedTuple):
    request: Checker | None
    response: Checker | None


def read_settings(params: dict[str, Any]) -> Settings:
    check_params(params, {"schema", "response", "validate_formats"})
    validate_formats = params.get("validate_formats", True)
    if not isinstance(validate_formats, bool):
        raise ValueError("validate_formats must be true or false")
    request = response = None
    if "response" in params:
        check_keys("response", params["response"], {"schema"})
        response = _compile("response.schema", params["response"].get("schema"), validate_formats)
    if "schema" in params or response is None:
        request = _compile("schema", params.get("schema"), validate_formats)
    return Settings(request, response)


def _compile(where: str, schema: Any, validate_formats: bool) -> Checker:
    if isinstance(schema, str):
        try:
            schema = parse(schema.encode())
        except UnreadableError as error:
            raise ValueError(f"{where} {error}") from None
    if not isinstance(schema, dict | bool):
        raise ValueError(f"{where} is required: a JSON Schema, as an object or as JSON text")
    try:
        return Checker(schema, validate_formats)
    except (ValueError, TypeError, jsonschema_rs.ReferencingError) as error:
        raise ValueError(f"{where} is invalid: {getattr(error, 'message', error)}") from None
