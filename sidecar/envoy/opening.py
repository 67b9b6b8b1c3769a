"""Reads a stream's first message: how the filter is set up, and whether we can serve such a request."""

import re
from collections.abc import Callable
from functools import lru_cache

from sidecar.chain.plan import Chain, Side
from sidecar.chain.site import Upstream
from sidecar.envoy import BUFFER_METADATA, ROUTE_METADATA, UPSTREAM_METADATA
from sidecar.envoy.body_modes import BUFFERED, NONE, REQUEST_HEADERS_ADVICE
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.generated.ext_proc_views_pb2 import HeadersView
from sidecar.envoy.headers import HeaderValues, read_headers
from sidecar.envoy.refusal import Refusal, misconfigured
from sidecar.envoy.routes import Link

# The attributes with which Envoy may suggest a route, and say who connected to it.
_ROUTE_ATTRIBUTE, _CLIENT_ATTRIBUTE = "xds.route_name", "source.address"
# The attribute that says who made a response, and its value for a backend's.
_SOURCE_ATTRIBUTE, _FROM_THE_BACKEND = "response.code_details", "via_upstream"
# A backend's response nearly always has one of these. Envoy adds them to its own only after the filters.
_BACKEND_HEADERS = ("date", "server", "x-envoy-upstream-service-time")
_TRACEPARENT = re.compile("[0-9a-f]{2}-([0-9a-f]{32})-([0-9a-f]{16})-")
_NOTHING = ("",)
# An Envoy that does not describe its configuration is taken to have no body mode, and to need our replies.
_UNDESCRIBED: tuple[pb.ProtocolConfiguration | None, int, int, bool] = None, NONE, NONE, False


class Opening:
    """A stream's first message and its gRPC metadata. Raises Refusal if the filter hides the request."""

    trace = ("", "")
    suggested_route: str | None = None
    client_address: str | None = None

    def __init__(self, data: bytes, rpc_metadata: Callable[[str], str | None]) -> None:
        message = HeadersView.FromString(data)
        if message.observability_mode:
            raise misconfigured("in observability_mode Envoy ignores what policies do. Remove it")
        configuration = _UNDESCRIBED
        if message.HasField("protocol_config"):
            configuration = _read_configuration(message.protocol_config)
        self.config, self.request_mode, self.response_mode, self.may_end_early = configuration
        self.is_request = message.HasField("request_headers")
        if not self.is_request:
            _check_is_envoys_own_answer(message, data)
            return
        sent = message.request_headers
        headers = read_headers(sent, data)
        self.headers: HeaderValues = headers
        self.has_body = not sent.end_of_stream
        self.method, self.path = headers.get(":method", _NOTHING)[0], headers.get(":path", _NOTHING)[0]
        self.authority = (headers.get(":authority") or headers.get("host", _NOTHING))[0]
        self.scheme, self.wanted_id = (
            headers.get(":scheme", _NOTHING)[0],
            headers.get("x-request-id", _NOTHING)[0],
        )
        self.named_route, self.upstream = rpc_metadata(ROUTE_METADATA), rpc_metadata(UPSTREAM_METADATA)
        self.buffer_limit = rpc_metadata(BUFFER_METADATA) if self.has_body else None
        if "traceparent" in headers and (parent := _TRACEPARENT.match(headers["traceparent"][0])):
            self.trace = parent[1], parent[2]
        for entry in message.attributes[:]:
            fields = pb.AttributesEntry.FromString(entry).value.fields
            if _ROUTE_ATTRIBUTE in fields:
                self.suggested_route = fields[_ROUTE_ATTRIBUTE].string_value
            if _CLIENT_ATTRIBUTE in fields:
                self.client_address = _host_of(fields[_CLIENT_ATTRIBUTE].string_value)


def _host_of(peer: str) -> str | None:
    """Envoy gives `10.0.0.1:80` or `[::1]:80`. A Unix socket's peer has a path, and so no address."""
    host, _, port = peer.rpartition(":")
    return host.strip("[]") if port.isdigit() and host[:1] not in "/@" else None


# There is one for each combination of body modes that is in use.
@lru_cache(maxsize=64)
def _read_configuration(data: bytes) -> tuple[pb.ProtocolConfiguration | None, int, int, bool]:
    """Also gives the two body modes, and whether Envoy keeps every body that it sends us."""
    config = pb.ProtocolConfiguration.FromString(data)
    request, response = config.request_body_mode, config.response_body_mode
    return config, request, response, {request, response} <= {NONE, BUFFERED}


# There is one for each backend that is in use, and one that has been forgotten is only read again.
@lru_cache(maxsize=256)
def read_upstream(url: str | None) -> Upstream | None:
    return Upstream.at(url) if url else None


def read_buffer_limit(text: str | None) -> int | None:
    """Raises Refusal."""
    if text is not None and not (text.isascii() and text.isdigit() and len(text) < 20):
        raise misconfigured(f"Envoy's {BUFFER_METADATA} metadata must be a number of bytes")
    return None if text is None else int(text)


def _read_attribute(message: HeadersView, name: str) -> str | None:
    for entry in message.attributes[:]:
        if value := pb.AttributesEntry.FromString(entry).value.fields.get(name):
            return str(value.string_value)
    return None


def _check_is_envoys_own_answer(message: HeadersView, data: bytes) -> None:
    """For a stream that does not begin with a request. Raises Refusal if a backend may have been called.

    When Envoy or an earlier filter answers a request, such as a malformed one or a CORS preflight, we get
    only that response. A filter that skips the request's headers begins in the same way.
    """
    if not message.HasField("response_headers"):
        raise misconfigured(REQUEST_HEADERS_ADVICE)
    headers, source = (
        read_headers(message.response_headers, data),
        _read_attribute(message, _SOURCE_ATTRIBUTE),
    )
    if source == _FROM_THE_BACKEND or (not source and any(name in headers for name in _BACKEND_HEADERS)):
        raise misconfigured(
            f"{REQUEST_HEADERS_ADVICE}. If an earlier filter answered the request, such as "
            f"ext_authz, set response_attributes: [{_SOURCE_ATTRIBUTE}]"
        )


def is_only_observed(side: Side[Link]) -> bool:
    """Whether no enforced policy needs this side's body."""
    return not any(link.instance.policy.settings.enforce for link in side.body_links)


def check_tunnel(chain: Chain[Link], request_mode: int) -> None:
    """Envoy takes all that follows an upgrade for its body, so whoever waits for the end never answers.

    Passing it as a request with no body would let a client take its data past the body hooks. Raises Refusal.
    """
    if not (is_only_observed(chain.request) and is_only_observed(chain.response)):
        advice = "a policy needs a body, and an upgrade such as a WebSocket has none that can be checked"
        message = "This route does not allow a change of protocol."
        raise Refusal(403, "upgrade_refused", message, f"{advice}. Give it a route with no body policy")
    if request_mode == BUFFERED and (chain.needs_the_response or chain.needs_a_body):
        raise misconfigured(
            "in BUFFERED mode Envoy never forwards an upgrade such as a WebSocket. Use "
            "FULL_DUPLEX_STREAMED, or no body mode and allow_mode_override"
        )
