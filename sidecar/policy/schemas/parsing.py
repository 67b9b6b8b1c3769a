"""Parses JSON so that the validator judges the same values that the upstream will read."""

import codecs
import json
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

import orjson

# Exact arithmetic on 1e999999999 would take the validator minutes.
_MAX_DIGITS = 500
_TOO_LARGE = f"holds a number with more than {_MAX_DIGITS} digits or an exponent beyond that"


class UnreadableError(ValueError):
    """Its message completes 'The body ...' and quotes nothing from the body."""


def parse(body: bytes) -> Any:
    body = body.removeprefix(codecs.BOM_UTF8)
    with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
        document = orjson.loads(body)
        written = orjson.dumps(document)
        # Getting the same tokens back proves that no number was rounded and no repeated key dropped.
        if written == body or written.replace(b" ", b"") == body.translate(None, b" \t\r\n"):
            return document
    try:
        return _EXACT_DECODER.decode(body.decode())
    except json.JSONDecodeError as error:
        raise UnreadableError(f"is not valid JSON (line {error.lineno}, column {error.colno})") from None
    except UnicodeDecodeError:
        raise UnreadableError("is not valid UTF-8") from None
    except RecursionError:
        raise UnreadableError("is nested too deeply") from None


def _integer(text: str) -> int:
    if len(text) > _MAX_DIGITS:
        raise UnreadableError(_TOO_LARGE)
    return int(text)


def _decimal(text: str) -> float | Decimal:
    try:
        exact = Decimal(text)
    except InvalidOperation:
        raise UnreadableError(_TOO_LARGE) from None
    if len(text) > _MAX_DIGITS or abs(exact.adjusted()) > _MAX_DIGITS:
        raise UnreadableError(_TOO_LARGE)
    rounded = float(text)
    return rounded if Decimal(repr(rounded)) == exact else exact


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(members)
    if len(result) < len(members):
        raise UnreadableError("repeats a key in an object")
    return result


def _constant(name: str) -> NoReturn:
    raise UnreadableError("is not valid JSON (NaN or Infinity)")


_EXACT_DECODER = json.JSONDecoder(
    parse_int=_integer, parse_float=_decimal, parse_constant=_constant, object_pairs_hook=_object
)
