"""The scheduler's books: what each route has pending, and whether there is room for one more call.

A route, here, is one hook of one instance. Every bound is shared by route, so the route with the backlog is
the one that is refused. A call is charged from `admit` until `release`, which may come long after its reply
if its hook is stuck.
"""

from sidecar.calls.call import Call
from sidecar.calls.contracts import Preset
from sidecar.calls.limit import Limit
from sidecar.control.budget import Account, Budget
from sidecar.control.goodput import GoodputController
from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.hosting.instance import Hook

# A call that is cancelled in this last share of its time was ended by its caller's own timer. Chosen by hand.
_TIMED_OUT_SHARE = 0.05


class PolicyBooks:
    """The sums over one policy's routes, and the bounds of its own settings."""

    def __init__(self, policy: Policy, preset: Preset, limit: Limit) -> None:
        self.name, self.preset, self.limit = policy.name, preset, limit
        self.account = Account(policy.settings.max_pending, policy.settings.max_pending_bytes)
        self.in_flight = 0  # accepted, and not yet answered
        self.busy_routes = 0
        self.overruns = 0  # inline calls that turned out slow, and still run

    @property
    def is_suspect(self) -> bool:
        """So many of its calls overrun that its routes share the cause, even those yet to wait."""
        return self.overruns >= self.preset.max_overruns

    @property
    def pending_here(self) -> int:
        """Calls that run or wait on this replica. Those that were offloaded do not count."""
        return len(self.limit.running) + self.limit.waiting(self.name)


class Route:
    __slots__ = ("account", "budget", "goodput", "in_flight", "is_chunk", "overruns", "policy")

    def __init__(self, hook: Hook, policy: PolicyBooks, chunk_budget: Budget) -> None:
        self.policy, preset = policy, policy.preset
        # WSO2's engine forwards a refused chunk unchecked, and takes a refused needs_more question for "no".
        self.is_chunk = hook.phase.streams
        self.budget = chunk_budget if self.is_chunk else preset.budget
        if not hook.policy.settings.enforce:
            self.budget = preset.unenforced_budget
        self.account = Account(None, None)
        self.goodput = GoodputController()
        self.in_flight = 0
        self.overruns = 0

    def admit(self, call: Call) -> None:
        """Charges the call, or raises CallError if there is no room or no time for it."""
        policy, preset = self.policy, self.policy.preset
        if not self.is_chunk:
            if preset.forecasts and not self.goodput.admits(call.arrived, call.deadline - call.arrived):
                raise CallError(f"{policy.name} has more calls than it can answer in time", "overloaded")
            if (stuck := self.account.calls - self.in_flight) >= preset.max_stuck:
                raise CallError(f"{policy.name} has {stuck} calls that do not return", "overloaded")
            call.goes_first = preset.forecasts and self.goodput.draining
        reached = None if self.is_chunk else self._own_bound_in_the_way(call.size)
        if reached := reached or self.budget.charge(self.account, call.size):
            raise CallError(f"{policy.name} has reached its share of {reached}", "overloaded")
        self._count(call)

    def admit_running(self, call: Call) -> None:
        """Charges a call that is in the inline lane already, and so cannot be refused."""
        self.budget.add(self.account, call.size)
        self._count(call)

    def answered(self) -> None:
        self.in_flight -= 1
        self.policy.in_flight -= 1

    def release(self, call: Call, started: float, finished: float) -> None:
        """If the call never ran, `started` equals `finished`."""
        hook, left = call.hook, call.deadline - finished
        out_of_time = left <= max(hook.time_needed, _TIMED_OUT_SHARE * (call.deadline - call.arrived))
        if not self.is_chunk and (out_of_time or (finished > started and not call.cancelled)):
            self.goodput.leave(call.arrived, started, finished, call.deadline, call.alone)
            hook.time_needed = self.goodput.time_needed
        else:
            self.goodput.forget()
        self.budget.refund(self.account, call.size)
        policy = self.policy
        policy.account.calls -= 1
        policy.account.bytes -= call.size
        policy.busy_routes -= not self.account.calls

    def _count(self, call: Call) -> None:
        policy = self.policy
        policy.account.calls += 1
        policy.account.bytes += call.size
        policy.busy_routes += self.account.calls == 1
        policy.in_flight += 1
        self.in_flight += 1
        call.alone = self.goodput.enter(call.arrived)
        call.hook.time_needed = self.goodput.time_needed

    def _own_bound_in_the_way(self, size: int) -> str | None:
        """A route below its even share of the policy's bound passes, or another's backlog would shut it out.

        The routes above their share are then refused until the policy is back within its bound.
        """
        whole, own = self.policy.account, self.account
        if whole.calls < whole.max_calls and whole.bytes + size <= whole.max_bytes:
            return None
        sharers = self.policy.busy_routes + (not own.calls)
        if whole.calls >= whole.max_calls and (own.calls + 1) * sharers > whole.max_calls:
            return "max_pending"
        if whole.bytes + size > whole.max_bytes and (own.bytes + size) * sharers > whole.max_bytes:
            return "max_pending_bytes"
        return None
