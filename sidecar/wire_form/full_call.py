"""Builds a hook's call with every field that the engine fills, for the test harness and the upstream tier."""

from collections.abc import Mapping
from typing import Any

from sidecar.chain.messages import Exchange
from sidecar.chain.site import LOCAL_SITE, LOCAL_UPSTREAM
from sidecar.chain.traversal import HookInput, Traversal
from sidecar.wire_form.codec import PhaseCodec
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.requests import build_call


def full_call(
    codec: PhaseCodec,
    exchange: Exchange,
    params: Mapping[str, Any],
    chunk: HookInput = None,
    traversal: Traversal[Any] | None = None,
) -> pb.StreamRequest:
    """Takes the arguments of `build_call`, and adds the API, the backend, pseudo-headers and empty bodies."""
    call = build_call(codec, exchange, params, chunk, traversal)
    if codec.phase.context is None:
        return call
    site, upstream = (traversal.site, traversal.upstream) if traversal else (LOCAL_SITE, LOCAL_UPSTREAM)
    context = getattr(call, codec.payload).context
    for name, value in vars(site).items():
        if name != "vhost":
            setattr(call.shared_context, name, value)
    if upstream is not None:
        context.upstream.url, context.upstream.base_path = upstream.url, upstream.base_path

    sent = context.downstream.request
    line = {":method": sent.method, ":path": sent.path, ":authority": sent.authority, ":scheme": sent.scheme}
    line = _with_pseudo_headers(sent.headers, line)
    sent.authority, sent.scheme = line[":authority"], line[":scheme"]
    if codec.payload.startswith("request"):
        edited = _with_pseudo_headers(context.headers, line)
        seen = line if codec.phase.name == "request_headers" else edited
        context.authority, context.scheme, context.vhost = seen[":authority"], seen[":scheme"], site.vhost
    else:
        _with_pseudo_headers(context.request_headers, line)
        for headers in (context.response_headers, context.upstream.response.headers):
            _with_pseudo_headers(headers, {":status": str(context.upstream.response.status_code)})
        if traversal is None or traversal.request_is_empty:
            context.request_body.end_of_stream = True
    if codec.phase.name == "request_body":
        context.body.end_of_stream = True
    elif codec.phase.name == "response_body":
        context.response_body.end_of_stream = True
    return call


def _with_pseudo_headers(headers: pb.Headers, defaults: dict[str, str]) -> dict[str, str]:
    """Adds those that are missing, and returns the value that each then has."""
    for name, value in defaults.items():
        if not headers.values[name].values:
            headers.values[name].values.append(value)
    return {name: headers.values[name].values[0] for name in defaults}
