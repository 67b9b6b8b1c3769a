"""Drives a whole exchange through a chain on the calling thread, standing in for the proxy."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.changes import Changes
from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Chain, Link
from sidecar.chain.traversal import ChunkStep, HookInput, Traversal
from sidecar.phases import END, Phase
from sidecar.policy.host import How


class EndingLink(Link, Protocol):
    def end_exchange(self, metadata: dict[str, Any], how: How) -> None:
        """Calls the end hook, if `phases` has it."""


L = TypeVar("L", bound=EndingLink)
T = TypeVar("T")
# This calls one hook, merges its shared metadata into the traversal's exchange, and returns its action.
CallHook = Callable[[L, Phase, HookInput, Traversal[L]], Any]


class PolicyError(Exception):
    """The gateway would have been sent an error, for example because an action cannot be encoded."""


@dataclass
class Result:
    """What came of one exchange.

    `request` is what the backend gets, or None if a policy answered first. `response` is what the client
    gets. `metadata` is the shared metadata after the last hook. If a body went through chunk hooks,
    `request_chunks` or `response_chunks` holds the chunks that came out. `terminated` says that a policy
    ended the response's stream, and `upstream_name` is the upstream that a policy chose, if any did.
    """

    request: HttpRequest | None
    response: HttpResponse
    metadata: dict[str, Any]
    request_chunks: list[bytes] = field(default_factory=list)
    response_chunks: list[bytes] = field(default_factory=list)
    terminated: bool = False
    upstream_name: str | None = None


def pass_through(
    chain: Chain[L],
    call: CallHook[L],
    exchange: Exchange,
    request_chunks: Sequence[bytes] | None = None,
    response_chunks: Sequence[bytes] | None = None,
) -> Result:
    """Takes `exchange` through the chain, and leaves it unchanged.

    Chunks take the place of that side's body. They are streamed if the chain can stream, and else joined.
    """
    # As behind a proxy, policies are not shown a body until its own step.
    request, response = replace(exchange.request, body=None), replace(exchange.response, body=None)
    is_empty = request_chunks is None and not exchange.request.body
    traversal = Traversal(chain, Exchange(request, response, dict(exchange.metadata), exchange.id), is_empty)
    how: How = "failed"
    try:
        result, was_answered = _run_steps(traversal, call, exchange, request_chunks, response_chunks)
        how = "refused" if was_answered or result.terminated else "finished"
        return result
    finally:
        for link in reversed(chain.links):
            if END.name in link.phases:
                link.end_exchange(dict(traversal.exchange.metadata), how)


def _run_steps(
    traversal: Traversal[L],
    call: CallHook[L],
    exchange: Exchange,
    request_chunks: Sequence[bytes] | None,
    response_chunks: Sequence[bytes] | None,
) -> tuple[Result, bool]:
    """Also says whether a policy answered in the backend's place."""
    chain, request, response = traversal.chain, traversal.exchange.request, traversal.exchange.response
    result = Result(None, response, traversal.exchange.metadata)

    def run(step: Generator[tuple[L, Phase, HookInput], Any, T]) -> T:
        action = None
        while True:
            try:
                link, phase, chunk = step.send(action)
            except StopIteration as finished:
                outcome: T = finished.value
                return outcome
            action = call(link, phase, chunk, traversal)

    def stream(step: Callable[[bytes, bool], ChunkStep[L]], chunks: Sequence[bytes]) -> list[bytes]:
        outcomes = [run(step(data, number >= len(chunks))) for number, data in enumerate(chunks or [b""], 1)]
        return [forward.data for forward in outcomes if forward is not None]

    body = exchange.request.body if request_chunks is None else b"".join(request_chunks)
    answer = run(traversal.request_headers())
    if answer is None:
        if request_chunks is not None and chain.request.body_mode == "streamable":
            result.request_chunks = stream(traversal.request_chunk, request_chunks)
            body = b"".join(result.request_chunks)
        else:
            answer = run(traversal.request_body(body))
    changes = traversal.request_changes
    result.upstream_name = changes.upstream_name
    if answer is not None:
        return replace(result, response=_response_of(answer)), True
    result.request = HttpRequest(
        changes.method or request.method, changes.path or request.path, request.headers
    )
    if changes.host:
        result.request.headers["host"] = [changes.host]
    _set_body(result.request, body, changes)

    body = exchange.response.body if response_chunks is None else b"".join(response_chunks)
    streams = response_chunks is not None and chain.response.body_mode == "streamable"
    # A gateway streams only what is marked so, and the library goes by that mark.
    is_marked_here = streams and "transfer-encoding" not in response.headers
    is_marked_here &= any(link.takes_facts for link in chain.response.chunk_links)
    if is_marked_here:
        response.headers["transfer-encoding"] = ["chunked"]
    answer = run(traversal.response_headers(response))
    if is_marked_here:
        response.headers.pop("transfer-encoding", None)
    if answer is None:
        if streams and response_chunks is not None:
            result.response_chunks = stream(traversal.response_chunk, response_chunks)
            body, result.terminated = b"".join(result.response_chunks), traversal.terminated
        else:
            answer = run(traversal.response_body(body))
    if answer is not None:
        return replace(result, response=_response_of(answer)), True
    if body or traversal.response_may_have_a_body():
        _set_body(response, body, traversal.response_changes)
    else:
        response.body = body
    return result, False


def _set_body(message: HttpRequest | HttpResponse, body: bytes | None, changes: Changes) -> None:
    message.body = changes.body or body
    if changes.body and "content-length" in message.headers:
        message.headers["content-length"] = [str(len(changes.body))]


def _response_of(answer: sdk.ImmediateResponse) -> HttpResponse:
    return HttpResponse(
        answer.status_code, {name: [value] for name, value in answer.headers.items()}, answer.body
    )
