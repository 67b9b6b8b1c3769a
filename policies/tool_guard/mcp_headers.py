"""MCP repeats a call's method, name and some arguments in headers, by which a server may route or act."""

import base64
import re

from sidecar.policy import Headers
from sidecar.policy.llm.tools import ToolCall

from .rules import Rules, nodes_of

_ENCODED = re.compile(r"=\?base64\?(.*)\?=", re.IGNORECASE)


def contradict(headers: Headers, calls: list[ToolCall], rules: Rules) -> bool:
    """Whether the headers tell of another call than the body's, which is the one that was checked."""
    methods, names = headers.all("mcp-method"), headers.all("mcp-name")
    if not calls:
        return any("tools/call" in _decoded(each).casefold() for each in methods)
    if any(each != "tools/call" for each in methods):
        return True
    if names and len({*map(_decoded, names), *(call.name for call in calls)}) > 1:
        return True
    # Only the tool's own definition says which argument a header repeats, so any of them will do.
    repeated = {
        _decoded(each) for name in headers if name.startswith("mcp-param-") for each in headers.all(name)
    }
    return bool(repeated) and not all(
        rules.allows_any_arguments(call) or repeated <= {node.text for node in nodes_of(call.arguments)}
        for call in calls
    )


def _decoded(value: str) -> str:
    try:
        return (
            base64.b64decode(match[1], validate=True).decode()
            if (match := _ENCODED.fullmatch(value))
            else value
        )
    except ValueError:
        return value
