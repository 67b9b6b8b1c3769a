"""Says how much of a long stretch on the loop was the hook's own doing."""

from sidecar.control.pressure import Pressure
from sidecar.control.timing import Timing, attribute
from sidecar.lanes.pool.shield import Shield
from sidecar.lanes.usage import usage_before, usage_since

# Reading the counters costs as much as a fast call, so calls share a reading of up to this age.
_FRESH_SECONDS = 0.01


class LoopMeter:
    def __init__(self, shield: Shield, pressure: Pressure) -> None:
        self.pressure = pressure
        self.arrivals = 0
        self._shield = shield
        self.mark()

    def mark(self) -> float:
        """Read the counters, and return the time. Due before any hook that starts after `stale_at`."""
        self._mark = mark = usage_before()
        self.stale_at = mark.wall + _FRESH_SECONDS
        self.pressure.update(mark.wall, mark.cpu, self.arrivals)
        return mark.wall

    def timing(self, started: float, finished: float) -> Timing:
        used = usage_since(self._mark)
        wall = used.wall if started == self._mark.wall else finished - started
        return attribute(wall, used, self._shield.interval_since(self._mark.wall))
