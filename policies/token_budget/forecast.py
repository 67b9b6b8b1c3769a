"""Guesses how many tokens a call will take, which is what it reserves."""

from collections import OrderedDict

from sidecar.policy import Usage

from .calls import Call

# A prompt is estimated at four bytes a token, but code and most other languages are nearer to three.
_PROMPT_MARGIN = 4 / 3
# Each call shrinks what is remembered of larger ones, to half after 14 calls. Chosen by hand.
_FADE = 0.95
# An entry takes about 300 bytes, so a route keeps a few megabytes at most.
_MOST_CALLERS = 10_000


class Forecast:
    """It remembers each caller's longest answer, and the most input that a request's bytes did not show.

    Images, stored conversations and the provider's own tools are such input.
    """

    def __init__(self, usual_output: int) -> None:
        self._usual_output = usual_output
        self._peaks: OrderedDict[str, tuple[int, int]] = OrderedDict()

    def of(self, caller: str, call: Call) -> Usage:
        unseen, longest = self._peaks.get(caller, (0, 0))
        output = max(self._usual_output, longest)
        if call.most_output is not None:
            output = min(output, call.most_output)
        return Usage(_visible(call) + unseen, output * call.choices)

    def learn(self, caller: str, call: Call, usage: Usage) -> None:
        unseen, longest = self._peaks.pop(caller, (0, 0))
        self._peaks[caller] = (
            max(usage.input - _visible(call), int(unseen * _FADE)),
            max(usage.output // call.choices, int(longest * _FADE)),
        )
        if len(self._peaks) > _MOST_CALLERS:
            self._peaks.popitem(last=False)


def _visible(call: Call) -> int:
    return int(call.prompt * _PROMPT_MARGIN)
