"""What Envoy is answered for each message of one HTTP exchange. There is no I/O here.

`on_message` is a generator: it yields each hook that must be called, and `stream.py` sends it the action. The
headers of each side are handled here, and decide which `Body` gets the rest of that side.
"""

import logging
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Side
from sidecar.chain.traversal import Traversal
from sidecar.envoy import BUFFER_METADATA, UPSTREAM_METADATA, body_modes
from sidecar.envoy.bodies import Answered, Body, ChunkedBody, Step, WholeBody, added_body, announced_length
from sidecar.envoy.body_modes import BUFFERED, DUPLEX, NONE, PARTIAL, STREAMED
from sidecar.envoy.codings import codings_in
from sidecar.envoy.contexts import Contexts
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.generated.ext_proc_views_pb2 import HeadersView
from sidecar.envoy.headers import HeaderValues, read_headers
from sidecar.envoy.observed_body import ObservedBody, is_only_observed
from sidecar.envoy.opening import (
    check_is_envoys_own_answer,
    check_tunnel,
    read_attribute,
    read_buffer_limit,
    read_configuration,
    read_upstream,
)
from sidecar.envoy.refusal import misconfigured
from sidecar.envoy.replies import reply_to, trailers_reply, write_header_edits
from sidecar.envoy.routes import Link, Route
from sidecar.lanes.work import Failure
from sidecar.wire.structs import write_struct

if TYPE_CHECKING:
    from sidecar.envoy.stream import ProcessStream

log = logging.getLogger(__name__)

# The gRPC metadata with which Envoy may name a route, and the attribute with which it may suggest one.
ROUTE_METADATA = "x-policy-route"
_ROUTE_ATTRIBUTE = "xds.route_name"
# The namespace of Envoy's dynamic metadata that carries what has no other way there.
_OWN_NAMESPACE = "policy_sidecar"
_TRACEPARENT = re.compile("[0-9a-f]{2}-([0-9a-f]{32})-([0-9a-f]{16})-")
# Envoy's own answers to a body that is too large or too slow. They say nothing about overrides.
_LOCAL_STATUSES = (408, 413)
_NOTHING = ("",)
# It stands in until the backend answers, and nothing changes it.
_NO_RESPONSE = HttpResponse()

_parse, _parse_view = pb.ProcessingRequest.FromString, HeadersView.FromString


class _EndedStream:
    """Takes the place of a stream that has ended, so that a step which is still running does no harm."""

    def send(self, reply: bytes) -> None:
        """The reply is dropped."""

    def evict(self) -> None:
        """There is no request left to refuse."""


_ENDED = _EndedStream()


class EnvoyExchange:
    __slots__ = (
        "_began",
        "_config",
        "_may_end_early",
        "_path_withheld",
        "_request_body",
        "_request_mode",
        "_response_began",
        "_response_body",
        "_response_mode",
        "_route_is_stale",
        "_rpc_metadata",
        "_service",
        "_stream",
        "contexts",
        "request_id",
        "route",
        "trace",
        "traversal",
    )

    # These two are set once the request has a route.
    traversal: Traversal[Link]
    contexts: Contexts

    def __init__(self, stream: "ProcessStream", rpc_metadata: Callable[[str], str | None]) -> None:
        self._stream: ProcessStream | _EndedStream = stream
        self._service, self._rpc_metadata = stream.service, rpc_metadata
        self.route: Route | None = None
        self.request_id, self.trace = "", ("", "")
        self._config: pb.ProtocolConfiguration | None = None
        self._may_end_early = False  # So we must assume of an Envoy that does not describe its configuration.
        self._began = self._response_began = self._path_withheld = self._route_is_stale = False
        self._request_body: Body | None = None
        self._response_body: Body | None = None
        self._request_mode: int = NONE
        self._response_mode: int = NONE

    @property
    def max_body_bytes(self) -> int:
        return self._service.max_body_bytes

    def close(self) -> None:
        """Releases what the exchange holds, and breaks the cycles that would keep its bodies in memory."""
        self._stream = _ENDED
        for body in (self._request_body, self._response_body):
            if body is not None:
                self.release(body)
        self._request_body = self._response_body = None
        self._service.request_ids.release(self.request_id)
        if self.route is not None:
            self.route.release()

    def hold(self, body: Body, size: int, observed: bool = False) -> None:
        """Counts more bytes of a body as kept back. It, or any other body, may be evicted to make room."""
        if self._stream is not _ENDED and self.route is not None:
            self._service.room.hold(body, (observed, self.route.name), size)

    def release(self, body: Body) -> None:
        self._service.room.release(body)
        self._service.envoys_room.release(body)

    def evict(self) -> None:
        self._stream.evict()

    def on_message(self, data: bytes) -> Step:
        """Raises Refusal or Answered to end the exchange with an immediate response."""
        if not self._began:
            return self._on_request_headers(_parse_view(data), data)
        message = _parse(data)
        kind = message.WhichOneof("request")
        if kind == "response_headers" and not self._response_began:
            view = _parse_view(data).response_headers
            return self._on_response_headers(read_headers(view, data), not view.end_of_stream)
        if kind not in ("request_body", "response_body", "request_trailers", "response_trailers"):
            raise misconfigured(f"Envoy sent an unexpected message: {kind or 'one of an unknown kind'}")
        return self._on_body(kind, message)

    def has_unchecked_parts(self) -> bool:
        bodies = (self._request_body, self._response_body)
        return self._awaits_the_response() or any(body is not None and not body.ended for body in bodies)

    def advice_on_an_early_end(self) -> str | None:
        """What to change in Envoy, if its configuration could be why no more messages came."""
        request, response = self._request_body, self._response_body
        if self._awaits(request, "request") or self._awaits(response, "response"):
            return body_modes.OVERRIDE_ADVICE
        if any(body is not None and body.is_withheld() for body in (request, response)):
            return body_modes.TRAILERS_ADVICE
        # Clients often leave at this point, so the advice stops once any response has come.
        if self._awaits_the_response() and not self._service.has_seen_a_response:
            return body_modes.RESPONSE_HEADERS_ADVICE
        return None

    def _awaits_the_response(self) -> bool:
        return not self._response_began and self._needs_the_response()

    def _awaits(self, body: Body | None, side: str) -> bool:
        return body is not None and not (body.started or body.ended) and self._fixed_mode(side) == NONE

    def _on_request_headers(self, message: HeadersView, data: bytes) -> Step:
        self._began = True
        if message.observability_mode:
            raise misconfigured("in observability_mode Envoy ignores what policies do. Remove it")
        if message.HasField("protocol_config"):
            configuration = read_configuration(message.protocol_config)
            self._config, self._request_mode, self._response_mode, self._may_end_early = configuration
        if not message.HasField("request_headers"):
            check_is_envoys_own_answer(message, data)
            self._response_began = True
            self.send_headers("response", {})
            return
        sent = message.request_headers
        headers, has_body = read_headers(sent, data), not sent.end_of_stream
        method, path = headers.get(":method", _NOTHING)[0], headers.get(":path", _NOTHING)[0]
        authority = (headers.get(":authority") or headers.get("host", _NOTHING))[0]
        named, suggested = self._rpc_metadata(ROUTE_METADATA), read_attribute(message, _ROUTE_ATTRIBUTE)
        route = self.route = self._service.routes.find(authority, path, method, named, suggested)
        if route is None:
            self.send_headers("request", {})
            return
        route.hold()
        chain = route.chain
        if has_body and ("upgrade" in headers or method == "CONNECT"):
            check_tunnel(chain, self._request_mode)
        if chain.needs_a_body:
            self._check_configuration(route, has_body)
        request = HttpRequest(method, path)
        # The chain replaces values and never changes them, so tuples serve it as well as lists.
        request.headers = headers.copy()  # type: ignore[assignment]
        request_id = self.request_id = self._service.request_ids.claim(
            headers.get("x-request-id", _NOTHING)[0]
        )
        http = Exchange(request, _NO_RESPONSE, {}, request_id)
        upstream = read_upstream(self._rpc_metadata(UPSTREAM_METADATA))
        traversal = self.traversal = Traversal(chain, http, not has_body, route.site, upstream)
        self.contexts = Contexts(traversal, headers, authority, headers.get(":scheme", _NOTHING)[0])
        if "traceparent" in headers and (parent := _TRACEPARENT.match(headers["traceparent"][0])):
            self.trace = parent[1], parent[2]
        if answer := (yield from traversal.request_headers()):
            raise Answered(answer)
        if chain.request.body_mode == "none":
            self.send_headers("request", self.edits_of("request"))
        else:
            yield from self._prepare_body("request", has_body)

    def _check_configuration(self, route: Route, has_body: bool) -> None:
        """Refuses before the backend is called, where that can be known by then."""
        if route.chain.request.body_mode != "none" and has_body and self._config is not None:
            body_modes.check_fixed_mode("request", self._request_mode, self._config)
        if route.chain.response.body_mode != "none" and self._config is not None:
            body_modes.check_fixed_mode("response", self._response_mode, self._config)
            self._response_mode = self._response_mode or DUPLEX

    def _on_response_headers(self, headers: HeaderValues, has_body: bool) -> Step:
        self._response_began = self._service.has_seen_a_response = True
        if self.route is None:
            self.send_headers("response", {})
            return
        text = headers.get(":status", _NOTHING)[0]
        status = int(text) if text.isascii() and text.isdigit() and len(text) == 3 else 0
        if (
            self._path_withheld
            and status not in _LOCAL_STATUSES
            and self._awaits(self._request_body, "request")
        ):
            raise misconfigured(body_modes.OVERRIDE_ADVICE)
        response = HttpResponse(status)
        response.headers = headers.copy()  # type: ignore[assignment]
        self.contexts.response_began(headers, status)
        if answer := (yield from self.traversal.response_headers(response)):
            raise Answered(answer)
        if self.route.chain.response.body_mode == "none":
            self.send_headers("response", self.edits_of("response"))
        else:
            yield from self._prepare_body("response", has_body)

    def _prepare_body(self, side: str, has_body: bool) -> Step:
        """For a side whose body a policy needs. It answers the headers, unless that must wait."""
        traversal, is_request = self.traversal, side == "request"
        message = traversal.exchange.request if is_request else traversal.exchange.response
        changes = traversal.request_changes if is_request else traversal.response_changes
        run_whole = traversal.request_body if is_request else traversal.response_body
        if not has_body:
            if answer := (yield from run_whole(None)):
                raise Answered(answer)
            edits = self.edits_of(side)
            if not is_request and self._response_mode != self._fixed_mode(side):
                # Our override made Envoy drop the length, which a response to HEAD should keep.
                self._response_mode = NONE
                if "content-length" in message.headers:
                    edits["content-length"] = message.headers["content-length"][0]
            new_body = None
            if changes.body and (is_request or traversal.response_may_have_a_body()):
                new_body = yield from added_body(self, side, message.headers, changes)
            self.send_headers(side, edits, new_body)
            return
        streams = traversal.streams_request() if is_request else traversal.streams_response()
        run_chunk = traversal.request_chunk if is_request else traversal.response_chunk
        observed = is_only_observed(self._links_of(side))
        mode = fixed = self._fixed_mode(side)
        if fixed == NONE:
            # An Envoy that does not describe its configuration is too old for an override to full duplex.
            if self._config is None:
                mode = STREAMED if streams or observed else BUFFERED
            else:
                mode = DUPLEX if streams or observed or not is_request else BUFFERED
        streams = streams and mode != BUFFERED
        # Envoy's limit matters only for a request that it buffers because we ask it to.
        limit = None
        if is_request and mode == BUFFERED and fixed == NONE:
            limit = read_buffer_limit(self._rpc_metadata(BUFFER_METADATA))
        body: Body
        if observed:
            codings = codings_in(changes.original_header(message.headers, "content-encoding") or [])
            body = ObservedBody(self, side, mode, codings, run_chunk if streams else run_whole, streams)
        elif streams:
            body = ChunkedBody(self, side, mode, message.headers, changes, run_chunk)
        else:
            body = WholeBody(self, side, mode, message.headers, changes, run_whole, limit)
        if is_request:
            self._request_body, self._request_mode = body, mode
        else:
            self._response_body, self._response_mode = body, mode
        if limit is not None:
            self._await_buffered(body, announced_length(message.headers, changes))
        if observed:
            self.send_headers(side, self.edits_of(side))
        elif streams or mode != DUPLEX:
            self._answer_and_guard(side, mode)

    def _await_buffered(self, body: Body, length: int | None) -> None:
        """For an Envoy that has stated its buffer's limit. `body_modes.py` explains the partial mode."""
        assert self.route is not None
        if length is None:
            self._request_mode = PARTIAL
        else:
            self._service.envoys_room.hold(body, (False, self.route.name), length)

    def _answer_and_guard(self, side: str, mode: int) -> None:
        """Answers the headers of a body that is yet to be checked. `body_modes.py` explains the guards."""
        edits, overrides = self.edits_of(side), self._fixed_mode(side) == NONE
        if mode != BUFFERED:
            edits["content-length"] = None
        elif side == "request" and overrides:
            edits[":path"] = body_modes.UNROUTABLE_PATH
            self._path_withheld = self._route_is_stale = True
        self.send_headers(side, edits, guards_a_stream=mode != BUFFERED and overrides)

    def _links_of(self, side: str) -> Side[Link]:
        chain = self.traversal.chain
        return chain.request if side == "request" else chain.response

    def note_unobserved(self, side: str, why: str) -> None:
        """For a body that passes unseen by policies with `enforce: false`, which would have refused it."""
        for link in self._links_of(side).body_links:
            policy = link.instance.policy
            self._service.scheduler.answers.apply_on_error(policy, Failure("execution_error", why))
            fields = {"fields": {"policy": policy.name, "http_request_id": self.request_id}}
            log.warning("not enforced: it would refuse a %s's body, since %s", side, why, extra=fields)

    def _on_body(self, kind: str, message: pb.ProcessingRequest) -> Step:
        side = kind.partition("_")[0]
        body = self._request_body if side == "request" else self._response_body
        if body is None:
            if side == "response" and self._awaits_the_response():
                raise misconfigured(body_modes.RESPONSE_HEADERS_ADVICE)
            if kind.endswith("trailers"):
                self.send(trailers_reply(kind))
                return
            body = Body(self, side, self._fixed_mode(side))
        if kind.endswith("trailers"):
            yield from body.trailers()
        else:
            chunk = getattr(message, kind)
            yield from body.receive(chunk.body, chunk.end_of_stream)

    def _fixed_mode(self, side: str) -> int:
        if self._config is None:
            return NONE
        return self._config.request_body_mode if side == "request" else self._config.response_body_mode

    def _needs_the_response(self) -> bool:
        return self.route is not None and self.route.chain.needs_the_response

    def edits_of(self, side: str) -> dict[str, str | None]:
        """All that the policies have changed of this side's headers so far, pseudo-headers included."""
        if side == "request":
            changes = self.traversal.request_changes
            if not (changes.path or changes.method or changes.host or changes.upstream_name):
                return changes.headers.copy()
            self._route_is_stale |= changes.upstream_name is not None
            line = {":path": changes.path, ":method": changes.method, ":authority": changes.host}
            return changes.headers | {name: value for name, value in line.items() if value}
        changes = self.traversal.response_changes
        return changes.headers | ({":status": str(changes.status)} if changes.status else {})

    def with_its_path_back(self, side: str, edits: dict[str, str | None]) -> dict[str, str | None]:
        if side == "request" and self._path_withheld:
            self._route_is_stale = True
            edits.setdefault(":path", self.traversal.downstream_request().path)
        return edits

    def route_is_stale(self) -> bool:
        """Whether Envoy must choose its own route again. Asking clears it."""
        stale, self._route_is_stale = self._route_is_stale, False
        return stale

    def send_headers(
        self,
        side: str,
        edits: dict[str, str | None],
        new_body: bytes | None = None,
        guards_a_stream: bool = False,
    ) -> None:
        if new_body:
            edits["content-length"] = str(len(new_body))
        if self._route_is_stale and side == "request":
            # Envoy chooses its route again only if a header is set.
            edits.setdefault(":path", self.traversal.downstream_request().path)
        reply, common = reply_to(f"{side}_headers", edits)
        if guards_a_stream:
            write_header_edits(common.header_mutation, {"content-length": body_modes.OVERSIZED_LENGTH})
        if self._route_is_stale and side == "request":
            common.clear_route_cache = self.route_is_stale()
        if new_body:
            common.status, common.body_mutation.body = pb.CommonResponse.CONTINUE_AND_REPLACE, new_body
        if self._must_override(side):
            body_modes.write_override(
                reply.mode_override, self._request_mode, self._response_mode, self._needs_the_response()
            )
        self.send(reply)

    def _must_override(self, side: str) -> bool:
        if side == "request":
            return not self.is_over
        needs_body = self.route is not None and self.route.chain.response.body_mode != "none"
        return needs_body and self._fixed_mode(side) == NONE

    @property
    def is_over(self) -> bool:
        """Nothing is left to check, and Envoy holds nothing that it would lose if we ended the stream."""
        request, response = self._request_body, self._response_body
        if not self._may_end_early:
            return False
        if request is not None and not (request.ended and request.mode == BUFFERED):
            return False
        if response is not None:
            return response.ended and response.mode == BUFFERED
        return self._response_began or not self._needs_the_response()

    def send(self, reply: pb.ProcessingResponse) -> None:
        if self.request_id:  # The exchange has then been given its traversal too.
            self._add_metadata(reply)
        self._stream.send(reply.SerializeToString())

    def _add_metadata(self, reply: pb.ProcessingResponse) -> None:
        traversal = self.traversal
        upstream = traversal.request_changes.upstream_name
        if (
            traversal.dynamic_metadata
            or traversal.analytics_metadata
            or (upstream and not self._response_began)
        ):
            own: dict[str, Any] = {"upstream_name": upstream, "analytics": traversal.analytics_metadata}
            own = {name: value for name, value in own.items() if value}
            write_struct(
                reply.dynamic_metadata, traversal.dynamic_metadata | ({_OWN_NAMESPACE: own} if own else {})
            )
            traversal.dynamic_metadata = {}
