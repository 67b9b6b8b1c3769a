"""What tokens cost, by the operator's table."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated

from sidecar.policy import Usage, param

# Money is counted in whole billionths of the currency, so that sums are exact.
BILLIONTHS = 10**9
_PRICED_TOKENS = 10**6


@dataclass
class Rates:
    input: float = param(description="The price of a million tokens of a prompt.", minimum=0)
    output: float = param(description="The price of a million tokens that the model writes.", minimum=0)
    cache_read: float | None = param(None, "That of cached input; by default, input.", minimum=0)
    cache_write: float | None = param(None, "That of input written to a cache; by default, input.", minimum=0)
    cache_write_1h: float | None = param(None, "The same, if the request caches for an hour.", minimum=0)

    def cost(self, usage: Usage, caches_long: bool) -> float:
        read = self.input if self.cache_read is None else self.cache_read
        return (
            (usage.input - usage.cache_read - usage.cache_write) * self.input
            + usage.cache_read * read
            + usage.cache_write * self._write(caches_long)
            + usage.output * self.output
        )

    def most(self, usage: Usage, caches_long: bool) -> float:
        dearest = max(self.input, self.cache_read or 0, self._write(caches_long))
        return usage.input * dearest + usage.output * self.output

    def _write(self, caches_long: bool) -> float:
        if caches_long and self.cache_write_1h is not None:
            return self.cache_write_1h
        return self.input if self.cache_write is None else self.cache_write


@dataclass
class LongContext(Rates):
    above: int = param(200_000, "These prices hold for a call with more input tokens.", minimum=1)


@dataclass
class Price(Rates):
    long_context: LongContext | None = param(None, "The prices of a call with a long prompt.")
    tiers: dict[str, Annotated[float, {"minimum": 0}]] = param({}, "A factor for each service_tier.")

    def charge(self, usage: Usage, caches_long: bool, tiers: set[str]) -> float:
        """In billionths. A client can have any tier echoed, so of several the dearest counts."""
        factor = max((self.tiers.get(each, 1.0) for each in tiers), default=1.0)
        return _in_billionths(self._rates(usage).cost(usage, caches_long) * factor)

    def reserve(self, usage: Usage, caches_long: bool, tier: str) -> float:
        """The most that these tokens can cost. With no tier named, the provider's account picks one."""
        factors = self.tiers.values() if tier in ("", "auto") else [self.tiers.get(tier, 1.0)]
        most = max(self.most(usage, caches_long), self._rates(usage).most(usage, caches_long))
        return _in_billionths(most * max([1.0, *factors]))

    def _rates(self, usage: Usage) -> Rates:
        return self.long_context if self.long_context and usage.input > self.long_context.above else self


def _in_billionths(cost: float) -> float:
    return round(cost * BILLIONTHS / _PRICED_TOKENS, 0)


def price_of(prices: Mapping[str, Price], model: str) -> Price | None:
    """The entry with this very name, or else the longest pattern that matches."""
    if model in prices:
        return prices[model]
    matching = [each for each in prices if fnmatchcase(model.lower(), each.lower())]
    return prices[max(matching, key=lambda each: ("*" not in each, len(each)))] if matching else None
