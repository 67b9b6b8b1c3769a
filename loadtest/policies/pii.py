"""pii-mask's own CPU time: for a streamed event, and for its worst bodies at 100 KB and 1 MB."""

import json
import random
import re
import string
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from apip_sdk_core.policy.v1alpha2 import Headers, StreamBody

from loadtest.runner import summarise
from policies.pii_mask.policy import PiiMask

# The tokens are a word or a mark each, as a model's tokenizer cuts ordinary English.
_PROSE = re.findall(
    r"[ ']?\w+| ?\S|\s+",
    "The gateway reads each request, asks its policies what to do, and then passes it on. "
    "It's a simple idea (though not a new one) that works well in practice.\n\n",
)


def _padding(token: str) -> str:
    """OpenAI pads each event with random characters, to hide the length of its token."""
    return "".join(random.Random(token).choices(string.ascii_letters + string.digits, k=-len(token) % 16))


_EVENTS: dict[str, Callable[[str], dict[str, Any]]] = {
    "OpenAI chat": lambda token: {
        "id": "chatcmpl-B9MHDbslfkBeAs8l4bebGdFOJ6PeG",
        "object": "chat.completion.chunk",
        "created": 1741570283,
        "model": "gpt-4o-2024-08-06",
        "service_tier": "default",
        "system_fingerprint": "fp_fc9f1d7035",
        "choices": [{"index": 0, "delta": {"content": token}, "logprobs": None, "finish_reason": None}],
        "obfuscation": _padding(token),
    },
    "OpenAI Responses": lambda token: {
        "type": "response.output_text.delta",
        "sequence_number": 7,
        "item_id": "msg_67c9fdcf37fc8190ba82116e33fb28c5",
        "output_index": 0,
        "content_index": 0,
        "delta": token,
        "logprobs": [],
        "obfuscation": _padding(token),
    },
    "Anthropic Messages": lambda token: {
        "type": "content_block_delta",
        "index": 0,
        "delta": {"type": "text_delta", "text": token},
    },
}
# Each body is its start, a unit that is repeated, and its end.
_WORST = {
    "addresses": ('{"input":"', "a@b.cc ", '"}'),
    "strings with a value": ('{"input":[', '"a@b.cc",', '""]}'),
    "numbers": ("[", "1,", "1]"),
    "open brackets": ("", "[", ""),
    "nested escapes": ('{"input":"{', r"\\u00e9\"", '"}'),
    "backslashes": ('{"input":"', "\\\\", '"}'),
    "small events": ("", 'data: {"choices":[{"delta":{"content":"4111 "}}]}\n\n', ""),
}


def _context(content_type: str, body: bytes = b"") -> Any:
    return SimpleNamespace(
        shared=SimpleNamespace(metadata={}),
        request_path="/",
        response_headers=Headers({"content-type": [content_type]}),
        response_body=SimpleNamespace(content=body),
    )


_EXECUTION = SimpleNamespace(is_cancelled=lambda: False)


def _policy() -> Any:
    attachment: Any = SimpleNamespace(attached_to="route")
    return PiiMask.get_policy(attachment, {})


def _stream(policy: Any, event: Callable[[str], dict[str, Any]], repeats: int) -> dict[str, float]:
    tokens, context = _PROSE * repeats, _context("text/event-stream")
    chunks = [f"data: {json.dumps(event(token), separators=(',', ':'))}\n\n".encode() for token in tokens]
    sent, start = [], time.thread_time()
    for chunk in chunks:
        if policy.needs_more_response_data(chunk):
            raise RuntimeError("a whole event had to wait")
        action = policy.on_response_body_chunk(_EXECUTION, context, StreamBody(chunk, False, 0), {})
        sent.append(action.body if action else chunk)
    seconds = time.thread_time() - start
    # An event's size differs from the original's only by its text, which gives the characters held.
    most = held = 0
    for count, (chunk, released) in enumerate(zip(chunks, sent, strict=True)):
        held += len(chunk) - len(released)
        late = next(
            late for late in range(count + 2) if len("".join(tokens[count + 1 - late : count + 1])) >= held
        )
        most = max(most, late)
    return {"us_per_event": 1e6 * seconds / len(chunks), "events_held": most}


def _events(rounds: int, scale: float) -> dict[str, Any]:
    policy, repeats = _policy(), max(1, int(50 * scale))
    _stream(policy, _EVENTS["OpenAI chat"], 1)  # The detectors compile their patterns on first use.
    rows = {
        name: summarise([_stream(policy, event, repeats) for _ in range(rounds)])
        for name, event in _EVENTS.items()
    }
    return {"title": "pii-mask: CPU time for a streamed event of prose", "contenders": rows}


def _milliseconds(policy: Any, name: str, size: int) -> float:
    head, unit, tail = _WORST[name]
    context = _context("application/json", (head + unit * (size // len(unit)) + tail).encode())
    start = time.thread_time()
    policy.on_response_body(_EXECUTION, context, {})
    return 1000 * (time.thread_time() - start)


def _growth(rounds: int, scale: float) -> dict[str, Any]:
    policy, rows = _policy(), {}
    for name in _WORST:
        _milliseconds(policy, name, 100)
        pairs = [[_milliseconds(policy, name, size) for size in (100_000, 1_000_000)] for _ in range(rounds)]
        rows[name] = summarise(
            [{"ms_100kb": low, "ms_1mb": high, "growth": high / low} for low, high in pairs]
        )
    return {"title": "pii-mask: CPU time for its worst bodies", "contenders": rows}


RUNS = {"pii-mask-events": _events, "pii-mask-bodies": _growth}
