"""Reads from a request whether it costs anything, and how many tokens it may take."""

import json
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote

from sidecar.policy import Refuse, Request
from sidecar.policy.llm.paths import api_of, is_stored, model_of
from sidecar.policy.llm.usage import prompt_tokens

# These take a POST, and may name a model, but run none or are not billed.
_FREE = re.compile(
    r"(?:[/:](?:count[_-]?tokens|countTokens|computeTokens|(?:de)?tokenize|moderations|files)|/api/show)/?\Z"
)
# These are billed, though the body may be a form, or name only a file of requests.
_BILLED = re.compile(r"/(?:batches|audio/\w+|images/\w+)/?\Z")
_PROMPT_KEYS = {"messages", "prompt", "input", "contents"}
_LIMIT_KEYS = ("maxtokens", "maxcompletiontokens", "maxoutputtokens", "numpredict")
# Gemini, Bedrock and Ollama keep the limit in one of these.
_CONFIG_KEYS = ("generationconfig", "inferenceconfig", "options")
_FORM_MODEL = re.compile(rb'; ?name="?model"?\r\n(?:[^\r\n]{1,200}\r\n){0,4}\r\n([^\r\n]{1,256})\r\n')
_LONG_CACHE = re.compile(rb'"ttl"\s*:\s*"1h"')
_ASK = b',"stream_options":{"include_usage":true}}'
# OpenAI allows this many choices, and the longest name of a model is that of an ARN on Bedrock.
_MOST_CHOICES, _LONGEST_MODEL = 128, 2048


@dataclass
class Call:
    path: str
    model: str  # It is empty if the request names none.
    prompt: int  # an estimate, in tokens
    most_output: int | None  # of each choice
    choices: int
    tier: str
    caches_long: bool
    is_background: bool  # Its usage comes only in a later poll.
    lacks_usage: bool  # It is a stream that reports usage only if asked, and the client did not ask.


def read_call(request: Request, free_paths: list[str]) -> Call | None:
    """Returns None for a request that is free."""
    path = unquote(request.path)
    if request.method.upper() != "POST" or is_stored(path) or _FREE.search(path):
        return None
    if any(fnmatchcase(path, each) for each in free_paths):
        return None
    body, is_api = request.body, bool(api_of(path))
    top = _top_level(body, is_api)
    form_model = None if top else _FORM_MODEL.search(body)
    model = model_of(path) or (form_model[1].decode(errors="replace") if form_model else top.get("model"))
    if not (is_api or model or top.keys() & _PROMPT_KEYS or _BILLED.search(path)):
        return None
    configs = [top, *(_members(top.get(key)) for key in _CONFIG_KEYS)]
    most_output = _largest(configs, _LIMIT_KEYS)
    asks = _members(top.get("streamoptions")).get("includeusage") is True
    return Call(
        path,
        model[:_LONGEST_MODEL] if isinstance(model, str) else "",
        prompt_tokens(body) if top else 0,
        0 if "embed" in path.rpartition("/")[2].rpartition(":")[2].lower() else most_output,
        min(_largest(configs, ("n", "bestof", "candidatecount")) or 1, _MOST_CHOICES),
        tier if isinstance(tier := top.get("servicetier"), str) else "",
        _LONG_CACHE.search(body) is not None,
        top.get("background") is True,
        path.rstrip("/").endswith("/completions") and top.get("stream") is True and not asks,
    )


def asking_for_usage(body: bytes) -> bytes:
    """The body of a call that `lacks_usage`, changed to ask for it."""
    if body.startswith(b"{") and body.rstrip().endswith(b"}") and b"stream_options" not in body:
        return body.rstrip()[:-1] + _ASK
    members = json.loads(body, strict=False)
    options = members.get("stream_options")
    members["stream_options"] = (options if isinstance(options, dict) else {}) | {"include_usage": True}
    return json.dumps(members, separators=(",", ":")).encode()


def _top_level(body: bytes, is_api: bool) -> dict[str, Any]:
    """Objects below the top are left as tuples of pairs, which is quick and loses no repeated key."""
    try:
        return _members(json.loads(body, object_pairs_hook=tuple, strict=False))
    except (ValueError, RecursionError):
        # A lenient backend might still find a model in it, which would then be run for nothing.
        if is_api or body.lstrip().startswith(b"{"):
            raise Refuse(400, "The request's body is not JSON.", code="invalid_body") from None
        return {}


def _members(pairs: Any) -> dict[str, Any]:
    """Go's parser ignores a key's case, and Google's takes both `maxTokens` and `max_tokens`."""
    if not isinstance(pairs, tuple):
        return {}
    members = {key.casefold().replace("_", ""): value for key, value in pairs}
    if len(members) < len(pairs):
        raise Refuse(400, "The request's body repeats a key.", code="invalid_body")
    return members


def _largest(configs: list[dict[str, Any]], keys: tuple[str, ...]) -> int | None:
    """Ollama reads a negative limit as none, and so does this."""
    values: list[Any] = [each.get(key) for each in configs for key in keys]
    return max((int(v) for v in values if type(v) in (int, float) and 1 <= v < float("inf")), default=None)
