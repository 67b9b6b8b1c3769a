"""Reads what a request's path says about an LLM call. A gateway may put any prefix before an API's path."""

import re
from urllib.parse import unquote

_APIS = re.compile(
    r"(?:(?P<bedrock>/(?:converse|converse-stream|invoke-with-response-stream)|/model/[^/]+/invoke)"
    r"|(?P<gemini>:(?:generateContent|streamGenerateContent|countTokens|embedContent|batchEmbedContents))"
    r"|(?P<anthropic>/v1/messages(?:/count_tokens|/batches)?|/anthropic/models/[^/]+:(?:streamR|r)awPredict)"
    r"|(?P<interactions>/v1(?:(?:alpha|beta)\d?(?:/projects/[^/]+/locations/[^/]+)?)?/interactions(?:/[^/]+)?)"
    r"|(?P<cohere>/v2/(?:chat|embed|rerank))|(?P<cohere_v1>/v1/(?:chat|embed|rerank))"
    r"|(?P<ollama>/api/(?:chat|generate|embed|embeddings))"
    r"|(?P<responses>/v1/responses(?:/[^/]+)?|/openai/responses)"
    r"|(?P<openai>/chat/completions|/v1/(?:completions|embeddings|moderations))"
    r")/?\Z"
)
# Bedrock's model may be an ARN, whose slash some gateways decode. The longest that it allows has 2,048 bytes.
_MODEL = re.compile(
    r"/models/([^/:]{1,256}):\w+\Z"
    r"|/model/(.{1,2048})/(?:converse|converse-stream|invoke|invoke-with-response-stream)\Z"
    r"|/openai/deployments/([^/]{1,256})/"
)
_STORED = re.compile(r"/(?:responses|chat/completions|interactions|batches)/(?!compact\b)[^/]")


def api_of(path: str) -> str | None:
    match = _APIS.search(_bare(path))
    return match.lastgroup if match else None


def model_of(path: str) -> str | None:
    match = _MODEL.search(unquote(_bare(path)))
    return match[match.lastindex or 0] if match else None


def is_stored(path: str) -> bool:
    """Whether the path is that of an earlier call's result, which repeats that call's usage."""
    return _STORED.search(_bare(path)) is not None


def _bare(path: str) -> str:
    return path.partition("?")[0].replace("%3A", ":").replace("%3a", ":")
