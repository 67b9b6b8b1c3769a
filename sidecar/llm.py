"""Reads the text, tools and usage in LLM requests, responses and streams. See docs/llm-reader.md."""

from sidecar.policy.llm.body import Body, Message, Piece
from sidecar.policy.llm.calls import CallReader
from sidecar.policy.llm.formats import read_request, read_response
from sidecar.policy.llm.stream import Delta, StreamEvent, StreamReader
from sidecar.policy.llm.tools import Tool, ToolCall
from sidecar.policy.llm.usage import Usage

__all__ = [
    "Body",
    "CallReader",
    "Delta",
    "Message",
    "Piece",
    "StreamEvent",
    "StreamReader",
    "Tool",
    "ToolCall",
    "Usage",
    "read_request",
    "read_response",
]
