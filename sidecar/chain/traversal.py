"""One HTTP exchange on its way through a chain.

A driver makes a `Traversal` for each exchange, and runs one step for each event that a proxy sees:

    request_headers, then request_body once or request_chunk for each chunk,
    response_headers, then response_body once or response_chunk for each chunk.

A step is a generator. It yields `(link, phase, chunk)` for each hook to call, is sent what the hook
returned, and returns what the proxy should do. The driver builds the hook's context from `exchange`, and
merges the hook's shared metadata into `exchange.metadata`. It may wait as long as it likes between yields,
and may send None to skip a policy. One thread at a time may use a traversal. The steps of one side must not
overlap, but a request may still be streaming while its response runs.

The rules are the WSO2 engine's:

- A request meets the policies in order and a response in reverse. All header hooks of a side run before
  its body hooks, and body hooks run even when there is no body.
- An immediate response ends the exchange. No later hook runs, not even a response hook.
- An empty body in an action means "unchanged". A `Hold`, which the engine lacks, means "nothing": later
  policies are then called only for the last chunk.
- `exchange` is what policies see and `Changes` is what the proxy does, and the two can differ. Later hooks
  see every change to headers, body and status. They see a new path or method only within the same phase,
  a new query only among body hooks, and a new host never.
- Response hooks see the request's body only if a body hook asked for it, and of a stream only its end.
  But they always see that a request had none.
"""

from collections.abc import Generator
from typing import Any, Generic, NamedTuple

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.changes import Changes
from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Chain, L, Side
from sidecar.chain.query import edit_query
from sidecar.chain.site import LOCAL_SITE, LOCAL_UPSTREAM, Site, Upstream
from sidecar.phases import Phase
from sidecar.policy.codings import codings_in

# The engine stops holding a stream back at this many bytes (its `maxStreamAccumulatorSize`).
MAX_HELD_BYTES = 10 * 1024 * 1024

# A chunk hook is given a StreamBody, a needs_more hook the accumulated bytes, and any other hook neither.
HookInput = sdk.StreamBody | bytes | None


class HeadersToSet(dict[str, str]):
    """A driver may send this for a header hook's action that does nothing else. It is far cheaper to make."""

    __slots__ = ()


class Forward(NamedTuple):
    """The bytes to send on for a chunk. If `terminated`, the proxy ends the response after them."""

    data: bytes
    terminated: bool = False


# A header or body step returns an immediate response, or None to go on.
Step = Generator[tuple[L, Phase, HookInput], Any, sdk.ImmediateResponse | None]
# A chunk step returns what to forward, or None if there is nothing to send for this chunk.
ChunkStep = Generator[tuple[L, Phase, HookInput], Any, Forward | None]


class Traversal(Generic[L]):
    """The state of one exchange in a chain. It takes `exchange` over and edits it in place."""

    # Only streams use these, so they are class defaults that cost other exchanges nothing.
    terminated = False
    _held_request = _held_response = b""

    def __init__(
        self,
        chain: Chain[L],
        exchange: Exchange,
        request_is_empty: bool = False,
        site: Site = LOCAL_SITE,
        upstream: Upstream | None = LOCAL_UPSTREAM,
    ) -> None:
        self.chain, self.exchange, self.request_is_empty = chain, exchange, request_is_empty
        self.site, self.upstream = site, upstream
        self.request_changes, self.response_changes = Changes(), Changes()
        self.dynamic_metadata: dict[str, dict[str, Any]] = {}
        self.analytics_metadata: dict[str, Any] = {}
        request = exchange.request
        self._original_method, self._original_path = request.method, request.path
        self._original_status = exchange.response.status
        # Query edits build on one another, but not on a path that a header hook has set.
        self._query_base = request.path

    def request_headers(self) -> Step[L]:
        """Runs the request's header hooks."""
        side = self.chain.request
        for link in side.header_links:
            action = yield link, side.headers_phase, None
            if type(action) is HeadersToSet:
                self.request_changes.edit_headers(self.exchange.request.headers, action, ())
            elif action is not None:
                self._record_metadata(action)
                if isinstance(action, sdk.ImmediateResponse):
                    return action
                self._edit_request(action)
        self._restore_request_line()
        return None

    def request_body(self, body: bytes | None) -> Step[L]:
        """Runs the request's body hooks on the whole body, which is None if the request has none."""
        side, request = self.chain.request, self.exchange.request
        if not side.body_links:
            return None
        request.body = _as_announced(body, request)
        self.request_is_empty = request.body is None
        for link in side.body_links:
            action = yield link, side.body_phase, None
            if action is not None:
                self._record_metadata(action)
                if isinstance(action, sdk.ImmediateResponse):
                    return action
                self._query_base = action.path or self._query_base
                self._edit_request(action)
                if action.query_parameters_to_add or action.query_parameters_to_remove:
                    request.path = edit_query(
                        request.path, action.query_parameters_to_add, action.query_parameters_to_remove
                    )
                if action.body:
                    request.body = self.request_changes.body = action.body
        self._restore_request_line()
        return None

    def request_chunk(self, data: bytes, last: bool) -> ChunkStep[L]:
        """Takes one chunk of the request's body, already decompressed if it was compressed."""
        side, request = self.chain.request, self.exchange.request
        self._held_request = data = self._held_request + data
        if not last and (yield from _should_hold(side, request, self.request_changes, data)):
            return None
        self._held_request = b""
        if last:
            request.body = data
        return (yield from self._run_chunk_hooks(side, self.request_changes, data, last))

    def response_headers(self, response: HttpResponse) -> Step[L]:
        """Takes over the backend's response, and runs its header hooks."""
        side = self.chain.response
        self.exchange.response, self._original_status = response, response.status
        for link in side.header_links:
            action = yield link, side.headers_phase, None
            if type(action) is HeadersToSet:
                self.response_changes.edit_headers(response.headers, action, ())
            elif action is not None:
                self._record_metadata(action)
                if isinstance(action, sdk.ImmediateResponse):
                    return action
                _edit_headers(action, response, self.response_changes)
        return None

    def response_body(self, body: bytes | None) -> Step[L]:
        """Runs the response's body hooks on the whole body, which is None if the response has none."""
        side, response, changes = self.chain.response, self.exchange.response, self.response_changes
        response.body = _as_announced(body, response)
        for link in side.body_links:
            action = yield link, side.body_phase, None
            if action is not None:
                self._record_metadata(action)
                if isinstance(action, sdk.ImmediateResponse):
                    return action
                _edit_headers(action, response, changes)
                if action.status_code:
                    response.status = changes.status = action.status_code
                if action.body:
                    response.body = changes.body = action.body
        return None

    def response_chunk(self, data: bytes, last: bool) -> ChunkStep[L]:
        """Takes one decompressed chunk of the response's body. Chunks after a terminate are dropped."""
        if self.terminated:
            return None
        side, response = self.chain.response, self.exchange.response
        self._held_response = data = self._held_response + data
        if not last and (yield from _should_hold(side, response, self.response_changes, data)):
            return None
        self._held_response = b""
        return (yield from self._run_chunk_hooks(side, self.response_changes, data, last))

    def streams_request(self) -> bool:
        """Says whether the engine would pass this request's body on in chunks, if it has one."""
        return _streams(self.chain.request, self.exchange.request, self.request_changes)

    def streams_response(self) -> bool:
        """Says the same of the response, once `response_headers` has begun."""
        return _streams(self.chain.response, self.exchange.response, self.response_changes)

    def response_may_have_a_body(self) -> bool:
        """If not, a body that a policy gives to a response which had none is dropped."""
        return not (self.exchange.request.method == "HEAD" or self.exchange.response.status in (204, 304))

    def downstream_request(self) -> HttpRequest:
        """Builds the request's line and headers as the client sent them, for `ctx.downstream`."""
        headers = self.request_changes.original_headers(self.exchange.request.headers)
        return HttpRequest(self._original_method, self._original_path, headers)

    def upstream_response(self) -> HttpResponse:
        """Builds the response's status and headers as the backend sent them, for `ctx.upstream`."""
        headers = self.response_changes.original_headers(self.exchange.response.headers)
        return HttpResponse(self._original_status, headers)

    def _run_chunk_hooks(self, side: Side[L], changes: Changes, data: bytes, last: bool) -> ChunkStep[L]:
        for link in side.chunk_links:
            # The engine never numbers its chunks, so a policy always sees the index 0.
            action = yield link, side.chunk_phase, sdk.StreamBody(data, last, 0)
            if action is not None:
                self._record_metadata(action)
                if action.body:
                    data, changes.chunks_rewritten = action.body, True
                elif getattr(action, "holds", False):
                    if not last:
                        return None
                    data = b""
                if isinstance(action, sdk.TerminateResponseChunk):
                    self.terminated = True
                    return Forward(data, terminated=True)
        return Forward(data)

    def _edit_request(self, action: Any) -> None:
        request, changes = self.exchange.request, self.request_changes
        _edit_headers(action, request, changes)
        if action.query_parameters_to_add or action.query_parameters_to_remove:
            changes.path = self._query_base = edit_query(
                self._query_base, action.query_parameters_to_add, action.query_parameters_to_remove
            )
        # A new path brings its own query, so it overrides the same action's query edits.
        if action.path:
            request.path = changes.path = action.path
        if action.method:
            request.method = changes.method = action.method
        if action.host:
            changes.host = action.host
        if action.upstream_name:
            changes.upstream_name = action.upstream_name

    def _restore_request_line(self) -> None:
        """Between phases the engine rereads the pseudo-headers, which an action's `path` leaves alone."""
        request, edited = self.exchange.request, self.request_changes.headers
        request.method = edited.get(":method") or self._original_method
        request.path = edited.get(":path") or self._original_path

    def _record_metadata(self, action: Any) -> None:
        if action.analytics_metadata:
            self.analytics_metadata.update(action.analytics_metadata)
        if action.dynamic_metadata:
            for namespace, values in action.dynamic_metadata.items():
                self.dynamic_metadata.setdefault(namespace, {}).update(values)


def _as_announced(body: bytes | None, message: HttpRequest | HttpResponse) -> bytes | None:
    """To the engine a length of 0 means that there is no body, while chunks can make an empty one."""
    return None if not body and "0" in message.headers.get("content-length", ()) else body


def _edit_headers(action: Any, message: HttpRequest | HttpResponse, changes: Changes) -> None:
    changes.edit_headers(message.headers, action.headers_to_set, action.headers_to_remove)
    wanted = action.analytics_header_filter
    if wanted is not None and (wanted.action or wanted.headers):
        changes.analytics_header_filter = wanted


def _should_hold(
    side: Side[L], message: HttpRequest | HttpResponse, changes: Changes, held: bytes
) -> Generator[tuple[L, Phase, HookInput], Any, bool]:
    """Asks the policies whether to wait for more, until one says yes. All are given the same bytes."""
    links = side.needs_more_links
    if any(coding := changes.original_header(message.headers, "content-encoding") or []):
        # The engine asks nothing about a compressed stream, and waits only for its decompressor. It takes
        # even `identity` for a coding, a fault that the library's policies are spared.
        if not held or codings_in(coding):
            return not held
        links = tuple(link for link in links if link.takes_facts)
    if len(held) < MAX_HELD_BYTES:
        for link in links:
            if (yield link, side.needs_more_phase, held):
                return True
    return False


def _streams(side: Side[L], message: HttpRequest | HttpResponse, changes: Changes) -> bool:
    if side.body_mode != "streamable":
        return False
    encoding, media_type = (
        (changes.original_header(message.headers, name) or [""])[0].lower()
        for name in ("transfer-encoding", "content-type")
    )
    return "chunked" in encoding or media_type.startswith("text/event-stream")
