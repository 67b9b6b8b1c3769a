"""Leaves its mark in each phase, and fails in the phase that the x-fail header names."""

import apip_sdk_core as sdk


def fail_if_asked(headers, phase):
    if phase in headers.get("x-fail"):
        raise RuntimeError("asked to fail")


class EveryPhase(
    sdk.RequestHeaderPolicy, sdk.StreamingRequestPolicy, sdk.ResponseHeaderPolicy, sdk.StreamingResponsePolicy
):
    def __init__(self, mark):
        self.mark = mark

    def mode(self):
        headers, body = sdk.HeaderProcessingMode.PROCESS, sdk.BodyProcessingMode.STREAM
        return sdk.ProcessingMode(headers, body, headers, body)

    def wrap(self, kind, data):
        return f"{kind}{self.mark}(".encode() + (data or b"") + b")"

    def on_request_headers(self, call, ctx, params):
        fail_if_asked(ctx.headers, "request_headers")
        ctx.shared.metadata["trail"] = ctx.shared.metadata.get("trail", "") + self.mark
        return sdk.UpstreamRequestHeaderModifications({"x-seen-id": ctx.shared.request_id})

    def on_request_body(self, call, ctx, params):
        fail_if_asked(ctx.headers, "request_body")
        return sdk.UpstreamRequestModifications(self.wrap("in", ctx.body.content))

    def on_request_body_chunk(self, call, ctx, chunk, params):
        fail_if_asked(ctx.headers, "request_chunk")
        return sdk.ForwardRequestChunk(chunk.chunk and self.wrap("up", chunk.chunk))

    def on_response_headers(self, call, ctx, params):
        fail_if_asked(ctx.request_headers, "response_headers")
        ctx.shared.metadata["trail"] = ctx.shared.metadata.get("trail", "") + self.mark
        return sdk.DownstreamResponseHeaderModifications({"x-trail": ctx.shared.metadata["trail"]})

    def on_response_body(self, call, ctx, params):
        fail_if_asked(ctx.request_headers, "response_body")
        return sdk.DownstreamResponseModifications(self.wrap("out", ctx.response_body.content))

    def on_response_body_chunk(self, call, ctx, chunk, params):
        fail_if_asked(ctx.request_headers, "response_chunk")
        return sdk.ForwardResponseChunk(chunk.chunk and self.wrap("down", chunk.chunk))

    def needs_more_request_data(self, accumulated):
        return not accumulated.endswith(b".")

    needs_more_response_data = needs_more_request_data


def get_policy(metadata, params):
    return EveryPhase(params.get("mark", ""))
