"""Says what stock's contract costs a policy whose calls wait for one of its shared threads."""

import asyncio
import logging
from time import monotonic

from sidecar.calls.call import Call
from sidecar.calls.limit import Limit
from sidecar.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

# A queue that is gone after this long was only a burst, which is not worth a line. Chosen by hand.
_STANDING_SECONDS = 0.05
# The weight of one call in the mean wait, which so covers about twenty calls. Chosen by hand.
_WEIGHT = 0.05
_ADVICE = (
    "calls of %s wait for one of the %d threads that stock's contract shares, %d of them now. `contract: "
    "adaptive` for this policy would save that wait and run more at once; choose it if what it calls can "
    "take that"
)


class ContractAdvice:
    def __init__(self, workers: Limit, policies: list[str], metrics: Metrics) -> None:
        self._workers = workers
        self._waits = dict.fromkeys(policies, 0.0)
        self._settled: set[str] = set()  # The advice has been given, or is about to be.
        metrics.labelled(
            "calls_awaiting_worker",
            "Calls that wait for one of the threads that stock's contract shares.",
            ("policy",),
            lambda: {(name,): workers.waiting(name) for name in policies},
        )
        metrics.by_policy(
            "adaptive_gain_seconds",
            "The recent mean wait for such a thread, which `contract: adaptive` would save.",
            self._waits.items,
            float,
        )

    def queued(self, call: Call) -> None:
        name = call.hook.policy.name
        if name not in self._settled:
            self._settled.add(name)
            asyncio.get_running_loop().call_later(_STANDING_SECONDS, self._advise, name)

    def started(self, call: Call) -> None:
        name = call.hook.policy.name
        self._waits[name] += _WEIGHT * (monotonic() - call.arrived - self._waits[name])

    def _advise(self, name: str) -> None:
        if waiting := self._workers.waiting(name):
            log.warning(_ADVICE, name, self._workers.places, waiting, extra={"fields": {"policy": name}})
        else:
            self._settled.remove(name)
