"""A policy that misbehaves in the way that its `fault` param names."""

import asyncio
import sys
import time
from collections.abc import Callable
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk


def _make_cyclic(ctx: sdk.RequestHeaderContext) -> None:
    ctx.shared.metadata["self"] = ctx.shared.metadata


_FAULTS: dict[str, Callable[[sdk.RequestHeaderContext], Any]] = {
    "none": lambda ctx: sdk.UpstreamRequestHeaderModifications({"x-id": ctx.shared.request_id}),
    "exit": lambda ctx: sys.exit("\ud800" * 10_000),
    "wrong action": lambda ctx: "yes",
    "line break": lambda ctx: sdk.UpstreamRequestHeaderModifications({"a": "b\r\nc: d"}),
    "cyclic": _make_cyclic,
    "huge": lambda ctx: sdk.ImmediateResponse(body=bytes(5 << 20)),
    "late": lambda ctx: time.sleep(0.3),
}


class Faulty(sdk.RequestHeaderPolicy):
    def mode(self) -> sdk.ProcessingMode:
        return sdk.ProcessingMode(request_header_mode=sdk.HeaderProcessingMode.PROCESS)

    def on_request_headers(self, execution_ctx: Any, ctx: Any, params: dict[str, Any]) -> Any:
        return _FAULTS[params["fault"]](ctx)


class NeverReturns(Faulty):
    async def on_request_headers(self, *_: Any) -> Any:  # type: ignore[override]
        await asyncio.Event().wait()


def get_policy(metadata: sdk.PolicyMetadata, params: dict[str, Any]) -> sdk.Policy:
    return NeverReturns() if params["fault"] == "never" else Faulty()
