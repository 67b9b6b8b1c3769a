"""Flags that describe an HTTP request, as curl has them, and a policy's params."""

import argparse
import codecs
import os
import sys
from pathlib import Path
from typing import Any

from sidecar.chain.actions import invalid
from sidecar.chain.messages import HttpRequest
from sidecar.errors import UserError
from sidecar.hosting.discovery.definition import Definition
from sidecar.hosting.discovery.params import declared_type, is_settled
from sidecar.settings import json_text, yaml_words
from sidecar.settings.files import decode, read_bytes, read_document
from sidecar.wire.structs import write_struct
from sidecar.wire_form.generated import executor_pb2 as pb


def add_request_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-H", "--header", action="append", default=[], metavar="'NAME: VALUE'", help="Repeatable.")
    add("--data-raw", metavar="TEXT", help="The body, even if it starts with @.")
    add("-d", "--data", "--data-binary", metavar="DATA", help="The body: text, @FILE, or @- for stdin.")
    add("-X", "--request", metavar="METHOD", help="By default GET, or POST with a body.")
    add("--path", default="/", help="The path, with its query.")
    add_param_flags(parser)


def add_param_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--params", metavar="JSON", help="The policy's params: a JSON object, or @FILE in JSON or YAML.")
    add(
        "--param",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="One param; a.b=1 nests. Repeatable.",
    )


def request_from(arguments: argparse.Namespace) -> HttpRequest:
    body = body_from(arguments.data) if arguments.data_raw is None else os.fsencode(arguments.data_raw)
    method = arguments.request or ("GET" if body is None else "POST")
    return HttpRequest(method, _text(arguments.path), headers_from(arguments.header), body)


def headers_from(lines: list[str]) -> dict[str, list[str]]:
    headers: dict[str, list[str]] = {}
    for line in lines:
        name, colon, value = _text(line).partition(":")
        if not colon or not name.strip():
            raise UserError(f"header {line!r} is not 'NAME: VALUE'")
        headers.setdefault(name.strip().lower(), []).append(value.strip())
    return headers


def body_from(data: str | None) -> bytes | None:
    if data is None:
        return None
    if not data.startswith("@"):
        return data.encode(errors="surrogateescape")
    body = sys.stdin.buffer.read() if data == "@-" else read_bytes(Path(data[1:]))
    return _as_a_client_would_send(body, Path(data[1:]))


def _as_a_client_would_send(body: bytes, path: Path) -> bytes:
    """Editors on Windows save text with a byte-order mark, or as UTF-16. Other bytes are sent as they are."""
    try:
        text = decode(body, path)
    except UserError:
        if path.suffix.lower() == ".json":
            raise
        return body
    is_text = (
        body.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        or path.suffix.lower() == ".json"
    )
    return text.encode() if is_text else body


def params_from(arguments: argparse.Namespace, definition: Definition | None = None) -> dict[str, Any]:
    """The params of `--params`, with those of each `--param` on top."""
    params = _params_document(arguments.params, definition) if arguments.params else {}
    for pair in arguments.param:
        key, equals, text = pair.partition("=")
        if not equals or not key:
            raise UserError(f"--param {pair!r} is not KEY=VALUE")
        *parents, last = key.split(".")
        target = params
        for parent in parents:
            target = target.setdefault(parent, {})
            if not isinstance(target, dict):
                raise UserError(f"--param {key}: {parent} already has a value")
        target[last] = _param_value(text, definition and declared_type(definition, key.split(".")))
    # Encoding the params here reports a value that the engine could not send before anything runs.
    try:
        write_struct(pb.InitPolicyRequest().params, params)
    except Exception as error:
        raise UserError(str(invalid("params", error))) from None
    return params


def _param_value(text: str, schema_type: Any) -> Any:
    """A value is read as JSON if it can be, unless the definition says that it is a string.

    If it may be a string or a number, a word such as 1.10 is a string, since a number would respell it.
    """
    may_be_string = isinstance(schema_type, list) and "string" in schema_type
    if schema_type == "string" or (may_be_string and yaml_words.ambiguity(text)):
        return text
    try:
        return json_text.parse(text, Path("--param")).data
    except UserError:
        return text


def _params_document(text: str, definition: Definition | None) -> dict[str, Any]:
    if text.startswith("@"):
        file = read_document(Path(text[1:]), for_gateway=lambda _: True)
        for word in file.ambiguities:
            if not is_settled(word, definition and declared_type(definition, word.keys)):
                print(f"warning: {file.place(word.keys)}: {word.message}", file=sys.stderr)
        return dict(file.data)
    params = json_text.parse(text, Path("--params")).data
    if not isinstance(params, dict):
        raise UserError("--params must be a JSON object")
    return params


def _text(argument: str) -> str:
    try:
        return argument.encode().decode()
    except UnicodeError:
        raise UserError(f"{argument!r} is not valid UTF-8") from None
