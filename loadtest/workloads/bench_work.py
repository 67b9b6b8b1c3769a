"""Stand-ins for slow work. Computing is measured in CPU time, so waiting for the GIL does not shorten it."""

import asyncio
import hashlib
import random
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk


def compute_in_python(seconds: float) -> None:
    until = time.thread_time() + seconds
    stride = range(min(2000, int(seconds * 4e6)))
    while time.thread_time() < until:
        for _ in stride:
            pass


@cache
def _block_to_hash() -> bytes:
    return bytes(2 << 20)


def compute_without_the_gil(seconds: float) -> None:
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        hashlib.sha256(_block_to_hash())


KINDS: dict[str, Callable[[float], None]] = {
    "blocking": time.sleep,
    "python": compute_in_python,
    "native": compute_without_the_gil,
}


class Work(sdk.RequestHeaderPolicy):
    """Works for `ms` milliseconds; given a list, for one of its values at random."""

    def mode(self) -> sdk.ProcessingMode:
        return sdk.ProcessingMode(request_header_mode=sdk.HeaderProcessingMode.PROCESS)

    def on_request_headers(self, execution_ctx: Any, ctx: Any, params: dict[str, Any]) -> Any:
        ms = params["ms"]
        KINDS[params["kind"]]((random.choice(ms) if isinstance(ms, list) else ms) / 1000)
        return sdk.UpstreamRequestHeaderModifications(headers_to_set={"x-done": "yes"})


class AsyncWork(Work):
    async def on_request_headers(self, _: Any, ctx: Any, params: dict[str, Any]) -> Any:  # type: ignore[override]
        await asyncio.sleep(params["ms"] / 1000)
        return sdk.UpstreamRequestHeaderModifications(headers_to_set={"x-done": "yes"})


def get_policy(metadata: sdk.PolicyMetadata, params: dict[str, Any]) -> sdk.Policy:
    return AsyncWork() if params["kind"] == "async" else Work()
