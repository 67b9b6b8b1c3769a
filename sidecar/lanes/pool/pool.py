"""A thread pool that sizes itself.

More threads help work that blocks. They do nothing for work that computes in Python, and they take the GIL
from the event loop. So the pool measures its tasks, sorts each policy's tasks into queues by kind, and limits
how many of each queue run at once:

    general   blocks, is short, or is not yet known   `min_threads` at first, and then set from β
    python    computes holding the GIL                one
    native    computes without the GIL                about one for each core
    forked    parts of a call that is running         no limit of its own

Nothing chooses a number of threads directly. The pool grows because a limit rises:

- A thread measures tasks as it runs them, and the monitor samples those that are still running. That gives β,
  the fraction of their time that they spend blocked.
- Every 20 ms the monitor passes this to the policy's `BetaController`. If over half of the general limit is
  in demand, β is above 0.3 and the interpreter has time to spare, three times in a row, the limit rises.
- The `Scheduler` lets a task start if its queue is under its limit, its policy is under its `Backoff` limit,
  and enough threads stay free for other policies. The back-off rises by at most a fifth in a tick, and falls
  if more threads make the calls fail.
- Trivial tasks of one kind share one thread, unless it stalls for a few milliseconds.
- If a task may start and no thread is idle, the monitor starts one. A thread above `min_threads` ends after
  10 s without work.

Invariants:

- There are never more than `max_threads` threads. A queue's limit is softer: a much quicker task may exceed
  it, and a computing task that turns out to block or to run long stops counting against it.
- A submitted task is either run once or withdrawn. The pool never interrupts it.
- At most one thread is being woken at a time. It wakes the next if more tasks may start.

Which thread may touch what:

- `PoolThreads.lock` is the only lock. It guards the fields of `PoolThreads`, and the scheduler with all its
  queues, limits and controllers. No task runs while it is held. In a flood of one kind of task, most tasks
  are queued and taken without it, as `scheduler.py` explains.
- Any thread may call the methods of `Pool`, which take the lock themselves.
- Only the monitor starts threads, changes the queues' limits and touches the fields of `Monitor`.
- Profiles, a queue's current sample, the back-off's count of successes and `SwitchInterval` are written
  without the lock, and metrics read without it. A race there loses one measurement or delays one change.
"""

from collections.abc import Callable
from time import monotonic

from sidecar.control.pool_size.scheduler import PolicyQueue, Scheduler
from sidecar.lanes.cores import usable_cores
from sidecar.lanes.pool.monitor import Monitor
from sidecar.lanes.pool.switch_interval import SwitchInterval
from sidecar.lanes.pool.threads import PoolThreads
from sidecar.telemetry.metrics import Metrics


class Pool:
    """The threads and their monitor. `submit` queues a task, and `withdraw` takes back a waiting one."""

    def __init__(
        self, min_threads: int, max_threads: int, *, serves_loop: bool, beside: "Pool | None" = None
    ) -> None:
        """`serves_loop` marks the sidecar's own pool, which sets the switch interval and backs off.

        The pool for stock's contract runs `beside` that one. Its places are shared out before calls get here.
        """
        switch_interval = beside.threads.switch_interval if beside else SwitchInterval(serves_loop)
        scheduler = Scheduler(min_threads, max_threads, usable_cores(), back_off=serves_loop)
        scheduler.keeps_threads_free = beside is None
        self.threads: PoolThreads = PoolThreads(
            min_threads, max_threads, usable_cores(), scheduler, switch_interval
        )
        self.submit = self.threads.submit
        self.withdraw = self.threads.withdraw
        self.monitor = Monitor(self.threads)

    def policy_queue(self, name: str, service_class: str | None = None) -> PolicyQueue:
        """Returns the queue of the policy with this name, which is made on first use."""
        with self.threads.lock:
            return self.threads.scheduler.policy_queue(name, service_class)

    def computing_elsewhere(self) -> None:
        """Any thread may say that one outside the pool computes in Python.

        The switch interval is shortened at once. The monitor restores it a second after the last such call.
        """
        threads = self.threads
        threads.switch_interval.shorten(monotonic())
        with threads.lock:
            if threads.monitor_asleep:
                threads.wake_monitor()

    def count_overrun(self, policy: str, change: int) -> None:
        """An inline call that overruns counts against its policy's back-off, as if it ran here."""
        with self.threads.lock:
            self.threads.scheduler.policy_queue(policy).overruns += change
            self.threads.wake()

    def close(self, wait: bool) -> None:
        """The threads end once every task has run."""
        with self.threads.lock:
            self.threads.closing = True
            self.threads.wake_monitor()
        if wait:
            if hasattr(self.threads.this_thread, "is_ours"):
                raise RuntimeError("a task cannot wait for the shutdown of its own executor")
            self.monitor.thread.join()


def export(pools: list[Pool], metrics: Metrics) -> None:
    """The first pool is the one that sizes itself. The counts are sums over all."""

    def queues() -> list[tuple[str, PolicyQueue]]:
        return [each for pool in pools for each in pool.threads.scheduler.by_name.copy().items()]

    def by_policy(name: str, meaning: str, read: Callable[[PolicyQueue], int]) -> None:
        metrics.by_policy(name, meaning, queues, read)

    beta = pools[0].monitor.beta
    metrics.gauge(
        "pool_threads", "Threads in the pool, busy or idle.", lambda: sum(p.threads.count for p in pools)
    )
    metrics.gauge(
        "pool_max_threads", "The most that it may have.", lambda: sum(p.threads.max_threads for p in pools)
    )
    metrics.labelled(
        "pool_beta",
        "The share of hook time spent blocked: raw is 1 - CPU/wall; corrected leaves out waits for the "
        "GIL or a core.",
        ("kind",),
        lambda: {("raw",): beta.raw, ("corrected",): beta.corrected},
    )
    by_policy(
        "pool_waiting_for_gil", "Queued work that computes in Python.", lambda s: s.queues["python"].waiting
    )
    by_policy("pool_busy_threads", "Threads that run a policy's work.", lambda s: s.threads)
    by_policy("pool_reserved_threads", "Threads set aside for forks.", lambda s: s.reserved)
    by_policy("pool_queue_depth", "Work that waits for a thread.", lambda s: s.waiting)
    by_policy(
        "pool_vetoes_total",
        "Ticks in which work waited, but more threads would only have fought for the GIL or the cores.",
        lambda policy: policy.controller.vetoes + policy.held_back,
    )
