import pytest

from sidecar.lanes.pool.switch_interval import SwitchInterval


def test_a_thread_gives_way_only_while_calls_wait_unread_and_never_for_long(monkeypatch):
    pauses, interval = [], SwitchInterval(enabled=False)
    monkeypatch.setattr("sidecar.lanes.pool.switch_interval.sleep", pauses.append)
    interval.give_way(0.001)
    assert pauses == []
    interval.reading_is_behind = lambda: True
    interval.give_way(0.001)
    interval.give_way(10)
    assert pauses == pytest.approx([0.009, 0.015])
