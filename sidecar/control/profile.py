"""What has been learned of one kind of work, and so how the pool should run it."""

from typing import Literal

from sidecar.control.timing import Timing

# general: unknown, short or blocking. python: computes holding the GIL. native: computes without it.
Kind = Literal["general", "python", "native"]

_ALPHA = 0.1
_COMPUTING_BELOW_BETA = 0.1
# From here on a call holds the GIL long enough for the loop to notice.
HEAVY_SECONDS = 0.0002
# Below this, a short wait in each call could hide behind the waits for the GIL.
_LONG_SECONDS = 0.002
_UNDISTURBED_SECONDS = 0.00003


class Profile:
    """Threads update it without a lock. A lost update costs one sample."""

    __slots__ = ("blocked", "cpu", "kind", "native", "probed_at", "probes", "samples", "undisturbed")

    def __init__(self) -> None:
        self.kind: Kind = "general"
        self.samples = 0
        self.cpu = self.blocked = 0.0  # moving averages, in seconds a call
        self.undisturbed = 0.0  # the share of calls that never slept
        self.native = 0.0  # the share of probes that found it computing without the GIL
        self.probes = 0
        self.probed_at = 0.0

    @property
    def heavy(self) -> bool:
        return not self.samples or self.cpu >= HEAVY_SECONDS

    def observe(self, timing: Timing) -> None:
        self.samples += 1
        # The second call outweighs the first, which pays for imports and caches.
        weight = 1.0 if self.samples <= 2 else max(_ALPHA, 1 / (self.samples - 1))
        self.cpu += weight * (timing.cpu - self.cpu)
        self.blocked += weight * (timing.likely_blocked - self.blocked)
        self.undisturbed += weight * ((timing.asleep < _UNDISTURBED_SECONDS) - self.undisturbed)
        self._classify()

    def wants_probe(self, now: float) -> bool:
        return (not self.samples or self.cpu >= 0.001) and (self.probes < 8 or now - self.probed_at > 1.0)

    def observe_probe(self, now: float, ran_without_gil: bool) -> None:
        self.probes += 1
        self.probed_at = now
        self.native += 0.3 * (ran_without_gil - self.native)
        self._classify()

    def _classify(self) -> None:
        long = self.cpu >= _LONG_SECONDS or (self.cpu >= HEAVY_SECONDS and self.undisturbed > 0.1)
        if not long or self.blocked > _COMPUTING_BELOW_BETA * (self.blocked + self.cpu):
            self.kind = "general"
        else:
            self.kind = "native" if self.native >= (0.3 if self.kind == "native" else 0.6) else "python"
