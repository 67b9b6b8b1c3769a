"""The state machine of one HTTP exchange. `states.py` has its theory, and `stream.py` drives it.

What concerns both sides is here: the headers, the body modes that Envoy is asked for, and when the exchange
is over. Each side's body is a `Flow`.
"""

from typing import Any

from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Side
from sidecar.chain.traversal import Traversal
from sidecar.envoy import body_modes
from sidecar.envoy.body_modes import BUFFERED, DUPLEX, NONE, STREAMED
from sidecar.envoy.contexts import Contexts
from sidecar.envoy.flow import Flow
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.generated.ext_proc_views_pb2 import HeadersView
from sidecar.envoy.headers import HeaderValues, read_headers
from sidecar.envoy.opening import Opening, check_tunnel, is_only_observed, read_buffer_limit, read_upstream
from sidecar.envoy.refusal import misconfigured
from sidecar.envoy.replies import reply_to
from sidecar.envoy.routes import Link, Route
from sidecar.envoy.states import MID_BODY, Answered, Step
from sidecar.phases import Phase
from sidecar.policy.host import Facts
from sidecar.wire.structs import write_struct

# The namespace of Envoy's dynamic metadata that carries what has no other way there.
_OWN_NAMESPACE = "policy_sidecar"
# Envoy's own answers to a body that is too large or too slow. They say nothing about overrides.
_LOCAL_STATUSES = (408, 413)
# It stands in until the backend answers, and nothing changes it.
_NO_RESPONSE = HttpResponse()

_parse, _parse_view = pb.ProcessingRequest.FromString, HeadersView.FromString


class EnvoyExchange:
    """Its events are `begin`, then `on_message` for each later message, and a flow's `on_evicted`."""

    __slots__ = (
        "_max_bytes",
        "_needs_the_response",
        "contexts",
        "opening",
        "request",
        "response",
        "traversal",
    )

    contexts: Contexts  # It is set along with the traversal.

    def __init__(self, opening: Opening, max_body_bytes: int) -> None:
        self.opening, self._max_bytes = opening, max_body_bytes
        self.request = Flow("request", opening.request_mode)
        self.response = Flow("response", opening.response_mode)
        self.traversal: Traversal[Link] | None = None  # A request with no route has none.
        self._needs_the_response = False

    def begin(self, route: Route | None, request_id: str) -> Step:
        opening, flow = self.opening, self.request
        if route is None:
            flow = flow if opening.is_request else self.response
            flow.move("pass")
            yield reply_to(f"{flow.side}_headers")[0]
            return
        chain, headers, has_body = route.chain, opening.headers, opening.has_body
        self._needs_the_response = chain.needs_the_response
        if has_body and ("upgrade" in headers or opening.method == "CONNECT"):
            check_tunnel(chain, flow.fixed)
        # A filter that would hide a body is refused before the backend is called, where that can be known.
        if chain.request.body_links and has_body and opening.config is not None:
            body_modes.check_fixed_mode("request", flow.fixed, opening.config)
        if chain.response.body_links and opening.config is not None:
            body_modes.check_fixed_mode("response", self.response.fixed, opening.config)
            self.response.asked = self.response.fixed or DUPLEX
        request = HttpRequest(opening.method, opening.path)
        # The chain replaces values and never changes them, so tuples serve it as well as lists.
        request.headers = headers.copy()  # type: ignore[assignment]
        http, upstream = Exchange(request, _NO_RESPONSE, {}, request_id), read_upstream(opening.upstream)
        traversal = self.traversal = Traversal(chain, http, not has_body, route.site, upstream)
        self.contexts = Contexts(traversal, headers, opening.authority, opening.scheme)
        flow.attach(traversal, request, traversal.request_changes)
        if answer := (yield from traversal.request_headers()):
            raise Answered(answer)
        if chain.request.body_links:
            yield from self._ask_for_body(traversal, flow, chain.request, has_body)
        else:
            yield flow.let_pass()

    def on_message(self, data: bytes) -> Step:
        message = _parse(data)
        kind = message.WhichOneof("request")
        if kind == "response_headers" and self.response.state == "headers":
            view = _parse_view(data).response_headers
            return self._on_response_headers(read_headers(view, data), not view.end_of_stream)
        if kind in ("request_body", "request_trailers"):
            flow = self.request
        elif kind not in ("response_body", "response_trailers"):
            raise misconfigured(f"Envoy sent an unexpected message: {kind or 'one of an unknown kind'}")
        elif self.awaits_the_response:
            raise misconfigured(body_modes.RESPONSE_HEADERS_ADVICE)
        else:
            flow = self.response
        if kind.endswith("trailers"):
            return flow.on_trailers()
        chunk = getattr(message, kind)
        return flow.on_bytes(chunk.body, chunk.end_of_stream)

    def _on_response_headers(self, headers: HeaderValues, has_body: bool) -> Step:
        traversal = self.traversal
        if traversal is None:
            self.response.move("pass")
            yield reply_to("response_headers")[0]
            return
        text = headers.get(":status", ("",))[0]
        status = int(text) if text.isascii() and text.isdigit() and len(text) == 3 else 0
        if self.request.has_no_path and self.request.awaits_an_override and status not in _LOCAL_STATUSES:
            raise misconfigured(body_modes.OVERRIDE_ADVICE)
        response = HttpResponse(status)
        response.headers = headers.copy()  # type: ignore[assignment]
        self.contexts.response_began(headers, status)
        self.response.attach(traversal, response, traversal.response_changes)
        if answer := (yield from traversal.response_headers(response)):
            raise Answered(answer)
        if traversal.chain.response.body_links:
            yield from self._ask_for_body(traversal, self.response, traversal.chain.response, has_body)
        else:
            yield self.response.let_pass()

    def _ask_for_body(self, traversal: Traversal[Link], flow: Flow, side: Side[Link], has_body: bool) -> Step:
        if not has_body:
            yield from flow.without_a_body(self._max_bytes)
            return
        is_request, observed = flow is self.request, is_only_observed(side)
        streams = traversal.streams_request() if is_request else traversal.streams_response()
        buffer = read_buffer_limit(self.opening.buffer_limit) if is_request else None
        flow.skips_media = not observed and all(link.skips_media for link in side.body_links)
        if flow.fixed != NONE:
            mode = flow.fixed
        elif self.opening.config is None:
            # An Envoy that does not describe its configuration is too old for an override to full duplex.
            mode = STREAMED if streams or observed else BUFFERED
        else:
            may_be_large = flow.skips_media and flow.may_outgrow(
                min(self._max_bytes, buffer or self._max_bytes)
            )
            mode = DUPLEX if streams or observed or not is_request or may_be_large else BUFFERED
        # Envoy's limit matters only for a request that it buffers because we ask it to.
        if mode != BUFFERED or flow.fixed != NONE:
            buffer = None
        yield from flow.expect_a_body(mode, streams and mode != BUFFERED, observed, self._max_bytes, buffer)

    def facts(self, phase: Phase) -> Facts:
        flow = self.request if phase.name.startswith("request") else self.response
        return Facts(flow.is_decoded, self.opening.client_address)

    @property
    def awaits_the_response(self) -> bool:
        return self._needs_the_response and self.response.state == "headers"

    @property
    def has_unchecked_parts(self) -> bool:
        return self.awaits_the_response or self.request.state in MID_BODY or self.response.state in MID_BODY

    @property
    def is_over(self) -> bool:
        """Nothing is left to check, and Envoy holds nothing that it would lose if we ended the stream."""
        if not self.opening.may_end_early or self.awaits_the_response:
            return False
        # Envoy keeps a body that it has buffered, and has only lent us any other.
        for flow in (self.response, self.request):
            if flow.state not in ("headers", "passing") and (flow.mode != BUFFERED or flow.state in MID_BODY):
                return False
        return True

    def advice_on_an_early_end(self, has_seen_a_response: bool) -> str | None:
        """What to change in Envoy, if its configuration could be why no more messages came."""
        if self.request.awaits_an_override or self.response.awaits_an_override:
            return body_modes.OVERRIDE_ADVICE
        if self.request.is_withheld or self.response.is_withheld:
            return body_modes.TRAILERS_ADVICE
        # Clients often leave at this point, so the advice stops once any exchange has had a response.
        if self.awaits_the_response and not has_seen_a_response:
            return body_modes.RESPONSE_HEADERS_ADVICE
        return None

    def encode(self, reply: pb.ProcessingResponse) -> bytes:
        """The bytes for a reply, with the modes that we now want and the metadata that policies have set."""
        kind, traversal, response = reply.WhichOneof("response"), self.traversal, self.response
        if kind == "response_headers":
            overrides = response.fixed == NONE and bool(traversal and traversal.chain.response.body_links)
        else:
            overrides = kind == "request_headers" and not self.is_over
        if overrides:
            modes = self.request.asked, response.asked
            body_modes.write_override(reply.mode_override, *modes, self._needs_the_response)
        if traversal is not None:
            upstream = traversal.request_changes.upstream_name
            is_news = upstream and response.state == "headers"
            if traversal.dynamic_metadata or traversal.analytics_metadata or is_news:
                own: dict[str, Any] = {"upstream_name": upstream, "analytics": traversal.analytics_metadata}
                own = {name: value for name, value in own.items() if value}
                metadata = traversal.dynamic_metadata | ({_OWN_NAMESPACE: own} if own else {})
                write_struct(reply.dynamic_metadata, metadata)
                traversal.dynamic_metadata = {}
        return reply.SerializeToString()
