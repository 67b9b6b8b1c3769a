"""Bounds the time of patterns with lookarounds or backreferences. All others run in linear time.

Its own engine for these cannot be stopped in the middle of a string, so the `regex` package runs them.
"""

import time
from collections.abc import Iterator
from typing import Any

import jsonschema_rs
import regex

from .work import WORK

# Only the validator can match the keys of `patternProperties`. At this length a quadratic match takes 1 ms.
_MAX_KEY_CHARACTERS = 1024
# ECMA-262, which JSON Schema follows, defines these classes otherwise than Python does.
_CLASSES = {
    "d": "0-9",
    "w": "0-9A-Za-z_",
    "s": r"\t-\r \xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000\ufeff",
}
_OUTSIDE_A_CLASS = {
    "$": r"\Z",
    ".": r"[^\n\r\u2028\u2029]",
    r"\b": r"(?a:\b)",
    r"\B": r"(?a:\B)",
    "[^]": r"[\s\S]",
    "[]": "(?!)",
}
_ESCAPE = r"\\(?:c[A-Za-z]|k<\w+>|[ux]\{[0-9A-Fa-f]+\}|.)"
_TOKEN = regex.compile(rf"{_ESCAPE}|\[(?:\\.|[^\]\\])*\]|[$.]", regex.DOTALL)
_CLASS_TOKEN = regex.compile(rf"{_ESCAPE}|[\[|&~]", regex.DOTALL)


def backtracks(pattern: str) -> bool:
    """Whether this is a valid pattern that the linear engine cannot run."""
    return not _compiles(pattern, jsonschema_rs.RegexOptions()) and _compiles(pattern, None)


def _compiles(pattern: str, options: jsonschema_rs.RegexOptions | None) -> bool:
    try:
        jsonschema_rs.validator_for({"pattern": pattern}, pattern_options=options)
    except ValueError:
        return False
    return True


class TimedPattern:
    def __init__(self, pattern: str) -> None:
        try:
            self._compiled = regex.compile(_TOKEN.sub(_translate, pattern), regex.VERSION1)
        except regex.error as error:
            raise ValueError(f"the pattern {pattern!r} cannot be compiled: {error}") from None

    def matches(self, text: str) -> bool:
        """The answer means nothing once the work is exhausted, and the body must then be refused."""
        work = WORK.get()
        if work.exhausted:
            return False
        start = time.thread_time()
        try:
            # The timeout counts the whole process's CPU time, so other threads are kept from running.
            return self._compiled.search(text, timeout=work.pattern_seconds, concurrent=False) is not None
        except (TimeoutError, MemoryError):
            work.pattern_seconds = 0
            return False
        finally:
            work.pattern_seconds -= time.thread_time() - start


def try_on_keys(patterns: list[jsonschema_rs.Validator], document: Any) -> None:
    """Exhaust the work if the document's keys would take these patterns too long."""
    work = WORK.get()
    for key in _keys(document):
        start = time.thread_time()
        too_costly = len(key) > _MAX_KEY_CHARACTERS or any(_gives_up(pattern, key) for pattern in patterns)
        work.pattern_seconds = 0 if too_costly else work.pattern_seconds - (time.thread_time() - start)
        if work.exhausted:
            return


def _gives_up(pattern: jsonschema_rs.Validator, key: str) -> bool:
    limit = jsonschema_rs.ValidationErrorKind.BacktrackLimitExceeded
    # Only an error tells giving up from finding no match. It is costly to build, and giving up takes over 1
    # ms.
    start = time.thread_time()
    if pattern.is_valid(key) or time.thread_time() - start < 1e-3:
        return False
    return any(isinstance(error.kind, limit) for error in pattern.iter_errors(key))


def _keys(document: Any) -> Iterator[str]:
    pending = [document]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            yield from node
            pending += node.values()
        elif isinstance(node, list):
            pending += node


def _translate(match: "regex.Match[str]") -> str:
    token = str(match[0])
    if token in _OUTSIDE_A_CLASS:
        return _OUTSIDE_A_CLASS[token]
    if token.startswith("["):
        return f"[{_CLASS_TOKEN.sub(lambda inner: _translate_escape(inner[0]), token[1:])}"
    return _translate_escape(token)


def _translate_escape(token: str) -> str:
    if len(token) == 1:
        return "\\" + token  # In a class, `regex` would read it as an operation on sets.
    letter, rest = token[1], token[2:]
    if letter.lower() in _CLASSES:
        return f"[{'^' * letter.isupper()}{_CLASSES[letter.lower()]}]"
    if not rest:
        return token
    if letter == "k":
        return rf"\g{rest}"
    return rf"\U{ord(rest) % 32 if letter == 'c' else int(rest[1:-1], 16):08x}"
