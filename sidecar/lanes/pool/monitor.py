"""The thread that sizes the pool. It ticks while there is work, and sleeps otherwise."""

import threading
import time
from itertools import islice
from time import monotonic, process_time
from typing import cast

from sidecar.control.beta import Beta, Sample
from sidecar.control.shares import Flow
from sidecar.control.timing import Timing
from sidecar.lanes.pool.task import Task
from sidecar.lanes.pool.threads import Threads
from sidecar.lanes.usage import runs_without_gil

TICK_SECONDS = 0.02
_WATCHED_PER_FLOW = 8
# A computing task that has used no CPU for this long has turned to blocking, and gives up its place.
_PARKED_TICKS = {"python": 2, "native": 10}


class Monitor:
    def __init__(self, threads: Threads) -> None:
        self.beta = Beta()  # of the whole pool
        self._threads = threads
        self._ticked_at, self._cpu_at_tick = monotonic(), process_time()
        self.thread = threading.Thread(target=self._run, name="sidecar-monitor", daemon=True)
        self.thread.start()

    def _run(self) -> None:
        threads = self._threads
        while True:
            threads.start_missing()
            with threads.lock:
                idle = threads.shares.idle
                if idle and threads.closing:
                    threads.retire_idle()
                    if not threads.count:
                        return
                asleep = threads.monitor_asleep = idle and not threads.shield.raised and not threads.closing
            if asleep:
                threads.monitor_bell.acquire()
                self._ticked_at, self._cpu_at_tick = monotonic(), process_time()
                threads.start_missing()
            threads.monitor_bell.acquire(timeout=max(0.0, self._ticked_at + TICK_SECONDS - monotonic()))
            if monotonic() >= self._ticked_at + TICK_SECONDS:
                self._tick()

    def _tick(self) -> None:
        threads = self._threads
        now, cpu = monotonic(), process_time()
        span, used = now - self._ticked_at, cpu - self._cpu_at_tick
        self._ticked_at, self._cpu_at_tick = now, cpu
        with threads.lock:
            whole = Sample()
            for flow in threads.shares.flows():
                if flow.active:
                    self._watch(flow, now, span)
                whole.merge(flow.sample)
            # A thread that holds the GIL and waits for a core uses no CPU, yet the process is not idle.
            contention = whole.run_queue / whole.cpu if whole.cpu else 0.0
            idle = max(0.0, 1 - used * (1 + min(contention, 4.0)) / span)
            self.beta.update(whole, idle)
            for share in threads.shares.by_name.values():
                flow = share.flows["general"]
                share.controller.tick(now, flow.sample, idle, len(flow.active), len(flow.waiting))
                flow.limit = share.controller.limit
                share.held_back += any(share.flows[kind].waiting for kind in ("python", "native"))
            for flow in threads.shares.flows():
                if flow.sample.wall:
                    flow.sample = Sample()
            self._probe_one(now)
            threads.wake()
        threads.shield.tick(now)

    def _watch(self, flow: Flow, now: float, span: float) -> None:
        """Samples the tasks that are still running, since a long one says nothing until it ends."""
        for task in cast("list[Task]", list(islice(flow.active, _WATCHED_PER_FLOW))):
            seen, task.cpu_seen = task.cpu_seen, time.clock_gettime(task.clock)
            if seen is None:
                continue
            used = task.cpu_seen - seen
            # A wait for the GIL wakes often, so only a blocked thread uses nothing at all.
            if used:
                task.parked_ticks = 0
                flow.sample.add(Timing(span, used, 0.0, max(0.0, span - used)))
                if used > span / 10:
                    self._threads.shield.needed(now)
            else:
                task.parked_ticks += 1
                flow.sample.add(Timing(span, 0.0, 0.0, span, span, span))
                if task.parked_ticks == _PARKED_TICKS.get(flow.kind):
                    self._threads.shares.set_aside(task)

    def _probe_one(self, now: float) -> None:
        flows = self._threads.shares.flows()
        for task in cast("list[Task]", [job for flow in flows for job in islice(flow.active, 2)]):
            profile = task.profile
            computing = not task.parked_ticks and (profile.samples or now - task.started > 2 * TICK_SECONDS)
            if computing and profile.wants_probe(now):
                profile.observe_probe(now, runs_without_gil(task.clock))
                return
