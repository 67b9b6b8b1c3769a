"""Finds the tools that a body offers and calls, in the shapes of all the APIs.

As for text, it finds whatever any parser could: under a repeated key, or a key in another case.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from .json_text import ARRAY, LITERAL, OBJECT, STRING, Node
from .shapes import fold

# The nodes from a body's root down to one value.
Trail = tuple[Node, ...]

# A path's steps are folded keys, and an array on the way stands for each of its items.
# These hold a request: the body itself, MCP's sampling, Anthropic's batches, and Gemini's wrappers.
REQUESTS = ("", "params", "requests.params", "request", "generatecontentrequest")
_OFFERS = ("tools", "functions", "toolconfig.tools", "input.tools")
_MESSAGES = ("messages", "message", "choices.message", "output.message", "contents", "candidates.content")
_ITEMS = ("content", "input", "output", "outputs", "steps", "item", "toolcalls")
_CALLS = (
    *(f"{at}.{key}" for at in _MESSAGES for key in ("toolcalls", "functioncall", "content", "parts")),
    *_ITEMS,
    *("response.output", "response.toolcalls", "interaction.steps", "interaction.outputs"),
)
_HISTORY = ("messages", "contents", "input")
# The members that hold a tool's or a call's name, where it is not at the top.
_WRAPPERS = ("function", "custom", "toolspec", "systemtool", "tooluse", "functioncall", "toolcall")
_ARGUMENTS = ("arguments", "input", "args", "parameters", "action", "actions", "operation", "code", "queries")
_GROUPS = ("namespace", "serverlabel", "servername")
# The kinds of call whose type is not the tool's kind with `_call` after it.
_CALL_KINDS = {
    "tool_use": "function",
    "custom_tool_call": "custom",
    "program": "programmatic_tool_calling",
    **dict.fromkeys(("mcp_tool_use", "mcp_approval_request", "mcp_server_tool_call"), "mcp"),
}
# Every key and type by which a response shows a tool or a call has one of these, unless it is escaped.
_SIGN = re.compile(r"tool|call|function|custom|program|executable|mcp|partial|arguments|\\u00[4-7]", re.I)
# Any other kind is a tool that is built into the provider.
NAMED_KINDS = ("function", "custom", "mcp")


@dataclass(frozen=True)
class Tool:
    """A tool on offer. One that is built into the provider and has no name is named by its `kind`.

    It `is_ambiguous` if parsers could differ on its name. A guard should then deny it. `group` is its
    namespace, or the label of its MCP server. It `is_past` if it stands in an earlier turn.
    """

    name: str
    kind: str = "function"
    is_ambiguous: bool = False
    trail: Trail = field(default=(), repr=False, compare=False)
    group: str = ""
    is_past: bool = False
    # Each of these must go when the last tool that it owns does, as a namespace or a server must.
    owners: tuple[Trail, ...] = field(default=(), repr=False, compare=False)

    @property
    def span(self) -> tuple[int, int]:
        """Where it stands in `Body.source`, for `Body.apply`."""
        return self.trail[-1].start, self.trail[-1].end


@dataclass(frozen=True)
class ToolCall(Tool):
    """A call of a tool. `arguments` is JSON as the model wrote it, or free text for a custom tool.

    It is also ambiguous if parsers could differ on its arguments. `key` tells a stream's calls apart.
    """

    arguments: str = ""
    id: str = ""
    key: str = ""


def may_have_tools(response: str) -> bool:
    """Most of a stream's events are text alone, and this tells so at a fraction of what parsing costs."""
    return _SIGN.search(response) is not None


def members(node: Node, *keys: str) -> list[Node]:
    """Returns the members that have one of these folded keys and are not null."""
    children = node.children if node.kind == OBJECT else ()
    return [each for each in children if fold(each.key) in keys and each.kind != LITERAL]


def last_text(node: Node, *keys: str) -> str:
    found = members(node, *keys)
    return found[-1].text if found and found[-1].kind < OBJECT else ""


def walk(trail: Trail, path: str) -> list[Trail]:
    """Returns the trails to the objects at this path below the end of `trail`."""
    trails = _objects([trail])
    for key in filter(None, path.split(".")):
        if not trails:
            break
        trails = _objects((*each, member) for each in trails for member in members(each[-1], key))
    return trails


def _objects(trails: Iterable[Trail]) -> list[Trail]:
    found: list[Trail] = []
    for trail in trails:
        if trail[-1].kind == ARRAY:
            found += [(*trail, item) for item in trail[-1].children if item.kind == OBJECT]
        elif trail[-1].kind == OBJECT:
            found.append(trail)
    return found


def _texts(nodes: Iterable[Node], *keys: str) -> list[str]:
    return [each.text for node in nodes for each in members(node, *keys)]


def _sure(trail: Trail, path: str) -> Trail:
    """The trail to a member that every parser reads, with its keys spelt exactly so and once. Or nothing."""
    for key in path.split("."):
        found = [each for each in trail[-1].children if fold(each.key) == fold(key)]
        if len(found) != 1 or found[0].key != key:
            return ()
        trail = (*trail, found[0])
    return trail


def offered(root: Node) -> Iterator[Tool]:
    for trail in walk((root,), "result.tools"):
        yield _tool(trail, "function")
    for request in (each for at in REQUESTS for each in walk((root,), at)):
        servers: dict[str, list[Trail]] = {}
        for trail in walk(request, "mcpservers"):
            servers.setdefault(last_text(trail[-1], "name"), []).append(trail)
        for path in _OFFERS:
            for trail in walk(request, path):
                for tool in _tools(trail, servers):
                    yield replace(tool, is_past=True) if path == "input.tools" else tool
        # These are the servers that no toolset has claimed.
        for label, trails in servers.items():
            for trail in trails:
                yield from _hosted(trail, label, [_sure(trail, "tool_configuration.allowed_tools")])
        for trail in walk(request, "messages.content.tool.definition"):
            for tool in _tools(trail, {}):
                yield replace(tool, is_past=True, owners=(*tool.owners, trail[:-2]))
        for trail in walk(request, "websearchoptions"):
            yield Tool("web_search", "web_search", False, trail)
        for trail in walk(request, "connectors"):
            yield _tool(trail, last_text(trail[-1], "id"))


def _tools(trail: Trail, servers: dict[str, list[Trail]]) -> Iterator[Tool]:
    node = trail[-1]
    kind = last_text(node, "type")
    if len(set(_texts([node], "type"))) > 1:
        yield _tool(trail, kind)
    elif kind == "namespace":
        group = last_text(node, "name")
        for inner in walk(trail, "tools"):
            tool = _tool(inner, last_text(inner[-1], "type"))
            yield replace(tool, group=group, owners=(trail,))
    elif kind == "mcp":
        names = _sure(trail, "allowed_tools.tool_names") or _sure(trail, "allowed_tools")
        yield from _hosted(trail, last_text(node, "serverlabel"), [names])
    elif kind == "mcp_server":
        lists = [_sure(each, "tools") for each in walk(trail, "allowedtools")]
        yield from _hosted(trail, last_text(node, "name"), lists if _sure(trail, "allowed_tools") else [])
    elif kind == "mcp_toolset":
        yield from _toolset(trail, servers)
    else:
        for inner in walk(trail, "functiondeclarations"):
            yield _tool(inner, "function")
        for inner in walk(trail, "mcpservers"):
            yield from _hosted(inner, last_text(inner[-1], "name"), [])
        if kind or members(node, "name", *_WRAPPERS):
            yield _tool(trail, kind)
            return
        # Each other member is one of Gemini's own tools, such as `googleSearch`.
        for member in node.children:
            if member.kind == OBJECT and fold(member.key) not in ("cachepoint", "functiondeclarations"):
                yield Tool(member.key, member.key, False, (*trail, member))


def _hosted(server: Trail, label: str, lists: list[Trail]) -> Iterator[Tool]:
    """The tools of an MCP server that the provider calls. Without a list of them, it is one `mcp_server`."""
    if not lists or not all(each and each[-1].kind == ARRAY and each[-1].children for each in lists):
        yield Tool("mcp", "mcp_server", False, server, label)
        return
    for names in lists:
        # To a provider, an empty list may mean every tool. So what holds the list goes with its last name.
        for name in names[-1].children:
            yield Tool(
                name.text, "mcp", name.kind != STRING, (*names, name), label, False, (server, names[:-1])
            )


def _toolset(trail: Trail, servers: dict[str, list[Trail]]) -> Iterator[Tool]:
    """Anthropic wants exactly one toolset for each server, so neither can stay without the other."""
    label = last_text(trail[-1], "mcpservername")
    owners = (trail, servers[label].pop()) if servers.get(label) else (trail,)
    default = _sure(trail, "default_config.enabled")
    if not default or default[-1].text != "false":
        yield Tool("mcp", "mcp_server", False, trail, label, False, owners)
        return
    for configs in walk(trail, "configs"):
        for each in configs[-1].children:
            enabled = _sure((each,), "enabled")
            if not enabled or enabled[-1].text != "false":
                yield Tool(each.key, "mcp", False, (*configs, each), label, False, owners)


def _tool(trail: Trail, kind: str) -> Tool:
    kind = kind or "function"
    names = _texts([trail[-1], *members(trail[-1], *_WRAPPERS)], "name")
    is_ambiguous = len(set(names)) > 1 or len(set(_texts(trail[-1:], "type"))) > 1
    return Tool(names[-1] if names else "" if kind in NAMED_KINDS else kind, kind, is_ambiguous, trail)


def called(root: Node, source: str) -> Iterator[ToolCall]:
    for top in walk((root,), ""):
        if is_mcp_call(top[-1]):
            yield _mcp_call(top, source)
        keys = {fold(each.key) for each in top[-1].children}
        for path in _CALLS:
            if (first := path.partition(".")[0]) not in keys:
                continue
            trails = walk(top, path)
            # The steps of one of Gemini's interactions may begin with earlier turns.
            turn = max((t[-1].start for t in trails if t[-1].text_of("type") == "user_input"), default=0)
            for trail in trails:
                if call := call_at(trail, source, path.endswith(("toolcalls", "functioncall"))):
                    yield replace(call, is_past=True) if first in _HISTORY or trail[-1].start < turn else call


def is_mcp_call(message: Node) -> bool:
    return any(method.strip().casefold() == "tools/call" for method in _texts([message], "method"))


def _mcp_call(trail: Trail, source: str) -> ToolCall:
    """Its sender may want the guard and the server to differ, so each key that counts must be sure."""
    name, arguments = _sure(trail, "params.name"), _sure(trail, "params.arguments")
    holders = members(trail[-1], "params")
    has_arguments = any(fold(each.key) == "arguments" for holder in holders for each in holder.children)
    is_sure = name and name[-1].kind == STRING and _sure(trail, "method") and (arguments or not has_arguments)
    text = source[arguments[-1].start : arguments[-1].end] if arguments else ""
    return ToolCall(
        "".join(_texts(holders, "name")[-1:]),
        is_ambiguous=not is_sure,
        trail=trail,
        arguments="" if text == "null" else text,
        id=last_text(trail[-1], "id"),
    )


def call_at(trail: Trail, source: str, is_call: bool = False) -> ToolCall | None:
    """Returns the call that the end of `trail` is, if it is one. `is_call` says that its place shows it."""
    node = trail[-1]
    written = next(filter(_is_call_type, _texts([node], "type")), "")
    wrappers = members(node, *_WRAPPERS, "executablecode")
    if not (is_call or written or wrappers):
        return None
    holders = [node, *wrappers]
    names = _texts(holders, "name", "toolname")
    kind = _kind_of_call(node, written, "".join(names[-1:]))
    arguments = [
        each.text if each.kind == STRING else source[each.start : each.end]
        for holder in holders
        for each in members(holder, *_ARGUMENTS)
    ]
    ids = (last_text(each, key) for key in ("callid", "tooluseid", "id") for each in holders)
    return ToolCall(
        names[-1] if names else "" if kind in NAMED_KINDS else kind,
        kind,
        len(set(names)) > 1 or len(set(arguments)) > 1,
        trail,
        last_text(node, *_GROUPS),
        arguments=arguments[-1] if arguments else "",
        id=next(filter(None, ids), ""),
    )


def _is_call_type(written: str) -> bool:
    # Gemini's `processing_call` is how it reads the request's media, and no tool.
    return written in _CALL_KINDS or (
        written.endswith(("tool_use", "_call")) and written != "processing_call"
    )


def _kind_of_call(node: Node, written: str, name: str) -> str:
    if written == "server_tool_use":
        # Anthropic's `code_execution` is called as `bash_code_execution` and the like.
        return "code_execution" if name.endswith("_code_execution") else name
    if members(node, "executablecode"):
        return "code_execution"
    if types := _texts(members(node, "toolcall"), "tooltype"):
        return types[-1].lower().removesuffix("_web").removesuffix("_image")
    if members(node, "custom"):
        return "custom"
    return (
        last_text(node, "toolsetname")
        or _CALL_KINDS.get(written)
        or written.removesuffix("_call")
        or "function"
    )
