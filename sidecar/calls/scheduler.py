"""Decides whether, when and where each call runs. Start at `Scheduler.accept`.

A call that is not simply run inline passes these steps, and may wait at each:

    admit    its route has room for it, and time                              routes.py
    open     its instance's factory has returned                              pending.py
    enter    its policy is below its own `max_concurrent`                     limit.py
    place    under stock's contract, one of the shared workers is free        limit.py
    start    its lane takes it, and sees to it that `call.complete` follows   sidecar.lanes

Everything here runs on the loop, and nothing waits. Calls run concurrently and are answered as they
finish, so a slow one holds up no other. That is the design of "Optimal Event Loop and Threading Model for
Python gRPC Sidecar", which names no author. Its sample code frees a call's place under the limit at once,
and never answers a call that fails. Here a call keeps its place until its work is over, and always gets
one reply. Deadlines are timers on the loop, because the design's `wait_for` cannot stop code that runs
inline.
"""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any, Protocol

from sidecar.calls.advice import ContractAdvice
from sidecar.calls.answers import Answers
from sidecar.calls.call import Call, Caller
from sidecar.calls.contracts import AMPLE_BYTES, AMPLE_CALLS, presets
from sidecar.calls.deadlines import Deadlines
from sidecar.calls.limit import Limit
from sidecar.calls.pending import AwaitingFactory
from sidecar.calls.routes import PolicyBooks, Route
from sidecar.control.budget import Budget
from sidecar.errors import CallError
from sidecar.hosting.catalog import Catalog
from sidecar.hosting.instance import Hook
from sidecar.lanes.setup import Lanes
from sidecar.lanes.work import EXPIRED, Codec, Lane, Outcome
from sidecar.settings.schema import Settings
from sidecar.telemetry.metrics import LaneLabel, Metrics

# These bound the untracked calls, which `call.py` describes. Together such calls hold 32 MiB at most, and
# wait half a second if each takes as long as an inline hook may. So one whose deadline is a second away needs
# no timer.
_MAX_UNTRACKED = 512  # calls in the inline queue
_MAX_UNTRACKED_BYTES = 64 << 10  # for each request
_LEAST_UNTRACKED_SECONDS = 1.0
# A request of headers alone is about 1 KiB. Beyond twice that, it is worth dropping when the call is over.
_KEPT_BYTES = 2048
# With `on_error: deny` or `enforce: false`, a call times out this share of its time early, so that our answer
# arrives before the caller gives up. The value was chosen by hand.
_HEAD_START_SHARE = 0.1
# The head start is at most this long, chosen by hand as enough for a busy loop to send the answer.
_MAX_HEAD_START_SECONDS = 0.25
# Each overrun costs the other calls a millisecond, and holds a thread outside the pool. Two at once happen by
# chance on a busy machine, and the stock executor would give the policy four threads too.
_MAX_OVERRUNS = 4
# The lanes whose calls take one of the workers under stock's contract. Stock itself has no other.
_WORKER_LANES = ("auto", "inline", "thread", "dedicated")


class SloKeeper(Protocol):
    """Sends a call elsewhere if it would miss its policy's SLO here. See `sidecar.scaling`."""

    def divert(self, call: Call) -> Lane | None:
        """Returns the lane that takes the call, if any. It may also give the call a cheaper hook."""

    def finished(self, call: Call, lane: LaneLabel, started: float, finished: float) -> None: ...


class Scheduler:
    def __init__(
        self, settings: Settings, catalog: Catalog, lanes: Lanes, answers: Answers, metrics: Metrics
    ) -> None:
        self.draining = False  # The engine's protocol then refuses new requests. Envoy's serves on.
        self.answers = answers
        self.slo_keeper: SloKeeper | None = None
        by_contract = presets(settings)
        self.policies = {
            policy.name: PolicyBooks(
                policy,
                by_contract[policy.contract],
                Limit(policy.settings.max_concurrent or math.inf, self.proceed),
            )
            for policy in catalog.policies
        }
        self._chunk_budget = Budget(AMPLE_CALLS, AMPLE_BYTES)
        self._workers = Limit(settings.workers, self._place_again)
        sharing = [name for name, books in self.policies.items() if books.preset.shares_workers]
        self._advice = ContractAdvice(self._workers, sharing, metrics)
        self._deadlines = Deadlines()
        self._awaiting_factory = AwaitingFactory(self.proceed)
        self._lanes, self._inline, self._chooser = lanes, lanes.inline, lanes.chooser
        self._inline.listener = self
        self._export(metrics)

    def accept(
        self, caller: Caller, codec: Codec, request: Any, size: int, hook: Hook, allowed: float
    ) -> Call:
        """Takes on a call that its caller will wait `allowed` seconds for, or raises CallError.

        The caller gets exactly one reply, and never before this has returned.
        """
        # 1. Set its deadline.
        if allowed <= 0:
            raise CallError(EXPIRED.message, "timeout")
        if hook.policy.timeout < allowed:
            allowed = hook.policy.timeout
        settings = hook.policy.settings
        if settings.on_error == "deny" or not settings.enforce:
            # If the caller's own timer fired first, the caller would decide what becomes of the request.
            allowed -= min(_HEAD_START_SHARE * allowed, _MAX_HEAD_START_SECONDS)
        now = monotonic()
        call = Call(self, caller, codec, request, size, hook, now, now + allowed)
        is_open = hook.instance.opening is None
        upstream = self.slo_keeper.divert(call) if self.slo_keeper and is_open else None
        hook = call.hook
        route: Route = hook.route or self._route_of(hook)

        # 2. Most calls are quick, and go straight to the inline queue with no timer and no accounting.
        inline = None
        if (
            self._inline.waiting < _MAX_UNTRACKED
            and size < _MAX_UNTRACKED_BYTES
            and allowed > _LEAST_UNTRACKED_SECONDS
            and is_open
            and upstream is None
            and hook.policy.settings.max_concurrent is None
            and hook.wary_until < now
            and not route.policy.overruns
            and (inline := self._chooser.goes_inline(call, route.policy.preset.shares_workers))
        ):
            hook.instance.hold(now)
            self._inline.start(call)
            return call

        # 3. Any other call needs room, and a timer.
        route.admit(call)
        hook.instance.hold(now)
        call.timer = self._deadlines.add(call)
        if not is_open:
            self._awaiting_factory.add(call)
        elif upstream is not None:
            call.held_by = upstream
            upstream.start(call)
        else:
            self._enter(call, inline)
        return call

    def proceed(self, call: Call) -> None:
        """Goes on with a call that has waited for its instance, for its policy's limit, or for the tier."""
        if call.is_too_late():
            call.withdraw(EXPIRED)
        else:
            self._enter(call, None)

    def _enter(self, call: Call, inline: bool | None) -> None:
        limit = self._route_of(call.hook).policy.limit
        if limit.is_full:
            limit.wait(call)
        else:
            limit.take(call)
            self._place(call, inline)

    def _place_again(self, call: Call) -> None:
        """For a call that has waited for a worker, or behind an overrun. It keeps its place in its policy."""
        if call.is_too_late():
            call.withdraw(EXPIRED)
        else:
            self.track(call)
            self._place(call, None)

    def _place(self, call: Call, inline: bool | None) -> None:
        """`inline` is None unless the lane was chosen just now."""
        hook, route = call.hook, call.hook.route
        policy = route.policy
        shares_workers = policy.preset.shares_workers and hook.lane in _WORKER_LANES
        may_wait = route.overruns or hook.wary_until >= monotonic()
        if inline is None:
            # Each overrun at once adds a thread, and with it whatever the policy keeps for each thread.
            crowded = route.overruns if shares_workers else may_wait and self._is_crowded(hook)
            inline = self._chooser.goes_inline(call, shares_workers, bool(crowded or policy.is_suspect))
        if shares_workers and (may_wait or not inline) and call not in self._workers.running:
            if self._workers.is_full:
                self._workers.wait(call)
                self._advice.queued(call)
                return
            self._workers.take(call)
            self._advice.started(call)
        lane = call.held_by = self._inline if inline else self._lanes.of(hook)
        lane.start(call)

    def _is_crowded(self, hook: Hook) -> bool:
        """Under the adaptive contract, whether a hook that may wait must go to the pool.

        A call that waits inline is one more that uses the policy's connections, and the pool's back-off could
        not hold it back. So it may start only while fewer run than would on the stock executor.
        """
        books = self._lanes.pool.policy_queue(hook.policy.name)
        return books.overruns >= _MAX_OVERRUNS or books.calls >= self._workers.places

    def _route_of(self, hook: Hook) -> Route:
        """It is kept on the instance, so the calls that wait for the factory share it with the later ones."""
        if hook.route is None:
            routes, name = hook.instance.routes, hook.phase.name
            if name not in routes:
                routes[name] = Route(hook, self.policies[hook.policy.name], self._chunk_budget)
            hook.route = routes[name]
        route: Route = hook.route
        return route

    def overran(self, call: Call) -> None:
        """An inline call has lost the loop. From now on it counts as if it ran on a thread."""
        self.track(call)
        route = self._count_overrun(call, 1)
        if route.policy.preset.shares_workers:
            self._workers.take(call)
        # The calls behind it are likely to wait for the same lock or the same backend.
        everyone = route.policy.is_suspect
        if everyone or route.policy.preset.shares_workers or self._is_crowded(call.hook):
            for behind in self._inline.take_back(call.hook, everyone):
                self._inline.loop.call_soon(self._place_again, behind)

    def overrun_ended(self, call: Call) -> None:
        everyone = call.hook.route.policy.is_suspect
        route = self._count_overrun(call, -1)
        if not route.overruns and call.hook.wary_until < monotonic():
            # It had only lost its core or the GIL, so the calls behind it need no worker after all.
            for behind in self._workers.take_back(call.hook, everyone):
                behind.held_by = self._inline
                self._inline.loop.call_soon(self._place_again, behind)

    def _count_overrun(self, call: Call, change: int) -> Route:
        route: Route = call.hook.route
        route.overruns += change
        route.policy.overruns += change
        if not route.policy.preset.shares_workers:
            self._lanes.pool.count_overrun(call.hook.policy.name, change)
        return route

    def track(self, call: Call) -> None:
        """Makes sure that a call in the inline lane has a timer and counts against its limits."""
        if call.timer is None:
            route = call.hook.route
            route.admit_running(call)
            route.policy.limit.take(call)
            call.timer = self._deadlines.add(call)
            call.held_by = self._inline

    def finish_untracked(self, call: Call, outcome: Outcome, started: float, finished: float) -> None:
        """Answers and releases an untracked call in one step."""
        self.answers.answer_inline(call, outcome, started, finished)
        if self.slo_keeper:
            self.slo_keeper.finished(call, "inline", started, finished)
        call.hook.instance.release()
        if call.size > _KEPT_BYTES:
            call.drop_body()

    def answer(self, call: Call, outcome: Outcome, lane: LaneLabel) -> None:
        self._route_of(call.hook).answered()
        self.answers.answer(call, outcome, lane)
        if call.cancelled:
            self._lanes.runaways.add(call)

    def release(self, call: Call, lane: LaneLabel, started: float, finished: float, ran: bool) -> None:
        if call.cancelled:
            self._lanes.runaways.discard(call)
        self.answers.record_times(call, lane, started, finished)
        if self.slo_keeper:
            self.slo_keeper.finished(call, lane, started if ran else finished, finished)
        route = self._route_of(call.hook)
        route.release(call, started if ran else finished, finished)
        self._workers.leave(call)
        route.policy.limit.leave(call)
        call.hook.instance.release()
        if call.size > _KEPT_BYTES:
            call.drop_body()

    def _export(self, metrics: Metrics) -> None:
        def export(name: str, meaning: str, read: Callable[[PolicyBooks], int]) -> None:
            metrics.by_policy(name, meaning, self.policies.items, read)

        export("calls_in_flight", "Calls accepted and not yet answered.", lambda books: books.in_flight)
        export(
            "calls_at_limit",
            "Calls that wait on the policy's own max_concurrent.",
            lambda books: books.limit.waiting(books.name),
        )
        export(
            "stuck_calls",
            "Calls that were answered, but still run.",
            lambda books: books.account.calls - books.in_flight,
        )
        export("pending_bytes", "The size of the requests held.", lambda books: books.account.bytes)
