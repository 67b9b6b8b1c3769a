"""What the monitor makes of tasks that are still running, given their threads' counters."""

from types import SimpleNamespace

import pytest

from sidecar.control.pool_size.scheduler import Scheduler
from sidecar.control.profile import Profile
from sidecar.control.timing import Usage
from sidecar.lanes.pool import monitor
from sidecar.lanes.pool.switch_interval import SwitchInterval
from sidecar.lanes.pool.task import Task

TICK = monitor.TICK_SECONDS


def watching(kind):
    """A monitor with no thread, and a queue of that kind with one task running and one waiting."""
    scheduler, profile = Scheduler(4, 64, 2), Profile()
    profile.kind = kind
    for _ in range(2):
        scheduler.add(Task(scheduler.policy_queue("policy"), profile))
    task = scheduler.take()
    task.started = task.clock = 0
    watcher = object.__new__(monitor.Monitor)
    watcher._watched = {}
    watcher._threads = SimpleNamespace(
        scheduler=scheduler, min_threads=4, switch_interval=SwitchInterval(enabled=False)
    )
    return watcher, task


@pytest.mark.parametrize(
    ("cpu", "run_queue", "runnable", "asleep"),
    [(0, 0, False, TICK), (0, 0, True, 0), (TICK / 4, 3 * TICK / 4, True, 0)],
    ids=["blocked", "had no core at all", "had a core for a while"],
)
def test_waiting_for_a_core_is_no_reason_to_grow(monkeypatch, cpu, run_queue, runnable, asleep):
    watcher, task = watching("general")
    monkeypatch.setattr(monitor, "usage_by_clock", lambda _: Usage(TICK, cpu, run_queue))
    monkeypatch.setattr(monitor, "wants_a_core", lambda _: runnable)
    watcher._watch(task.queue, {task: (Usage(0, 0), 0, 0)}, TICK, TICK)
    assert task.queue.sample.asleep == pytest.approx(asleep)
    assert task.queue.sample.run_queue == run_queue


def test_a_second_call_starts_to_compute_much_later_while_calls_wait_unread():
    watcher, task = watching("python")
    assert watcher._is_overdue(task, 1.0)
    watcher._threads.switch_interval.reading_is_behind = lambda: True
    assert not watcher._is_overdue(task, 1.0)
    assert watcher._is_overdue(task, 10.0)
