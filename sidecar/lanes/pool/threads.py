"""The pool's threads: waking them, running tasks on them, and letting idle ones go."""

import contextlib
import threading
import time
from functools import partial
from time import monotonic
from typing import Any, cast

from sidecar.control.pool_size.scheduler import LEASE, Scheduler
from sidecar.control.profile import HEAVY_SECONDS
from sidecar.control.timing import Timing, attribute
from sidecar.lanes.pool.lock import ConvoyFreeLock
from sidecar.lanes.pool.switch_interval import SwitchInterval
from sidecar.lanes.pool.task import Task
from sidecar.lanes.usage import usage_before, usage_since
from sidecar.runtime.threads import PolicyThread

# A thread above the minimum ends after this long without work. Chosen by hand, to outlast a gap in traffic.
IDLE_SECONDS = 10.0
# Measuring a task costs some 25 µs, so in a flood each queue measures one for each tick of the monitor. This
# is a little less than a tick, so that none is skipped.
_MEASURE_EVERY_SECONDS = 0.015
# A task that fails in under this fraction of its usual time has skipped its work. Chosen by hand.
_SKIPPED_BELOW = 0.5


class _PoolThread:
    """One thread of the pool. It sleeps by acquiring `wakeup`, and is woken by its release."""

    __slots__ = ("clock", "retired", "wakeup")

    def __init__(self) -> None:
        self.wakeup = threading.Lock()
        self.wakeup.acquire()
        self.clock = time.pthread_getcpuclockid(threading.get_ident())
        self.retired = False


class PoolThreads:
    """`lock` guards these fields and the scheduler. pool.py gives the locking rules in full."""

    def __init__(
        self,
        min_threads: int,
        max_threads: int,
        cores: int,
        scheduler: Scheduler,
        switch_interval: SwitchInterval,
    ) -> None:
        self.lock = ConvoyFreeLock()
        self.scheduler = scheduler
        self.switch_interval = switch_interval
        self.cores = cores
        self.count = 0
        self.closing = False
        self.this_thread = threading.local()  # It has `is_ours` on the pool's threads.
        self.monitor_wakeup = threading.Lock()
        self.monitor_asleep = self.monitor_minds_leases = self.monitor_is_slow = False
        self.min_threads, self.max_threads = min(min_threads, max_threads), max_threads
        # The thread that went idle last is woken first, so that surplus threads reach their timeout.
        self._idle: dict[_PoolThread, None] = {}
        # One thread wakes at a time, and wakes the next if work is left. Short tasks then share a thread.
        self._waking = False
        self._start_wanted = False

    def submit(self, task: Task) -> None:
        kind = task.kind if task.forked else task.profile.kind
        if not (self.closing or task.goes_first) and task.policy.queues[kind].join(task):
            return
        with self.lock:
            if self.closing:
                raise RuntimeError("cannot schedule new futures after shutdown")
            self.scheduler.add(task)
            self.wake()
            if self.monitor_asleep or self.monitor_is_slow:
                self.wake_monitor()

    def withdraw(self, task: Task) -> bool:
        """Takes back a waiting task. Returns False if it has started."""
        with self.lock:
            return self.scheduler.withdraw(task)

    def wake(self) -> None:
        """Sees that a thread comes for the next task that may start. The caller holds the lock."""
        if self._waking:
            return
        if self.scheduler.next_turn() is None:
            if self.scheduler.leased and not self.monitor_minds_leases:
                self.monitor_minds_leases = True
                self.wake_monitor()
            return
        self._waking = True
        if self._idle:
            self._idle.popitem()[0].wakeup.release()
            return
        # The monitor starts it, because starting a thread waits until that thread runs.
        self._waking = self._start_wanted = self.count < self.max_threads
        self.wake_monitor()

    def wake_monitor(self) -> None:
        self.monitor_asleep = False
        with contextlib.suppress(RuntimeError):  # It has been woken already.
            self.monitor_wakeup.release()

    def abandon(self) -> None:
        """Closes a pool that nobody can submit to. It takes no lock, so that a finaliser may call it."""
        self.closing = True
        self.wake_monitor()

    def start_missing(self) -> None:
        """Starts the thread that `wake` asked for, or those below the minimum. The monitor calls this."""
        while True:
            with self.lock:
                wanted, self._start_wanted = self._start_wanted, False
                below_minimum = self.count < self.min_threads
                if not wanted and (self.closing or not below_minimum):
                    return
                self.count += 1
            try:
                PolicyThread("sidecar-pool", partial(self._serve, wanted)).start()
            except RuntimeError:  # The system refuses another thread. The next tick tries again.
                with self.lock:
                    self.count -= 1
                    self._waking &= not wanted
                return
            if wanted:
                return

    def retire_idle(self) -> None:
        """Ends every idle thread. The caller holds the lock."""
        for thread in list(self._idle):
            self._retire(thread)

    def _retire(self, thread: _PoolThread) -> None:
        del self._idle[thread]
        self.count -= 1
        thread.retired = True
        thread.wakeup.release()

    def _serve(self, woken: bool) -> None:
        thread = _PoolThread()
        self.this_thread.is_ours = True
        while not thread.retired:
            with self.lock:
                self._waking &= not woken
                task = self._take(thread)
            if task is not None:
                self._work(thread, task)
                del task
            self._wait_for_work(thread)
            woken = True

    def _work(self, thread: _PoolThread, first: Task | None) -> None:
        """Runs this task and those that follow it, until the thread is listed as idle."""
        while first is not None:
            if first.profile.cpu >= HEAVY_SECONDS and not first.profile.is_native:
                self.switch_interval.shorten(first.started)
            last, timing, now = self._run_while_uncontested(first)
            with self.lock:
                if last.failed is not None:
                    policy = first.policy
                    level = max(first.level, policy.calls)
                    policy.backoff.observe(last.started, now, level, last.failed)
                self.scheduler.finish(first)
                first = self._take(thread)
            last.done(timing, now)

    def _run_while_uncontested(self, first: Task) -> tuple[Task, Timing | None, float]:
        """Runs one route's tasks in the first one's place, with no lock. The last is not yet `done`."""
        scheduler, policy, jobs = self.scheduler, first.policy, first.queue.routes.get(first.profile)
        profile, task = first.profile, cast(Any, first)
        lease = LEASE if profile.is_trivial and not first.forked else 0
        first.measure |= first.started - first.queue.measured_at > _MEASURE_EVERY_SECONDS
        computes = profile.cpu >= HEAVY_SECONDS and not profile.is_native
        while True:
            timing = self._run_measured(task) if task.measure else task.run()
            if computes:
                self.switch_interval.give_way(profile.cpu)
            now, failed = monotonic(), task.failed
            # A measurement may change the route's kind, and a failure its policy's limit.
            if jobs is not scheduler.uncontested or not jobs or first.watched or task.measure or failed:
                return task, timing, now
            if failed is not None and policy.backoff.is_suspicious:
                return task, timing, now
            try:
                following: Any = jobs.popitem(False)[0]
            except KeyError:
                return task, timing, now
            if failed is not None:
                policy.backoff.observe(task.started, now, policy.calls, False)
            task.done(None, now)
            task = following
            task.started, profile.lease = now, lease

    def _take(self, thread: _PoolThread) -> Task | None:
        task = cast("Task | None", self.scheduler.take())
        if task is None:
            self._idle[thread] = None
        else:
            task.started, task.clock = monotonic(), thread.clock
        self.wake()
        return task

    def _wait_for_work(self, thread: _PoolThread) -> None:
        while not thread.wakeup.acquire(timeout=IDLE_SECONDS):
            with self.lock:
                if self.count > self.min_threads and thread in self._idle:
                    self._retire(thread)

    def _run_measured(self, task: Task) -> Timing | None:
        queue, profile = task.queue, task.profile
        queue.measured_at = task.started
        before = usage_before()
        task.run()
        used = usage_since(before)
        interval = self.switch_interval.interval_since(task.started)
        timing = attribute(used.wall, used, interval)
        if task.skipped or (task.failed and timing.own < profile.seconds * _SKIPPED_BELOW):
            return None  # It skipped the work, and must not make that look cheap.
        profile.observe(timing)
        # Without the lock: at worst, the monitor has just begun a new sample and this one is lost.
        queue.sample.add(timing, self.cores if profile.is_native else 1, profile.usual_block(interval))
        return timing
