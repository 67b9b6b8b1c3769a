"""Tells whether a request holds its whole conversation. Only then may its values be numbered from 1."""

import re
from collections.abc import Iterable

from sidecar.policy.llm.body import Body
from sidecar.policy.llm.json_text import ARRAY, LITERAL, Node
from sidecar.policy.llm.shapes import fold

# A call that is answered and forgotten has one of these folded keys. Any other body may be kept.
_PROMPT_KEYS = {"messages", "input", "contents", "prompt", "chathistory"}
# These folded keys and types of item bring in what the provider has kept, with its placeholders.
_STORED_KEYS = {
    *("previousresponseid", "previousinteractionid", "conversation", "conversationid", "cachedcontent"),
    *("assistantid", "threadid", "sessionid", "chatid", "container"),
}
_STORED_ITEMS = ("item_reference", "compaction")
# What is sent to one of these collections is kept, or joins what is.
_STORED_PATH = re.compile(
    r"/(?:threads|assistants|conversations|sessions?|chats|agents|files|uploads|batches|cachedContents|caches"
    r"|vector_stores|memories)(?:[/:]|\Z)|:batch|/responses/compact"
)
_STORED_HEADER = re.compile("session|conversation|thread|chat-?id")
# Claude Code names its session for the logs, and sends every turn.
_TRACING_HEADERS = ("x-claude-code-session-id",)


def is_self_contained(body: Body, path: str, headers: Iterable[str]) -> bool:
    if len(body.roots) != 1 or _STORED_PATH.search(path):
        return False
    (root,) = body.roots
    if not any(fold(member.key) in _PROMPT_KEYS for member in root.children):
        return False
    is_named = any(_STORED_HEADER.search(name) and name not in _TRACING_HEADERS for name in headers)
    if is_named and root.text_of("store") != "false":
        return False
    return not any(map(_recalls_turns, root.children))


def _recalls_turns(member: Node) -> bool:
    key = fold(member.key)
    if key == "input":
        return any(map(_is_reference, member.children))
    if key == "context":  # Ollama's client sends the earlier turns back as token ids.
        return member.kind == ARRAY and bool(member.children)
    return key in _STORED_KEYS and member.kind != LITERAL and bool(member.text)


def _is_reference(item: Node) -> bool:
    kind = item.text_of("type")
    # An item that has only an id is a reference too.
    return kind in _STORED_ITEMS or bool(item.get("id") and not kind and not item.text_of("role"))
