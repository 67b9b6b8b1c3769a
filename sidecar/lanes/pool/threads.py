"""The pool's threads: waking them, running tasks on them, and letting idle ones go."""

import contextlib
import threading
import time
from time import monotonic
from typing import Any, cast

from sidecar.control.profile import HEAVY_SECONDS
from sidecar.control.shares import Shares
from sidecar.control.timing import Timing, attribute
from sidecar.lanes.pool.lock import ConvoyFreeLock
from sidecar.lanes.pool.shield import Shield, lower_own_priority
from sidecar.lanes.pool.task import Task
from sidecar.lanes.usage import usage_before, usage_since

IDLE_SECONDS = 10.0
# Measuring a task costs some 25 µs, so of a flood of short ones only some are measured.
_MEASURE_EVERY_SECONDS = 0.02


class _Worker:
    __slots__ = ("bell", "clock", "low", "retired")

    def __init__(self) -> None:
        self.bell = threading.Lock()
        self.bell.acquire()
        self.clock = time.pthread_getcpuclockid(threading.get_ident())
        self.low = False  # its priority was lowered, so it takes only native work
        self.retired = False


class Threads:
    """`lock` guards this and the shares."""

    def __init__(self, warm: int, most: int, cores: int, shield: Shield) -> None:
        self.lock = ConvoyFreeLock()
        self.shares = Shares(warm, most, cores)
        self.shield = shield
        self.cores = cores
        self.count = 0
        self.closing = False
        self.monitor_bell = threading.Lock()
        self.monitor_asleep = False
        self._warm, self._most = min(warm, most), most
        # Normal threads, then low ones. The last to rest is the first to wake, so that the rest time out.
        self._idle: tuple[dict[_Worker, None], dict[_Worker, None]] = ({}, {})
        self._low_count = 0
        # One thread wakes at a time, and wakes the next if work is left. Short tasks then share a thread.
        self._waking = False
        self._start_wanted = False

    def submit(self, task: Task) -> None:
        with self.lock:
            if self.closing:
                raise RuntimeError("cannot schedule new futures after shutdown")
            self.shares.add(task)
            if not self._waking and len(task.flow.active) < task.flow.limit:
                self.wake()
            if self.monitor_asleep:
                self.ring_monitor()

    def withdraw(self, task: Task) -> bool:
        """False if it has started."""
        with self.lock:
            return self.shares.withdraw(task)

    def wake(self) -> None:
        """Under the lock: see that a thread comes for the next task that may start."""
        if self._waking or (flow := self.shares.next_flow()) is None:
            return
        self._waking = True
        normal, low = self._idle
        idle = low if low and flow.kind == "native" else normal
        if idle:
            idle.popitem()[0].bell.release()
            return
        if low and self.count >= self._most:
            self._retire(next(iter(low)))
        # The monitor starts it: starting a thread waits for it, and a thread inherits its starter's priority.
        self._waking = self._start_wanted = self.count < self._most
        self.ring_monitor()

    def ring_monitor(self) -> None:
        self.monitor_asleep = False
        with contextlib.suppress(RuntimeError):  # already rung
            self.monitor_bell.release()

    def start_missing(self) -> None:
        """On the monitor's thread."""
        while True:
            with self.lock:
                wanted, self._start_wanted = self._start_wanted, False
                too_cold = self.count - self._low_count < self._warm and self.count < self._most
                if not wanted and (self.closing or not too_cold):
                    return
                self.count += 1
            try:
                threading.Thread(target=self._serve, args=(wanted,), name="sidecar-pool", daemon=True).start()
            except RuntimeError:  # the system's limit on threads; the next tick tries again
                with self.lock:
                    self.count -= 1
                    self._waking &= not wanted
                return
            if wanted:
                return

    def retire_idle(self) -> None:
        """Under the lock."""
        for worker in [*self._idle[0], *self._idle[1]]:
            self._retire(worker)

    def _retire(self, worker: _Worker) -> None:
        del self._idle[worker.low][worker]
        self.count -= 1
        self._low_count -= worker.low
        worker.retired = True
        worker.bell.release()

    def _serve(self, woken: bool) -> None:
        worker = _Worker()
        while not worker.retired:
            with self.lock:
                self._waking &= not woken
                task = self._take(worker)
            if task is not None:
                self._work(worker, task)
                del task
            self._rest(worker)
            woken = True

    def _work(self, worker: _Worker, task: Any) -> None:
        """Runs this task and those that follow it, until the worker is listed as idle."""
        lock, follow, clock = self.lock, self.shares.follow, worker.clock
        following: Any
        while task is not None:
            if task.profile.cpu >= HEAVY_SECONDS:
                self._prepare_for_heavy(worker, task)
            if task.measure or task.started - task.flow.measured_at > _MEASURE_EVERY_SECONDS:
                timing = self._run_measured(task)
            else:
                timing = task.run()
            now = monotonic()
            with lock:
                following = None if worker.low else follow(task)
                if following is not None:
                    following.started, following.clock = now, clock
                else:
                    self.shares.finish(task)
                    following = self._take(worker)
            task.done(timing, now)
            task = following

    def _take(self, worker: _Worker) -> Task | None:
        unwanted = worker.low and not self.shield.may_lower_priority(monotonic())
        task = None if unwanted else cast("Task | None", self.shares.take("native" if worker.low else None))
        if task is None:
            self._idle[worker.low][worker] = None
            if unwanted:
                self._retire(worker)
        else:
            task.started, task.clock = monotonic(), worker.clock
        self.wake()
        return task

    def _rest(self, worker: _Worker) -> None:
        while not worker.bell.acquire(timeout=IDLE_SECONDS):
            with self.lock:
                spare = worker.low or self.count - self._low_count > self._warm
                if spare and worker in self._idle[worker.low]:
                    self._retire(worker)

    def _prepare_for_heavy(self, worker: _Worker, task: Task) -> None:
        if task.flow.kind != "native" or task.profile.native <= 0.8:
            self.shield.needed(task.started)
        elif not worker.low and self.shield.may_lower_priority(task.started):
            lower_own_priority()
            with self.lock:
                worker.low = True
                self._low_count += 1

    def _run_measured(self, task: Task) -> Timing:
        flow, profile = task.flow, task.profile
        flow.measured_at = task.started
        before = usage_before()
        task.run()
        used = usage_since(before)
        interval = self.shield.interval_since(task.started)
        timing = attribute(used.wall, used, interval)
        profile.observe(timing)
        # Without the lock: at worst, the monitor has just begun a new sample and this one is lost.
        flow.sample.add(timing, self.cores if profile.native > 0.5 else 1, profile.usual_block(interval))
        return timing
