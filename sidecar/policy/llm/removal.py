"""Removes tools or calls from a body, with whatever a provider would refuse without them."""

from collections.abc import Iterable, Iterator

from .json_text import ARRAY, OBJECT, STRING, Edit, Node
from .shapes import fold
from .tools import REQUESTS, Tool, ToolCall, Trail, last_text, members, walk

# Providers answer 400 to these if they are empty.
_NEVER_EMPTY = {"tools", "functions", "functiondeclarations", "toolcalls", "mcpservers", "connectors"}
# They do so too if one of these is there and no tool is.
_NEED_TOOLS = ("toolchoice", "functioncall", "paralleltoolcalls", "toolconfig", "stricttools")
_CHOICES = (
    *("toolchoice", "functioncall", "generationconfig.toolchoice"),
    *("toolconfig.toolchoice", "toolconfig.functioncallingconfig"),
)
# Bedrock refuses a chat that has an old call and no tool, so this one stands in for the last.
_STAND_IN = (
    '{"toolSpec":{"name":"no_tool","description":"No tool is available. Never call this.",'
    '"inputSchema":{"json":{"type":"object","properties":{}}}}}'
)


def removals(unwanted: Iterable[Tool], tools: list[Tool], source: str) -> list[Edit]:
    """Returns the edits that remove tools or calls, and what cannot stay without them. `tools` are all."""
    unwanted = list(unwanted)
    nodes = {each.trail[-1] for each in unwanted}
    kept = [tool for tool in tools if tool.trail[-1] not in nodes]
    owners = {owner for each in unwanted for owner in each.owners}.difference(*(tool.owners for tool in kept))
    trails = {each.trail for each in unwanted} | owners
    edits: list[Edit] = []
    roots = {each.trail[0] for each in unwanted if not isinstance(each, ToolCall)}
    offers: dict[Node, list[Tool]] = {}
    requests = {each[-1]: each for root in roots for at in REQUESTS for each in walk((root,), at)}
    for tool in tools:
        if holders := [node for node in tool.trail if node in requests]:
            offers.setdefault(holders[-1], []).append(tool)
    for holder, own in offers.items():
        request = requests[holder]
        gone = [tool for tool in own if tool.trail[-1] in nodes]
        # OpenAI's `web_search_options` is no tool that a choice could name.
        left = [t for t in own if t.trail[-1] not in nodes and fold(t.trail[-1].key) != "websearchoptions"]
        if gone and left:
            trails.update(_stale_choices(request, gone, left))
            edits += _moved_cache_marks(own, nodes, source)
        elif gone and walk(request, "toolconfig.tools") and walk(request, "messages.content.tooluse"):
            trails.discard(gone[0].trail)
            trails.update(_at(request, "toolconfig.toolchoice"))
            edits.append((*gone[0].span, _STAND_IN))
        elif gone:
            for path in (*_NEED_TOOLS, "generationconfig.toolchoice"):
                trails.update(_at(request, path))
    return edits + _edits(trails)


def _moved_cache_marks(tools: list[Tool], gone: set[Node], source: str) -> Iterator[Edit]:
    """Anthropic caches a prompt up to a `cache_control`, so a removed tool's goes to the tool before it."""
    unmarked = None
    for node in (tool.trail[-1] for tool in tools if tool.trail[-1].kind == OBJECT):
        marks = [each for each in node.children if each.key == "cache_control"]
        if node not in gone:
            # A tool that is loaded later is no part of the cached prompt, and may not have a mark.
            if node.children and node.text_of("defer_loading") != "true":
                unmarked = None if marks else node
        elif marks and unmarked:
            yield unmarked.end - 1, unmarked.end - 1, "," + source[marks[0].key_span[0] : marks[0].end]
            unmarked = None


def _at(trail: Trail, path: str) -> list[Trail]:
    """The trails to the members at this path, whatever their values are."""
    above, _, key = path.rpartition(".")
    return [
        (*each, member)
        for each in walk(trail, above)
        for member in each[-1].children
        if fold(member.key) == key
    ]


def _stale_choices(request: Trail, gone: list[Tool], left: list[Tool]) -> Iterator[Trail]:
    """Yields the choices, or the entries of their lists, that name a tool which is gone."""
    stale = {name for tool in gone for name in _names(tool)}.difference(*map(_names, left))
    has_functions = any(tool.kind == "function" for tool in left)
    for choice in (each for path in _CHOICES for each in _at(request, path)):
        lists = (_at(choice, path) for path in ("tools", "allowedtools.tools", "allowedfunctionnames"))
        entries = [(*each, item) for found in lists for each in found for item in each[-1].children]
        named = [entry for entry in entries if _named_by(entry[-1]) in stale]
        if entries:
            yield from named if len(named) < len(entries) else [choice]
        elif choice[-1].kind == OBJECT and _named_by(choice[-1]) in stale:
            yield choice
        if not has_functions and fold(choice[-1].key) in ("functioncallingconfig", "functioncall"):
            yield choice


def _names(tool: Tool) -> list[tuple[str, str]]:
    """How a choice may name a tool: by its MCP server, if it has one, and by its name or none."""
    return [(tool.group, tool.name), (tool.group, "")] if tool.kind.startswith("mcp") else [("", tool.name)]


def _named_by(node: Node) -> tuple[str, str]:
    if node.kind == STRING:
        return "", node.text
    names = (last_text(each, "name") for each in (node, *members(node, "function", "custom", "tool")))
    name, server = next(filter(None, names), ""), last_text(node, "serverlabel")
    return server, name if name or server else last_text(node, "type")


def _edits(trails: Iterable[Trail]) -> list[Edit]:
    gone: dict[Node, set[Node]] = {}  # the children to remove, by their parent
    above: dict[Node, Trail] = {}

    def remove(trail: Trail) -> None:
        if len(trail) < 2:
            raise ValueError("this call is the whole body, so it can be refused but not removed")
        parent = trail[-2]
        above[parent] = trail[:-1]
        gone.setdefault(parent, set()).add(trail[-1])
        if len(gone[parent]) == len(parent.children) and len(trail) > 2 and _cannot_be_empty(trail[:-1]):
            remove(trail[:-1])

    for trail in trails:
        remove(trail)
    removed = set().union(*gone.values())
    return [
        edit
        for parent, children in gone.items()
        if removed.isdisjoint(above[parent])
        for edit in _cuts(parent, children)
    ]


def _cannot_be_empty(trail: Trail) -> bool:
    if trail[-1].kind != ARRAY:
        return fold(trail[-2].key) == "tools"
    # MCP's list must stay, and so must that of an item in the Responses API's input.
    must_stay = fold(trail[-2].key) == "result" or (len(trail) > 2 and fold(trail[-3].key) == "input")
    return fold(trail[-1].key) in _NEVER_EMPTY and not must_stay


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
