"""The thread that sizes the pool. It also starts the pool's threads.

It ticks while there is work, and sleeps otherwise.
"""

import threading
import time
from itertools import islice
from time import monotonic, process_time
from typing import cast

from sidecar.control.pool_size.beta import Beta, Sample
from sidecar.control.pool_size.native import CoreContention, native_limit
from sidecar.control.pool_size.scheduler import WorkQueue
from sidecar.control.timing import Timing, Usage
from sidecar.lanes.pool.task import Task
from sidecar.lanes.pool.threads import PoolThreads
from sidecar.lanes.usage import runs_without_gil, usage_by_clock, wants_a_core

# How often the limits are adjusted. Chosen by hand: three ticks, which growth needs, take only 60 ms.
TICK_SECONDS = 0.02
# A tick takes the GIL and the lock from the workers, which costs a flood of short tasks about 6% of its rate.
# So while one route floods the pool and nothing changes, ticks are this far apart. Chosen by hand.
_STEADY_TICK_SECONDS = 0.1
# That begins after this many steady ticks, which is several times what a step of growth takes.
_STEADY_TICKS = 10
# Calls that queue behind a trivial one which blocks after all wait up to twice this long for another thread.
# It is twice the switch interval, so that a thread which only waits for the GIL keeps its lease.
_LEASE_SECONDS = 0.002
# Only this many running tasks of a queue are sampled, which bounds the cost of a tick. Chosen by hand.
_WATCHED_PER_QUEUE = 8
# A computing call keeps the next one waiting for this many times the CPU time of that one. Chosen by hand.
_OVERDUE_FACTOR = 10
# That wait is at least two ticks, since it takes two readings to see what a task is doing.
_LEAST_OVERDUE_SECONDS = 0.04
# It also has an end, since calls may compute while they wait for each other. Chosen by hand.
_MOST_OVERDUE_SECONDS = 0.25
# It lasts this long while calls wait unread, since each further thread that computes in Python makes the loop
# wait longer for the GIL. Chosen by hand, so that four such calls still meet within the engine's timeout.
_OVERDUE_WHILE_BEHIND_SECONDS = 5.0
# A computing task that uses no CPU for this many ticks has turned to blocking. Chosen by hand; native code
# gets longer, since it may be waiting for threads of its own.
_BLOCKED_TICKS = {"python": 2, "native": 10}
# A task that polls uses the CPU for under one part in this many of a tick. Sleeps of 5 ms use about 1%.
_POLLING_ONE_PART_IN = 20
# It must do so for this many ticks, since a task that is short of a core looks the same. Chosen by hand.
_POLLING_TICKS = 10
# Waiting for a core counts as demand up to this many times the CPU time used. Chosen by hand.
_MAX_RUN_QUEUE_PER_CPU = 4.0
# A task that uses the CPU for over one part in this many of a tick is computing. Chosen by hand.
_COMPUTING_ONE_PART_IN = 10
# A task of a kind that was never measured is probed only after two ticks, which show whether it blocks.
_FIRST_PROBE_SECONDS = 2 * TICK_SECONDS

# For each task: its counters at the last tick, and for how many ticks it has used no CPU, and hardly any.
_Watched = dict[Task, tuple[Usage, int, int]]


def _is_misfiled(task: Task, now: float) -> bool:
    """Whether a task that computes is in the general queue only because it has not ended yet.

    It must not veto threads for other routes that wait there, or they would wait for as long as it runs.
    """
    queue = task.queue
    only_others_wait = bool(queue.routes) and task.profile not in queue.routes
    return queue.kind == "general" and only_others_wait and now - task.started > _MOST_OVERDUE_SECONDS


class Monitor:
    def __init__(self, threads: PoolThreads) -> None:
        self.beta = Beta()  # of the whole pool
        self._threads = threads
        self._core_contention = CoreContention()
        self._watched: _Watched = {}
        self._ticked_at, self._cpu_at_tick = monotonic(), process_time()
        self._leases_shortened_at = 0.0
        self._steady_ticks = 0
        self._limits: list[tuple[int, int]] = []
        self.thread = threading.Thread(target=self._run, name="sidecar-monitor", daemon=True)
        self.thread.start()

    def _run(self) -> None:
        threads = self._threads
        while True:
            threads.start_missing()
            with threads.lock:
                idle = threads.scheduler.idle
                if idle and threads.closing:
                    threads.retire_idle()
                    if not threads.count:
                        return
                asleep = threads.monitor_asleep = (
                    idle and not threads.switch_interval.shortened and not threads.closing
                )
            if asleep:
                self._watched.clear()
                threads.monitor_wakeup.acquire()
                self._ticked_at, self._cpu_at_tick = monotonic(), process_time()
                threads.start_missing()
            wait = max(0.0, self._next_tick_at() - monotonic())
            threads.monitor_wakeup.acquire(
                timeout=min(wait, _LEASE_SECONDS) if threads.monitor_minds_leases else wait
            )
            if threads.monitor_minds_leases and monotonic() >= self._leases_shortened_at + _LEASE_SECONDS:
                self._shorten_leases()
            if monotonic() >= self._next_tick_at():
                self._tick()

    def _next_tick_at(self) -> float:
        steady = self._steady_ticks >= _STEADY_TICKS and self._threads.scheduler.uncontested is not None
        self._threads.monitor_is_slow = steady
        return self._ticked_at + (_STEADY_TICK_SECONDS if steady else TICK_SECONDS)

    def _count_steady_ticks(self, earlier: _Watched) -> None:
        """A tick is steady if it changed no limit, and saw no task that the last one saw too."""
        policies = self._threads.scheduler.by_name.values()
        limits = [(policy.controller.limit, policy.backoff.limit) for policy in policies]
        steady = limits == self._limits and earlier.keys().isdisjoint(self._watched)
        self._limits, self._steady_ticks = limits, self._steady_ticks + 1 if steady else 0

    def _shorten_leases(self) -> None:
        threads, self._leases_shortened_at = self._threads, monotonic()
        with threads.lock:
            # One more look follows the last lease, so that a flood need not wake us for each of its batches.
            had_leases = bool(threads.scheduler.leased)
            threads.scheduler.shorten_leases()
            threads.wake()
            threads.monitor_minds_leases = had_leases or bool(threads.scheduler.leased)

    def _tick(self) -> None:
        """Turns the last tick's measurements into new limits, and wakes a thread if a task may then start."""
        threads = self._threads
        now, cpu = monotonic(), process_time()
        span, used = now - self._ticked_at, cpu - self._cpu_at_tick
        self._ticked_at, self._cpu_at_tick = now, cpu
        with threads.lock:
            # 1. Gather what the finished and the running tasks did in this tick.
            whole, native = Sample(), Sample()
            earlier, self._watched = self._watched, {}
            for queue in threads.scheduler.queues():
                if queue.active:
                    self._watch(queue, earlier, now, span)
                whole.merge(queue.sample)
                if queue.kind == "native":
                    native.merge(queue.sample)
            # 2. Work out how much room the cores and the interpreter have left.
            self._core_contention.observe(native, used / span / threads.cores)
            contended, inline_calls = (
                self._core_contention.contended,
                threads.switch_interval.inline_calls_active(now),
            )
            native_threads = native_limit(
                threads.cores, threads.min_threads, contended=contended, inline_calls=inline_calls
            )
            # A thread that holds the GIL and waits for a core uses no CPU, yet the process is not idle.
            contention = whole.run_queue / whole.cpu if whole.cpu else 0.0
            idle = max(0.0, 1 - used * (1 + min(contention, _MAX_RUN_QUEUE_PER_CPU)) / span)
            self.beta.update(whole, idle)
            # 3. Set each policy's limits. This is where the pool decides to grow.
            for policy in threads.scheduler.by_name.values():
                queue = policy.queues["general"]
                policy.controller.tick(now, queue.sample, idle, len(queue.active), queue.waiting)
                queue.limit = policy.controller.limit
                policy.queues["native"].limit = native_threads
                policy.held_back += any(policy.queues[kind].routes for kind in ("python", "native"))
            for queue in threads.scheduler.queues():
                if queue.sample.wall:
                    queue.sample = Sample()
            # 4. Learn what one task does with the GIL, move the back-offs on, and use any new room.
            self._probe_one(now)
            threads.scheduler.tick(now)
            self._count_steady_ticks(earlier)
            threads.wake()
        threads.switch_interval.tick(now)

    def _watch(self, queue: WorkQueue, earlier: _Watched, now: float, span: float) -> None:
        """Samples the tasks that are still running, since a long one says nothing until it ends."""
        for task in cast("list[Task]", list(islice(queue.active, _WATCHED_PER_QUEUE))):
            task.watched = True
            usage = usage_by_clock(task.clock) or Usage(now, time.clock_gettime(task.clock))
            blocked_ticks = quiet_ticks = 0
            if task in earlier:
                _, used, run_queue, *_ = usage.since(earlier[task][0])
                if not used and wants_a_core(task.clock):
                    self._watched[task] = earlier[task]  # This tick says nothing of what it does.
                    continue
                # A wait for the GIL wakes often, so only a blocked thread uses nothing at all.
                computes = used > span / _COMPUTING_ONE_PART_IN
                if not used:
                    queue.sample.add(
                        Timing(wall=span, cpu=0.0, asleep=span, surely_blocked=span, likely_blocked=span)
                    )
                    blocked_ticks = earlier[task][1] + 1
                elif not (computes and _is_misfiled(task, now)):
                    queue.sample.add(Timing(span, used, run_queue, asleep=max(0.0, span - used - run_queue)))
                if computes and queue.kind != "native":
                    self._threads.switch_interval.shorten(now)
                if used < span / _POLLING_ONE_PART_IN:
                    quiet_ticks = earlier[task][2] + 1
                if queue.kind in _BLOCKED_TICKS:
                    waits = blocked_ticks >= _BLOCKED_TICKS[queue.kind] or quiet_ticks >= _POLLING_TICKS
                    if waits or self._is_overdue(task, now):
                        self._threads.scheduler.exempt_from_limit(task)
                    # One call that waits is an exception. With this many, the work has changed its kind.
                    if waits and task.profile.running >= self._threads.min_threads:
                        task.profile.observe_stuck()
            self._watched[task] = (usage, blocked_ticks, quiet_ticks)

    def _is_overdue(self, task: Task, now: float) -> bool:
        """Whether a computing task takes so much longer than the next may need that the next should start.

        That holds only until as many run as would on the stock executor.
        """
        queue, policy = task.queue, task.policy
        if not queue.routes:
            return False
        exempt = policy.threads - sum(len(each.active) for each in policy.queues.values())
        patience = max(_LEAST_OVERDUE_SECONDS, _OVERDUE_FACTOR * next(iter(queue.routes)).least_cpu)
        patience = min(patience, _MOST_OVERDUE_SECONDS)
        if queue.kind == "python" and self._threads.switch_interval.reading_is_behind():
            patience = _OVERDUE_WHILE_BEHIND_SECONDS
        overdue = now - task.started > patience
        return overdue and exempt + len(queue.active) < self._threads.min_threads

    def _probe_one(self, now: float) -> None:
        """Tests whether one running task computes without the GIL. Each probe holds the GIL briefly."""
        for task, (_, blocked_ticks, _) in self._watched.items():
            profile = task.profile
            computing = not blocked_ticks and (profile.samples or now - task.started > _FIRST_PROBE_SECONDS)
            if computing and profile.wants_probe(now):
                if (native := runs_without_gil(task.clock)) is not None:
                    profile.observe_probe(now, native)
                return
