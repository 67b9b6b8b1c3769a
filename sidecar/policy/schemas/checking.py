"""Checks one body against a schema, in time and memory in proportion to the body."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jsonschema_rs

from ..isolation import Isolated, TooCostlyError
from ..params import with_integers
from .compiled import Compiled
from .parsing import UnreadableError, parse
from .patterns import try_on_keys
from .violations import Violation, list_violations
from .work import WORK, Work

# Backtracking patterns get this long in the server's process. A body that needs more goes to a helper.
_PATTERN_SECONDS_HERE = 0.002


class Mismatch(NamedTuple):
    reason: str  # It completes "The body ...".
    violations: list[Violation]


# A mismatch, as a helper process sends it.
_Plain = tuple[str, list[Violation]] | None


class Checker:
    """Checks bodies against one schema. Raises ValueError or ReferencingError if that is invalid."""

    def __init__(self, schema: Any, validate_formats: bool) -> None:
        compiled = Compiled(with_integers(schema), validate_formats)  # Draft 4 refuses `minLength: 3.0`.
        # The validator's own backtracking, which only keys meet, cannot be cut short.
        here = None if compiled.backtracking_key_patterns else partial(_check_briefly, compiled)
        self._isolated: Isolated[_Plain] = Isolated(here, check_in_helper, schema, validate_formats)

    def check(self, body: bytes, is_cancelled: Callable[[], bool]) -> Mismatch | None:
        mismatch = self._isolated.run(body, is_cancelled)
        return None if mismatch is None else Mismatch(*mismatch)


def checker_for(where: str, schema: Any, validate_formats: bool) -> Checker:
    """Compiles the param named `where`, which may be JSON text. Raises a ValueError that names it."""
    try:
        return Checker(parse(schema.encode()) if isinstance(schema, str) else schema, validate_formats)
    except UnreadableError as error:
        raise ValueError(f"{where} {error}") from None
    except (ValueError, TypeError, jsonschema_rs.ReferencingError) as error:
        raise ValueError(f"{where} is invalid: {getattr(error, 'message', error)}") from None


def _check_briefly(compiled: Compiled, body: bytes) -> Mismatch | None:
    work = Work(len(body), _PATTERN_SECONDS_HERE)
    mismatch = _check(compiled, body, work)
    if work.exhausted:
        raise TooCostlyError
    return mismatch


def check_in_helper(schema: Any, validate_formats: bool) -> Callable[[bytes], _Plain]:
    compiled = Compiled(with_integers(schema), validate_formats)

    def check(body: bytes) -> _Plain:
        mismatch = _check(compiled, body, Work(len(body)))
        return None if mismatch is None else (mismatch.reason, mismatch.violations)

    return check


def _check(compiled: Compiled, body: bytes, work: Work) -> Mismatch | None:
    token = WORK.set(work)
    try:
        document = parse(body)
        if compiled.backtracking_key_patterns:
            try_on_keys(compiled.backtracking_key_patterns, document)
        is_valid = not work.exhausted and compiled.part(()).is_valid(document)
        if work.exhausted:
            return Mismatch("takes too long to match against the schema's patterns", [])
        if is_valid:
            return None
        violations = list_violations(compiled, document, len(body))
        for violation in violations:
            violation["path"].encode()  # A key with a lone surrogate cannot be quoted.
        return Mismatch("does not match the schema", [] if work.exhausted else violations)
    except UnreadableError as error:
        return Mismatch(str(error), [])
    except ValueError:
        return Mismatch("is nested too deeply or holds a lone surrogate", [])
    finally:
        WORK.reset(token)
