"""policy-sidecar serve"""

import argparse
import asyncio
import atexit
import contextlib
import logging
import os
import sys
import threading
from collections.abc import Callable

from sidecar.hosting.catalog import discover
from sidecar.memory import tune_allocator
from sidecar.server import serve
from sidecar.settings import sources
from sidecar.telemetry import logs
from sidecar.telemetry.metrics import Metrics
from sidecar.telemetry.throttle import Throttle

log = logging.getLogger(__name__)

EXAMPLE = "policy-sidecar serve --listen /tmp/sidecar.sock --policies ./policies"
_EXIT_SECONDS = 1.0

add_arguments = sources.add_flags


def run(arguments: argparse.Namespace) -> int:
    settings = sources.load(vars(arguments), os.environ)
    tune_allocator()
    handler = logs.LineHandler(settings.log_format)
    logs.configure(settings.log_level, handler)
    metrics = Metrics()
    throttle = Throttle()
    metrics.total(
        "log_lines_dropped", "Lines that the output was too slow for.", lambda: handler.writer.dropped
    )
    metrics.total(
        "log_lines_suppressed", "Repeated warnings and errors left out.", lambda: throttle.suppressed
    )
    stopped = _prepare_exit(handler.flush)
    catalog = discover(settings)
    catalog.import_all()
    handler.addFilter(throttle)
    # Not asyncio.run, which would wait at the end for a policy's tasks and threads.
    loop = _new_loop(settings.event_loop)
    # As on a thread, so that an inline hook which asks for "the" loop is not given ours.
    asyncio.set_event_loop(None)
    _run_to_the_end(loop, loop.create_task(serve(settings, catalog, metrics)))
    stopped()
    return 0


def _run_to_the_end(loop: asyncio.AbstractEventLoop, serving: asyncio.Task[None]) -> None:
    """A policy's own task can stop the loop, or raise SystemExit through it. Neither may end the server."""
    serving.add_done_callback(lambda _: loop.stop())
    while not serving.done():
        try:
            loop.run_forever()
        except (SystemExit, KeyboardInterrupt) as error:
            log.error("a policy's task %s", logs.summary(error), extra={"stack": logs.stack_of(error)})
    serving.result()


def _new_loop(kind: str) -> asyncio.AbstractEventLoop:
    if kind == "asyncio":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


def _prepare_exit(flush: Callable[[], None]) -> Callable[[], None]:
    """Returns a function to call after a clean stop. From then on, no policy's thread can delay or spoil
    the exit. Policies' own atexit handlers run first, since they are registered later."""
    clean = threading.Event()

    def leave() -> None:
        if clean.is_set():
            flush()
            with contextlib.suppress(OSError, ValueError):
                sys.stdout.flush()
            os._exit(0)

    def stopped() -> None:
        clean.set()
        timer = threading.Timer(_EXIT_SECONDS, leave)
        timer.daemon = True
        timer.start()

    atexit.register(leave)
    return stopped
