"""A job that the pool can run."""

from sidecar.control.shares import Job
from sidecar.control.timing import Timing


class Task(Job):
    __slots__ = ("clock", "cpu_seen", "measure", "parked_ticks", "started")

    measure: bool  # measure this one, however many others were measured just now
    started: float
    # The monitor's: its thread's CPU clock, the last reading, and for how many ticks that has not moved.
    clock: int
    cpu_seen: float | None
    parked_ticks: int

    def run(self) -> None:
        """On a pool thread. Must not raise."""
        raise NotImplementedError

    def done(self, timing: Timing | None, finished: float) -> None:
        """On the same thread, once the pool has taken the thread back."""
