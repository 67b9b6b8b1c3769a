"""One policy's SLO on one replica: the load it is offered, what it can hold, and which calls should leave."""

import math
from collections import deque

from sidecar.control.latency.model import LatencyModel
from sidecar.control.latency.power_law import OnlineFit

# The period of the controller, chosen by hand so that a burst shows within a fraction of a second.
TICK_SECONDS = 0.1
# The rate is measured, and the model refitted, over this many ticks, which make one second.
_WINDOW_TICKS = 10
# The weight of each second in the moving average of the rate, which so covers about five seconds.
_RATE_WEIGHT = 0.2
# The weight of each second in the moving average of the processing time's variation, chosen by hand.
_VARIATION_WEIGHT = 0.3
# The slack is the SLO less the 99th percentile of the processing time. A call may spend this share of it
# waiting here. The value was chosen by hand, as was the next.
_WAIT_SHARE = 0.7
# The share is smaller once the rate says that a queue will form. It is never zero, since a short queue is
# what keeps the lane busy.
_WAIT_SHARE_IN_OVERLOAD = 0.3
# The most of the SLO that is set aside for the trip upstream, so that a slow tier cannot drive the estimate
# of capacity to zero. The value was chosen by hand.
_MAX_ROUND_TRIP_SHARE = 0.25
# The weight of each reply in the moving average of the tier's latency, which so covers about 20 replies.
_TIER_WEIGHT = 0.05
# The trip counts for this many ticks after the tier's last reply: five seconds, like the rate's average.
_ROUND_TRIP_TICKS = 50


class SloController:
    """Learns one policy's latency model, and from it the longest queue that still holds the SLO.

    Its owner reports each call to `arrived`, and then to `ran` or `tier_replied`. It keeps `servers` up to
    date, and calls `tick` every TICK_SECONDS. Times are in seconds, and rates in calls a second.
    """

    def __init__(self, slo: float | None, slo_multiple: float | None = None, servers: int = 1) -> None:
        self.slo = slo  # with a multiple, known once a call has been timed
        self.servers = servers
        self.refit_ticks = _WINDOW_TICKS  # A simulation may refit less often, which is most of its cost.
        self.round_trip = 0.0  # as last measured
        self.rate = 0.0  # offered in the last second, whatever became of the calls
        self.smoothed_rate = 0.0
        self.local_rate = 0.0
        self.model: LatencyModel | None = None
        self.capacity = math.inf  # the rate that holds the SLO
        self._multiple = slo_multiple
        self._fit = OnlineFit()
        self._fit_is_provisional = False
        self._arrivals = 0
        self._window: deque[int] = deque(maxlen=_WINDOW_TICKS)
        self._ticks = self._count = 0
        self._sum = self._squares = 0.0
        self._variation: float | None = None
        self._max_queue: float | None = None
        self._tier_latency: float | None = None
        self._ticks_since_reply = 0

    def arrived(self, calls: int = 1) -> None:
        self._arrivals += calls

    def ran(self, seconds: float) -> None:
        """A call's processing time here, without its wait."""
        self._count += 1
        self._sum += seconds
        self._squares += seconds * seconds

    def tier_replied(self, seconds: float) -> None:
        """The whole time that an offloaded call took."""
        known = seconds if self._tier_latency is None else self._tier_latency
        self._tier_latency = known + _TIER_WEIGHT * (seconds - known)
        self._ticks_since_reply = 0

    def tick(self) -> None:
        self._window.append(self._arrivals)
        self._arrivals = 0
        self._ticks += 1
        self.rate = sum(self._window) / (len(self._window) * TICK_SECONDS)
        self.smoothed_rate += (1 - (1 - _RATE_WEIGHT) ** TICK_SECONDS) * (self.rate - self.smoothed_rate)
        if self._tier_latency is not None:
            self._update_round_trip(self._tier_latency)
        if self._count and (self._ticks >= self.refit_ticks or self.model is None):
            self._refit()
        elif self._ticks >= self.refit_ticks:
            self._ticks, self.local_rate = 0, 0.0
        if self.model is not None and self.slo is not None:
            service = self.model.processing(self.local_rate)
            share = _WAIT_SHARE_IN_OVERLOAD if self.rate > self.capacity else _WAIT_SHARE
            slack = max(0.0, self.slo - service * self.model.tail_factor)
            self._max_queue = share * slack * self.servers / service

    def would_miss(self, pending: int) -> bool:
        """Whether a call would be late if it arrived while `pending` others wait or run here."""
        return pending - self.servers + 1 > (self._max_queue or 0.0)

    @property
    def replicas_needed(self) -> float:
        """The load over one replica's capacity. A rise counts at once, and a fall only gradually."""
        return max(self.rate, self.smoothed_rate) / self.capacity

    def _update_round_trip(self, tier_latency: float) -> None:
        """A replica upstream has less of the SLO to spend, by the time that the trip adds.

        The last replies of a burst come from a crowded tier, and no later ones correct them. So they are
        forgotten once offloading stops, or they would lower the capacity, and keep extra replicas, for good.
        """
        if self.model is not None and self.slo is not None and not self._ticks_since_reply:
            extra = tier_latency - self.model.processing(self.local_rate)
            self.round_trip = min(max(0.0, extra), self.slo * _MAX_ROUND_TRIP_SHARE)
        self._ticks_since_reply += 1
        if self._ticks_since_reply > _ROUND_TRIP_TICKS:
            self._tier_latency = None

    def _refit(self) -> None:
        if self._fit_is_provisional:
            self._fit, self._variation = OnlineFit(), None
        # When many calls start together, the short ones end first. A fit to those alone would understate the
        # time at idle, so it is used only until the next one.
        self._fit_is_provisional = self.model is None and sum(self._window) > self._count
        mean = max(self._sum / self._count, 1e-7)
        self.local_rate = self._count / (self._ticks * TICK_SECONDS)
        self._fit.observe(self.local_rate, mean)
        if self._count > 1:
            variation = max(0.0, (self._squares / mean**2 - self._count) / (self._count - 1))
            known = variation if self._variation is None else self._variation
            self._variation = known + _VARIATION_WEIGHT * (variation - known)
        self._ticks = self._count = 0
        self._sum = self._squares = 0.0
        if self._multiple is not None:
            self.slo = self._multiple * self._fit.at(0.0)
        assert self.slo is not None
        round_trip = 0.0 if self._tier_latency is None else self.round_trip
        self.model = LatencyModel(self._fit.at, self.servers, self._variation or 0.0, round_trip)
        # Where no rate holds the SLO, more replicas cannot either. Then keep the queue short, at half load.
        half_load = 0.5 * self.servers / self._fit.at(self.local_rate)
        self.capacity = self.model.most_rate(self.slo) or half_load


def replicas_for_unread(waited: float, slo: float) -> float:
    """The need that a backlog of unread calls shows, which the rates miss because they count what is read.

    A replica whose calls spend their whole SLO unread is full. The wait does not tell by how much the load
    is too high, so it asks for a doubling at most, and asks again if that was not enough.
    """
    return min(waited / slo, 2.0)


def desired_replicas(needed: float, floor: float) -> float:
    """What one replica reports. Reports are added up and only then rounded.

    `needed` is also its utilisation, as a share of the rate that holds the SLO. At the floor it asks for
    exactly itself, and below the floor for less. The room above the floor carries a burst while new pods
    start; a floor of 1 leaves none, and asks for the bare least.

    Being linear, the sum does not depend on how many replicas share the load. It has no memory either: a
    replica that held on to an old peak would be counted again beside the replicas added for that peak.
    """
    return needed / floor
