"""Stand-ins for slow work. Computing is measured in CPU time, so waiting for the GIL does not shorten it."""

import asyncio
import hashlib
import os
import random
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

# This makes one replica of a tier slower than the others, although all get the same params.
_SLOWDOWN = float(os.environ.get("BENCH_SLOWDOWN", "1"))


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


def _done() -> sdk.UpstreamRequestHeaderModifications:
    return sdk.UpstreamRequestHeaderModifications(headers_to_set={"x-done": "yes"})


class Work(sdk.RequestHeaderPolicy):
    """Works for `ms` milliseconds; given a list, for one of its values at random."""

    def mode(self) -> sdk.ProcessingMode:
        return sdk.ProcessingMode(request_header_mode=sdk.HeaderProcessingMode.PROCESS)

    def on_request_headers(self, execution_ctx: Any, ctx: Any, params: dict[str, Any]) -> Any:
        ms = params["ms"]
        KINDS[params["kind"]](_SLOWDOWN * (random.choice(ms) if isinstance(ms, list) else ms) / 1000)
        return _done()


class AsyncWork(Work):
    async def on_request_headers(self, _: Any, ctx: Any, params: dict[str, Any]) -> Any:  # type: ignore[override]
        await asyncio.sleep(params["ms"] / 1000)
        return _done()


class RarelySlow(Work):
    """Quick, except for one call in every `every_s` seconds, as when a cached key expires.

    That happens only `times` times, so that a server whose threads are all taken can catch up in the end.
    """

    def __init__(self, period: float, times: float) -> None:
        self._left = times
        self._period = period
        self._due = time.monotonic() + period
        self._lock = threading.Lock()

    def on_request_headers(self, execution_ctx: Any, ctx: Any, params: dict[str, Any]) -> Any:
        with self._lock:
            now = time.monotonic()
            slow = now >= self._due and self._left > 0
            if slow:
                self._due = now + self._period
                self._left -= 1
        return super().on_request_headers(execution_ctx, ctx, params) if slow else _done()


class RandomlySlow(Work):
    """Quick, except for a `share` of its calls. Its reply names the call, so that a mix-up shows."""

    def on_request_headers(self, execution_ctx: Any, ctx: Any, params: dict[str, Any]) -> Any:
        if random.random() < params["share"]:
            super().on_request_headers(execution_ctx, ctx, params)
        return sdk.UpstreamRequestHeaderModifications(headers_to_set={"x-id": ctx.shared.request_id})


def get_policy(metadata: sdk.PolicyMetadata, params: dict[str, Any]) -> sdk.Policy:
    if "every_s" in params:
        return RarelySlow(params["every_s"], params["times"])
    if "share" in params:
        return RandomlySlow()
    return AsyncWork() if params["kind"] == "async" else Work()
