"""`policy-sidecar serve` runs the server.

The main thread belongs to the policies, as it does on the stock executor. It imports them, receives signals,
and runs the policy loop, which is asyncio's own because a policy may patch it. The transport's loop runs on
other threads.
"""

import argparse
import asyncio
import logging
import os
from concurrent.futures import Future
from functools import partial

from sidecar.hosting.catalog import discover
from sidecar.hosting.placement import Placement
from sidecar.hosting.store import patience_at_stop
from sidecar.lanes.inline.takeover import TakeoverLoop
from sidecar.runtime.memory import freeze_heap, tune_allocator
from sidecar.runtime.shutdown import exit_if_forked, finish_loop, limit_exit
from sidecar.runtime.signals import on_stop_signals
from sidecar.server import serve
from sidecar.settings import sources
from sidecar.telemetry import logs
from sidecar.telemetry.metrics import Metrics
from sidecar.telemetry.throttle import Throttle
from sidecar.transport.grpc_start import start_grpc

log = logging.getLogger(__name__)

EXAMPLE = "policy-sidecar serve --listen /tmp/sidecar.sock --policies ./policies"

_NO_CONTRACT = (
    "started like the stock executor, but under the adaptive contract: more than %d hooks may run at once, "
    "and superseded instances are closed. A policy written for stock may then overrun what it calls, and "
    "fail open. "
    "Set `contract: stock` (SIDECAR_CONTRACT=stock) to keep stock's limits, or `adaptive` to accept this"
)

add_arguments = sources.add_flags


def run(arguments: argparse.Namespace) -> int:
    settings = sources.load(vars(arguments), os.environ)
    tune_allocator()
    if settings.transport == "grpc" or settings.upstream:
        start_grpc()
    handler = logs.LineHandler(settings.log_format)
    logs.configure(settings.log_level, handler)
    if arguments.without_command and "contract" not in settings.chosen:
        log.warning(_NO_CONTRACT, settings.workers)
    metrics = Metrics()
    throttle = Throttle()
    metrics.total(
        "log_lines_dropped", "Lines that the output was too slow for.", lambda: handler.writer.dropped
    )
    metrics.total(
        "log_lines_suppressed", "Repeated warnings and errors left out.", lambda: throttle.suppressed
    )
    policy_loop, takeover = asyncio.new_event_loop(), TakeoverLoop(_new_loop(settings.event_loop))
    asyncio.set_event_loop(policy_loop)
    stop = asyncio.Event()

    def request_stop() -> None:
        takeover.loop.call_soon_threadsafe(stop.set)

    def limit_a_clean_exit(patience: float | None, serving: Future[None]) -> None:
        # This runs on the transport's thread, since an async hook may be blocking the main one for good.
        if serving.exception() is None:
            limit_exit(patience, handler.flush)

    async def import_and_serve() -> None:
        catalog = discover(settings)
        freeze_heap()
        catalog.import_all()
        handler.addFilter(throttle)
        serving = takeover.start(serve(settings, catalog, takeover, Placement(policy_loop), metrics, stop))
        serving.add_done_callback(partial(limit_a_clean_exit, patience_at_stop(settings, catalog)))
        await asyncio.wrap_future(serving)

    on_stop_signals(policy_loop, request_stop)
    _run_to_the_end(policy_loop, policy_loop.create_task(import_and_serve()))
    finish_loop(policy_loop)
    return 0


def _run_to_the_end(loop: asyncio.AbstractEventLoop, serving: asyncio.Task[None]) -> None:
    """A policy's own task can stop the loop, or raise SystemExit through it. Neither may end the server."""
    serving.add_done_callback(lambda _: loop.stop())
    while not serving.done():
        try:
            loop.run_forever()
        except (SystemExit, KeyboardInterrupt) as error:
            exit_if_forked(error)
            log.error("a policy's task %s", logs.summary(error), extra={"stack": logs.stack_of(error)})
    serving.result()


def _new_loop(kind: str) -> asyncio.AbstractEventLoop:
    if kind == "asyncio":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()
