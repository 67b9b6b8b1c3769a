"""Runs the sync hooks of a policy that keeps to one thread, on the thread that ran its factory."""

import asyncio
from time import monotonic

from sidecar.hosting.placement import Placement
from sidecar.lanes.mailbox import Mailbox
from sidecar.lanes.runaways import Interruptible
from sidecar.lanes.work import EXPIRED, Outcome, Work


class DedicatedLane:
    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._finished: Mailbox[tuple[Work, Outcome, float, float]] = Mailbox(
            asyncio.get_running_loop(), self._complete
        )

    def start(self, call: Work) -> None:
        thread = self._placement.thread_of(call.hook.policy)
        assert thread is not None
        thread.submit(self._run, call)

    def stop(self, call: Work) -> None:
        """A call that has not started is dropped when its turn comes, and a running one is left alone."""

    def _run(self, call: Work) -> None:
        runner = call.runner = Interruptible()
        started = monotonic()
        outcome = None if call.is_too_late() else runner.run(call.run)
        self._finished.post((call, outcome or EXPIRED, started, monotonic()))

    def _complete(self, finished: tuple[Work, Outcome, float, float]) -> None:
        call, outcome, started, ended = finished
        call.complete(outcome, "thread", started, ended)
