"""Finds the tools that a body offers and calls, in the shapes of all the APIs, and removes some of them.

As for text, it finds whatever any parser could: under a repeated key, or a key in another case.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from .json_text import ARRAY, LITERAL, OBJECT, STRING, Edit, Node
from .shapes import fold

# The nodes from a body's root down to one value.
Trail = tuple[Node, ...]

# A path's steps are folded keys, and an array on the way stands for each of its items.
_OFFERS = ("tools", "functions", "toolconfig.tools", "result.tools", "params.tools", "mcpservers")
_MESSAGES = ("messages", "message", "choices.message", "output.message", "contents", "candidates.content")
_ITEMS = ("content", "input", "output", "outputs", "response.output", "item")
_CALLS = (
    *(f"{at}.{key}" for at in _MESSAGES for key in ("toolcalls", "functioncall", "content", "parts")),
    *_ITEMS,
)
# The members that hold a tool's or a call's name, where it is not at the top.
_WRAPPERS = {"function", "custom", "toolspec", "systemtool", "tooluse", "functioncall"}
_ARGUMENTS = {"arguments", "input", "args", "action", "operation", "code"}
# Providers answer 400 to these if they are empty, and to the choices if no tool is left.
_NEVER_EMPTY = {"tools", "functions", "functiondeclarations", "toolcalls", "mcpservers"}
_CHOICES = {"toolchoice", "functioncall", "paralleltoolcalls", "toolconfig"}


@dataclass(frozen=True)
class Tool:
    """A tool on offer. One that is built into the provider and has no name is named by its `kind`.

    It `is_ambiguous` if parsers could differ on its name. A guard should then deny it.
    """

    name: str
    kind: str = "function"
    is_ambiguous: bool = False
    trail: Trail = field(default=(), repr=False, compare=False)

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


def offered(root: Node) -> Iterator[Tool]:
    for path in _OFFERS:
        for trail in walk((root,), path):
            yield from _tools(trail, "mcp" if path == "mcpservers" else last_text(trail[-1], "type"))


def _tools(trail: Trail, kind: str) -> Iterator[Tool]:
    node = trail[-1]
    # Gemini groups its functions, and so does a namespace of the Responses API.
    for inner in walk(trail, "functiondeclarations") + walk(trail, "tools"):
        yield _tool(inner, last_text(inner[-1], "type"))
    if kind == "namespace":
        return
    if kind or members(node, "name", *_WRAPPERS):
        yield _tool(trail, kind)
        return
    # Each other member is one of Gemini's own tools, such as `googleSearch`.
    for member in node.children:
        if member.kind == OBJECT and fold(member.key) not in ("cachepoint", "functiondeclarations"):
            yield Tool(member.key, member.key, False, (*trail, member))


def _tool(trail: Trail, kind: str) -> Tool:
    holders = [trail[-1], *members(trail[-1], *_WRAPPERS)]
    names = [each.text for holder in holders for each in members(holder, "name")]
    return Tool(names[-1] if names else kind, kind or "function", len(set(names)) > 1, trail)


def called(root: Node, source: str) -> Iterator[ToolCall]:
    for trail in walk((root,), ""):
        methods = [each.text for each in members(trail[-1], "method")]
        if "tools/call" in methods:
            yield _call(trail, members(trail[-1], "params"), "function", source)
    for path in _CALLS:
        for trail in walk((root,), path):
            if found := call_at(trail, source, path.endswith(("toolcalls", "functioncall"))):
                yield found


def call_at(trail: Trail, source: str, is_call: bool = False) -> ToolCall | None:
    """Returns the call that the end of `trail` is, if it is one. `is_call` says that its place shows it."""
    node = trail[-1]
    kinds = [each.text for each in members(node, "type")]
    kind = next((k for k in kinds if k.endswith(("tool_use", "_call", "mcp_approval_request"))), "")
    wrappers = members(node, *_WRAPPERS)
    if not (is_call or kind or wrappers):
        return None
    if kind in ("", "tool_use", "function_call"):
        kind = "custom" if members(node, "custom") else "function"
    kind = "custom" if kind == "custom_tool_call" else kind.removesuffix("_call")
    return _call(trail, [node, *wrappers], kind, source)


def _call(trail: Trail, holders: list[Node], kind: str, source: str) -> ToolCall:
    names = [each.text for holder in holders for each in members(holder, "name")]
    arguments = [
        each.text if each.kind == STRING else source[each.start : each.end]
        for holder in holders
        for each in members(holder, *_ARGUMENTS)
    ]
    ids = (last_text(each, key) for key in ("callid", "tooluseid", "id") for each in (trail[-1], *holders))
    return ToolCall(
        names[-1] if names else "" if kind in ("function", "custom") else kind,
        kind,
        len(set(names)) > 1 or len(set(arguments)) > 1,
        trail,
        arguments[-1] if arguments else "",
        next(filter(None, ids), ""),
    )


def removals(unwanted: Iterable[Tool], tools: list[Tool]) -> list[Edit]:
    """Returns the edits that remove tools or calls, and what cannot stay without them. `tools` are all."""
    gone: dict[Node, set[Node]] = {}  # the children to remove, by their parent
    above: dict[Node, Trail] = {}

    def remove(trail: Trail) -> None:
        if len(trail) < 2:
            raise ValueError("this call is the whole body, so it can be refused but not removed")
        parent = trail[-2]
        above[parent] = trail[:-1]
        gone.setdefault(parent, set()).add(trail[-1])
        is_namespace = fold(trail[-1].key) == "tools" and last_text(parent, "type") == "namespace"
        if (is_namespace or len(gone[parent]) == len(parent.children)) and len(trail) > 2:
            # MCP's list must stay, even if it is empty.
            is_list = fold(parent.key) in _NEVER_EMPTY and fold(trail[-3].key) != "result"
            if is_list or (parent.kind == OBJECT and fold(trail[-3].key) == "tools"):
                remove(trail[:-1])

    trails = [each.trail for each in unwanted]
    for trail in trails:
        remove(trail)
    if tools and {tool.trail for tool in tools} <= set(trails):
        for root in {tool.trail[0] for tool in tools}:
            for choice in root.children:
                if fold(choice.key) in _CHOICES:
                    remove((root, choice))
    removed = set().union(*gone.values())
    return [
        edit
        for parent, children in gone.items()
        if removed.isdisjoint(above[parent])
        for edit in _cuts(parent, children)
    ]


def _cuts(parent: Node, gone: set[Node]) -> Iterator[Edit]:
    """A child goes with the comma after it, and those at the end with the comma before them."""
    children = parent.children
    starts = [each.key_span[0] if parent.kind == OBJECT else each.start for each in children]
    last_kept = max((index for index, each in enumerate(children) if each not in gone), default=-1)
    for index in range(last_kept):
        if children[index] in gone:
            yield starts[index], starts[index + 1], ""
    if last_kept < len(children) - 1:
        yield children[last_kept].end if last_kept >= 0 else starts[0], children[-1].end, ""
