"""Says how much of a long stretch on the loop was the hook's own doing."""

import math
from resource import struct_rusage

from sidecar.control.pressure import Pressure
from sidecar.control.timing import Timing, Usage, attribute
from sidecar.lanes.pool.shield import Shield
from sidecar.lanes.usage import cheap_counters, usage_before, usage_since

# Reading all the counters costs as much as a fast call, so calls share a reading of up to this age.
_ALL_FRESH_SECONDS = 0.02
# The two cheap ones are shared only by calls that follow each other too closely for a sleep in between.
_GAP_SECONDS = 0.00002
_CHEAP_FRESH_SECONDS = 0.001
_SHARED_SECONDS = 60.0


class LoopMeter:
    def __init__(self, shield: Shield, pressure: Pressure) -> None:
        self.pressure = pressure
        self.arrivals = 0
        self.finished = 0.0  # when the last hook left the loop; its lane sets this
        self.last_policy: object = None
        self._shared_at = -math.inf
        self._shield = shield
        shield.last_loop_hook = lambda: self.finished
        self.mark()

    def mark(self) -> float:
        """Before a hook that is to be measured exactly. Returns the time."""
        self._mark = mark = usage_before()
        self._at = mark.wall
        self._cheap: struct_rusage | None = None  # read since the mark
        self.pressure.update(mark.wall, mark.cpu, self.arrivals)
        return mark.wall

    def prepare(self, now: float) -> float:
        """Before any other hook. Returns the time."""
        if now - self.finished > _GAP_SECONDS or now - self._at > _CHEAP_FRESH_SECONDS:
            if now - self._mark.wall > _ALL_FRESH_SECONDS:
                return self.mark()
            self._at = now
            self._cheap = cheap_counters()
        return now

    def saw(self, policy: object, now: float) -> None:
        """A call has come for another policy than `last_policy`."""
        if self.last_policy is not None:
            self._shared_at = now
        self.last_policy = policy

    def pressure_at(self, now: float) -> float:
        """0 while one policy has the sidecar to itself: sparing the loop would help nobody."""
        if now - self._mark.wall > _ALL_FRESH_SECONDS:
            self.mark()
        return self.pressure.index if now - self._shared_at < _SHARED_SECONDS else 0.0

    def timing(self, started: float) -> Timing:
        """Of the hook that has just left the loop."""
        mark, cheap = self._mark, self._cheap
        used = usage_since(mark)
        cpu, switches = used.cpu, used.switches
        if cheap is not None:
            cpu -= cheap.ru_utime + cheap.ru_stime - mark.cpu
            switches -= cheap.ru_nvcsw - mark.switches
        wall = mark.wall + used.wall - started
        covered = wall if started == mark.wall else math.inf
        own = Usage(covered, cpu, used.run_queue, switches, used.process_cpu - used.cpu + cpu)
        return attribute(wall, own, self._shield.interval_since(started))
