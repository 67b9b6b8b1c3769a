from sidecar.control.pressure import Pressure
from sidecar.lanes.loop_meter import LoopMeter
from sidecar.lanes.pool.shield import Shield


def test_pressure_counts_only_while_policies_share_the_loop():
    meter = LoopMeter(Shield(enabled=False), Pressure(baseline_rate=1000))
    meter.pressure.index = 7.0
    # Before the meter's own reading, so that it takes no new one.
    start = -1000
    meter.saw("one", start)
    assert meter.pressure_at(start + 1) == 0
    meter.saw("other", start + 2)
    assert (meter.pressure_at(start + 3), meter.pressure_at(start + 100)) == (7, 0)
