"""Reads a stream's first message: how the filter is set up, and whether we can serve such a request."""

from functools import lru_cache

from sidecar.chain.plan import Chain
from sidecar.chain.site import Upstream
from sidecar.envoy import BUFFER_METADATA
from sidecar.envoy.body_modes import BUFFERED, NONE, REQUEST_HEADERS_ADVICE
from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.generated.ext_proc_views_pb2 import HeadersView
from sidecar.envoy.headers import read_headers
from sidecar.envoy.observed_body import is_only_observed
from sidecar.envoy.refusal import Refusal, misconfigured
from sidecar.envoy.routes import Link

# The attribute that says who made a response, and its value for a backend's.
_SOURCE_ATTRIBUTE, _FROM_THE_BACKEND = "response.code_details", "via_upstream"
# A backend's response nearly always has one of these. Envoy adds them to its own only after the filters.
_BACKEND_HEADERS = ("date", "server", "x-envoy-upstream-service-time")


# There is one for each combination of body modes that is in use.
@lru_cache(maxsize=64)
def read_configuration(data: bytes) -> tuple[pb.ProtocolConfiguration, int, int, bool]:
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


def read_attribute(message: HeadersView, name: str) -> str | None:
    for entry in message.attributes[:]:
        if value := pb.AttributesEntry.FromString(entry).value.fields.get(name):
            return str(value.string_value)
    return None


def check_is_envoys_own_answer(message: HeadersView, data: bytes) -> None:
    """For a stream that does not begin with a request. Raises Refusal if a backend may have been called.

    When Envoy or an earlier filter answers a request, such as a malformed one or a CORS preflight, we get
    only that response. A filter that skips the request's headers begins in the same way.
    """
    if not message.HasField("response_headers"):
        raise misconfigured(REQUEST_HEADERS_ADVICE)
    headers, source = read_headers(message.response_headers, data), read_attribute(message, _SOURCE_ATTRIBUTE)
    if source == _FROM_THE_BACKEND or (not source and any(name in headers for name in _BACKEND_HEADERS)):
        raise misconfigured(
            f"{REQUEST_HEADERS_ADVICE}. If an earlier filter answered the request, such as "
            f"ext_authz, set response_attributes: [{_SOURCE_ATTRIBUTE}]"
        )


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
