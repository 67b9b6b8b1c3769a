"""Decides how Envoy is to send each body, so that none passes unchecked if Envoy does not do as it is asked.

The filter's configuration names a mode for each side. If that is NONE, we ask for what the route needs with
a mode override. Otherwise we work with the mode that is fixed:

    the route needs    BUFFERED     STREAMED, FULL_DUPLEX_STREAMED
    no body            pass it      pass each chunk
    the whole body     check it     hold the chunks, and check them at the end
    chunks             check whole  check each chunk

Envoy does not say whether `allow_mode_override` is set, and without it an override is ignored in silence.
Listeners share connections to us, so one exchange proves nothing about another. Each override therefore
comes with a guard, which stops that same exchange inside Envoy unless the override has taken hold:

    the route needs     we ask for            the guard
    a whole request     BUFFERED              Its path is UNROUTABLE_PATH until its body has been checked.
    a whole response    FULL_DUPLEX_STREAMED  We ask with the request. The response's headers get no answer
                                              until its body has come, or else Envoy's timeout ends it.
    chunks              FULL_DUPLEX_STREAMED  The headers are given OVERSIZED_LENGTH.

If a request outgrows Envoy's buffer while the header hooks run, Envoy stops reading it, and after an override
to BUFFERED never starts again. So for a request of unknown length we ask for BUFFERED_PARTIAL, in which Envoy
sends us what it has, and we refuse that. But such a part looks like a whole body that trailers follow. Only
its size tells them apart, so we ask for that mode only if Envoy has stated its buffer's limit.
"""

import logging

from sidecar.envoy.generated import ext_proc_pb2 as pb
from sidecar.envoy.refusal import misconfigured
from sidecar.envoy.replies import HeaderEdits

log = logging.getLogger(__name__)

_Mode = pb.ProcessingMode
NONE, STREAMED, BUFFERED, DUPLEX = _Mode.NONE, _Mode.STREAMED, _Mode.BUFFERED, _Mode.FULL_DUPLEX_STREAMED
PARTIAL = _Mode.BUFFERED_PARTIAL

# Every route's prefix starts with a slash.
UNROUTABLE_PATH = "policy-sidecar-has-not-seen-the-body"
# Envoy ignores a new content-length for a body that it streams to us. So this value vanishes if the override
# holds, and otherwise makes Envoy answer 500. It is over Envoy's default limits on headers, 60 and 80 KiB.
# Where they are raised, the receiver gets an invalid length. Envoy keeps the old length, so we remove that.
OVERSIZED_LENGTH = "x" * (81 << 10)
OVERRIDE_ADVICE = (
    "Envoy did not send a body that a policy needs. Set allow_mode_override: true in its ext_proc filter, or "
    "give that side a body mode of BUFFERED, STREAMED or FULL_DUPLEX_STREAMED"
)
TRAILERS_ADVICE = (
    "a body ended with trailers while part of it was held, and in STREAMED mode Envoy takes no more of it "
    "then. Use FULL_DUPLEX_STREAMED, BUFFERED, or no body mode and allow_mode_override"
)
REQUEST_HEADERS_ADVICE = "Envoy did not send the request's headers. Set request_header_mode: SEND"
RESPONSE_HEADERS_ADVICE = "Envoy did not send the response's headers. Set response_header_mode: SEND"


def check_fixed_mode(side: str, mode: int, config: pb.ProtocolConfiguration) -> None:
    """For a side whose body a policy needs. Raises Refusal if the configuration would hide any of it."""
    if mode not in (NONE, BUFFERED, STREAMED, DUPLEX):
        name = _Mode.BodySendMode.Name(mode) if mode in _Mode.BodySendMode.values() else str(mode)
        raise misconfigured(
            f"{side}_body_mode is {name}, which hides part of a body from policies. Use NONE with "
            "allow_mode_override, BUFFERED, STREAMED or FULL_DUPLEX_STREAMED"
        )
    modes = (config.request_body_mode, config.response_body_mode)
    if mode == NONE and (DUPLEX in modes or config.send_body_without_waiting_for_header_response):
        raise misconfigured(
            f"a policy needs the {side}'s body, but {side}_body_mode is NONE, and Envoy ignores overrides "
            "beside FULL_DUPLEX_STREAMED or send_body_without_waiting_for_header_response. Set a mode for "
            "both sides"
        )


def check_late_edits(side: str, before: HeaderEdits, after: HeaderEdits, sent: dict[str, list[str]]) -> None:
    """For a body hook's edits in STREAMED mode, where the headers have gone on as `sent`. Raises Refusal."""
    late = {name for name in after if name != "content-length" and before.get(name, "") != after[name]}
    if not late:
        return
    advice = (
        f"a body hook changed the {side}'s {', '.join(sorted(late))}, but in STREAMED mode Envoy "
        "has already sent the headers. Use BUFFERED, FULL_DUPLEX_STREAMED or allow_mode_override"
    )
    # A value that was to be replaced or removed has passed against a policy's will. A new header has not.
    if any(name.startswith(":") or sent.get(name) not in (None, [after[name]]) for name in late):
        raise misconfigured(advice)
    log.warning("%s", advice)


def write_override(override: pb.ProcessingMode, request: int, response: int, response_headers: bool) -> None:
    """An override replaces the whole mode, so every part is stated."""
    override.request_header_mode = _Mode.SEND
    override.response_header_mode = _Mode.SEND if response_headers else _Mode.SKIP
    override.request_body_mode, override.response_body_mode = request, response  # type: ignore[assignment]
    # Trailers are how we learn that a body has ended, when its last chunk is not marked.
    override.request_trailer_mode = _Mode.SKIP if request == NONE else _Mode.SEND
    override.response_trailer_mode = _Mode.SKIP if response == NONE else _Mode.SEND
