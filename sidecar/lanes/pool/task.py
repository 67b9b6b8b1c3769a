"""A job that the pool can run."""

from sidecar.control.pool_size.scheduler import Job, PolicyQueue
from sidecar.control.profile import Profile
from sidecar.control.timing import Timing

# The first calls of a profile are all measured, so that its kind is soon known. Chosen by hand.
ALWAYS_MEASURED_CALLS = 3


class Task(Job):
    """The pool sets `started` and `clock` when a thread takes the task."""

    failed: bool | None = None  # `run` sets it, if the outcome should count for the back-off
    skipped = False  # `run` sets it, if the task was too late to do its work
    started: float
    clock: int  # its thread's CPU clock

    def __init__(self, policy: PolicyQueue, profile: Profile, measure: bool | None = None) -> None:
        """`measure` has it measured even if another task just was. By default a profile's first ones are."""
        self.policy, self.profile = policy, profile  # Job's constructor, without the cost of the call.
        self.measure = profile.samples < ALWAYS_MEASURED_CALLS if measure is None else measure

    def run(self) -> None:
        """Does the work, on a pool thread. It must not raise."""
        raise NotImplementedError

    def done(self, timing: Timing | None, finished: float) -> None:
        """Follows `run` on the same thread, outside the lock. `timing` is None if it was not measured."""
