"""Decides whether a tool may be offered, and whether a call may be made."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from sidecar.policy import param
from sidecar.policy.host import STAND_IN_MARK
from sidecar.policy.llm.json_text import Node, parse
from sidecar.policy.llm.tools import Tool, ToolCall
from sidecar.policy.refusals import Errors
from sidecar.policy.schemas.metaschema import KEYWORDS, Schema

from .names import Names

# This is twice the longest name that MCP allows, which leaves room for a prefix. It bounds the matching.
_LONGEST_NAME = 256

Pattern = Annotated[str, {"minLength": 1}]


@dataclass
class Params:
    allow: list[Pattern] | None = param(None, "Only these tools pass. In a name, * stands for any text.")
    deny: list[Pattern] = param([], "These tools never pass, however their names are spelt.")
    arguments: dict[Pattern, Schema] = param({}, "For a tool's name, the JSON Schema of its arguments.")
    on_offer: Literal["remove", "refuse"] = param("remove", "What to do if a request offers a denied tool.")
    unlisted_servers: Literal["deny", "allow"] = param(
        "deny", "Whether the provider may call an MCP server whose tools the request does not list."
    )
    errors: Errors = param(
        "provider", "The format of a refusal: our own, or that of the API that was called."
    )

    schema: ClassVar[dict[str, Any]] = {
        "anyOf": [{"required": [name]} for name in ("allow", "deny", "arguments")],
        "definitions": {"keywords": {"properties": KEYWORDS}},
    }

    def __post_init__(self) -> None:
        if self.allow is None and not self.deny and not self.arguments:
            raise ValueError("allow, deny or arguments is required")


class Denial(NamedTuple):
    code: str
    reason: str  # It completes "The call ...", and quotes nothing of it.
    violations: Sequence[dict[str, str]] = ()


class _ArgumentRule:
    def __init__(self, pattern: str, schema: Any) -> None:
        # A route with no schema needs none of the validator's packages.
        from sidecar.policy.schemas.checking import checker_for

        self.names = Names([pattern])
        self._checker = checker_for(f"arguments.{pattern}", schema, validate_formats=True)
        nodes = nodes_of(schema if isinstance(schema, str) else json.dumps(schema))
        self._keys = {each.key for node in nodes if node.key == "properties" for each in node.children}
        self._folded_keys = {key.casefold() for key in self._keys}

    def check(self, arguments: str, is_cancelled: Callable[[], bool]) -> Denial | None:
        if STAND_IN_MARK in arguments:  # A schema cannot judge media that the gateway has set aside.
            return Denial("invalid_tool_arguments", "has arguments that are too large to check")
        if mismatch := self._checker.check(arguments.encode(errors="surrogatepass"), is_cancelled):
            return Denial("invalid_tool_arguments", "has arguments that are not allowed", mismatch.violations)
        # A tool that is written in Go would read `Path` as the `path` that the schema meant to restrict.
        keys = {node.key for node in nodes_of(arguments)} - self._keys
        if any(key.casefold() in self._folded_keys for key in keys):
            return Denial("invalid_tool_arguments", "spells an argument's name in another case")
        return None


class Rules:
    def __init__(self, params: Params) -> None:
        self._allowed = None if params.allow is None else Names(params.allow)
        self._denied = Names(params.deny)
        self._allows_unlisted = params.unlisted_servers == "allow"
        self._arguments = [_ArgumentRule(*each) for each in params.arguments.items()]

    def allows(self, tool: Tool) -> bool:
        if tool.is_ambiguous or not tool.name or len(tool.name + tool.group + tool.kind) > _LONGEST_NAME:
            return False
        if self._denied.resembles(tool):
            return False
        if tool.kind == "mcp_server":
            return self._allows_unlisted
        return self._allowed is None or self._allowed.has(tool)

    def allows_any_arguments(self, tool: Tool) -> bool:
        return self.allows(tool) and not any(rule.names.resembles(tool) for rule in self._arguments)

    def check(self, call: ToolCall, is_cancelled: Callable[[], bool]) -> Denial | None:
        if call.is_ambiguous:
            return Denial("ambiguous_tool_call", "can be read in more than one way")
        if not self.allows(call):
            return Denial("tool_denied", "is to a tool that is not allowed")
        for rule in self._arguments:
            if rule.names.resembles(call) and (denial := rule.check(_as_json(call), is_cancelled)):
                return denial
        return None


def _as_json(call: ToolCall) -> str:
    is_text = call.kind in ("custom", "code_interpreter", "programmatic_tool_calling")
    return json.dumps(call.arguments) if is_text else call.arguments or "{}"


def nodes_of(source: str) -> Iterator[Node]:
    """Every value in some JSON, at any depth."""
    unread = parse(source)[0]
    while unread:
        yield (node := unread.pop())
        unread += node.children
