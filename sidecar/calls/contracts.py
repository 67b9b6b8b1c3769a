"""The two contracts, as presets of the scheduler. docs/scheduling.md gives the reasons."""

import math
from dataclasses import dataclass

from sidecar.control.budget import Budget
from sidecar.settings.schema import Contract, Settings

# Stock refuses nothing: what it has not read waits in the engine until the timeout, 30 s by default. In that
# time it serves under 8,000 calls and 250 MiB a second. One route gets half of these, which is more.
AMPLE_CALLS = 1 << 19
AMPLE_BYTES = 16 << 30
# Policies that are only being tried get a budget of their own, this many times smaller. Chosen by hand.
_UNENFORCED_DIVISOR = 4
# A route is refused once its stuck calls number this share of the pool's threads, so that some are left for
# the other routes. The value was chosen by hand.
_MAX_STUCK_SHARE = 0.75
# Under stock's contract a route has one overrun at a time, so this many mean that a second route waits too.
_STOCK_OVERRUNS = 2
# Under the adaptive contract a route may have four, so it takes this many.
_ADAPTIVE_OVERRUNS = 8


@dataclass(frozen=True)
class Preset:
    budget: Budget
    unenforced_budget: Budget
    # Its policies' sync hooks wait for one of `workers` places, unless they have always been quick.
    shares_workers: bool
    # It may refuse a call on a forecast, and serve new calls first. Stock might have served any of them.
    forecasts: bool
    max_stuck: float
    # While this many of a policy's calls overrun, none of its routes runs inline.
    max_overruns: int


def presets(settings: Settings) -> dict[Contract, Preset]:
    def budgets(calls: int, size: int) -> tuple[Budget, Budget]:
        return Budget(calls, size), Budget(*(math.ceil(each / _UNENFORCED_DIVISOR) for each in (calls, size)))

    ample = budgets(
        settings.max_pending if "max_pending" in settings.chosen else AMPLE_CALLS,
        settings.max_pending_bytes if "max_pending_bytes" in settings.chosen else AMPLE_BYTES,
    )
    return {
        "stock": Preset(
            *ample, shares_workers=True, forecasts=False, max_stuck=math.inf, max_overruns=_STOCK_OVERRUNS
        ),
        "adaptive": Preset(
            *budgets(settings.max_pending, settings.max_pending_bytes),
            shares_workers=False,
            forecasts=True,
            max_stuck=max(1, int(settings.max_concurrent * _MAX_STUCK_SHARE)),
            max_overruns=_ADAPTIVE_OVERRUNS,
        ),
    }
