"""Reads the texts of an OpenAI-style chat request, refusing JSON that parsers would read differently."""

import codecs
from typing import Any

import orjson


class UnreadableError(ValueError):
    """Its message quotes nothing from the body."""


def read_texts(body: bytes) -> list[str]:
    """Return one text for each message, empty if it has none."""
    try:
        request = orjson.loads(body.removeprefix(codecs.BOM_UTF8))
        rewritten = orjson.dumps(request)
    except (orjson.JSONDecodeError, orjson.JSONEncodeError):
        raise UnreadableError("The body is not valid JSON, or is nested too deeply.") from None
    # Parsing drops a repeated key, and so leaves fewer strings.
    if rewritten != body and _count_quotes(rewritten) != _count_quotes(body):
        raise UnreadableError("The body repeats a key in an object.")
    messages = _member(request, "messages")
    if not isinstance(messages, list):
        raise UnreadableError("The body must have a list of messages.")
    return [_text(_member(message, "content")) for message in messages]


def _count_quotes(json: bytes) -> int:
    return json.replace(b"\\\\", b"").replace(b'\\"', b"").count(b'"')


def _member(parent: object, name: str) -> Any:
    if not isinstance(parent, dict):
        raise UnreadableError("The body, its messages and their parts must be objects.")
    for key in parent:
        if key != name and key.casefold() == name:  # An upstream in Go would read this key too.
            raise UnreadableError(f"The key '{name}' must be in lower case.")
    return parent.get(name)


def _text(content: object) -> str:
    if isinstance(content, str):
        return content
    if content is None:
        return ""
    if isinstance(content, list):
        texts = [text for part in content if (text := _member(part, "text")) is not None]
        if all(isinstance(text, str) for text in texts):
            return "\n".join(texts)
    raise UnreadableError("A message's content must be a string, or parts whose text is a string.")
