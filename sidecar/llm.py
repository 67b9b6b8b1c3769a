"""Reads and rewrites the text in LLM requests, responses and streams. See docs/llm-reader.md."""

from sidecar.policy.llm.body import Body, Message, Piece, read_request, read_response
from sidecar.policy.llm.stream import Delta, StreamEvent, StreamReader

__all__ = [
    "Body",
    "Delta",
    "Message",
    "Piece",
    "StreamEvent",
    "StreamReader",
    "read_request",
    "read_response",
]
