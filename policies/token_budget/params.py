"""What the operator sets: budgets, prices and the store."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from fnmatch import fnmatchcase
from typing import Annotated, Literal

from sidecar.policy import param
from sidecar.policy.params import Limits
from sidecar.policy.refusals import Errors

from .prices import BILLIONTHS, Price

_SECONDS = {"minute": 60, "hour": 3600, "day": 86400, "week": 7 * 86400}
# The epoch was on a Thursday, and weeks start on Mondays.
_FIRST_MONDAY = 4 * 86400
_Window = Literal["minute", "hour", "day", "week", "month"] | Annotated[int, Limits(minimum=1, maximum=10**9)]


@dataclass
class Budget:
    tokens: int | None = param(None, "Input and output tokens for each caller in a window.", minimum=0)
    cost: float | None = param(None, "Money for each caller in a window, as in prices.", minimum=0)
    window: _Window = param("day", "A period of the calendar in UTC, or a number of seconds.")
    models: list[str] = param(["*"], "The models that share this budget; * is a wildcard.", minItems=1)

    @staticmethod
    def schema() -> dict[str, object]:
        return {"oneOf": [{"required": ["tokens"]}, {"required": ["cost"]}]}

    def __post_init__(self) -> None:
        if (self.tokens is None) == (self.cost is None):
            raise ValueError("give either tokens or cost")

    @property
    def limit(self) -> float:
        return round(self.cost * BILLIONTHS, 0) if self.cost is not None else float(self.tokens or 0)

    @property
    def identity(self) -> str:
        """This is part of the stored format. It lacks the limit, so a new limit keeps what was spent."""
        unit = "tokens" if self.cost is None else "cost"
        return "\n".join([unit, str(self.window), *sorted({each.lower() for each in self.models})])

    def covers(self, model: str) -> bool:
        return any(fnmatchcase(model.lower(), each.lower()) for each in self.models)

    def window_end(self, now: float) -> int:
        if self.window == "month":
            first = datetime.fromtimestamp(int(now), timezone.utc).replace(day=1, hour=0, minute=0, second=0)
            return int((first + timedelta(days=31)).replace(day=1).timestamp())
        length = self.window if isinstance(self.window, int) else _SECONDS[self.window]
        return int(now) + length - (int(now) - _FIRST_MONDAY) % length


@dataclass
class Params:
    budgets: list[Budget] = param(
        description="A call must fit each budget that covers its model.", minItems=1, maxItems=64
    )
    caller: str = param(
        "key",
        "Whose budget a call spends.",
        title="key, subject, everyone, header:NAME or metadata:NAME",
        pattern="^(key|subject|everyone|header:[!#$%&'*+.^_`|~0-9A-Za-z-]+|metadata:.+)$",
    )
    prices: dict[str, Price] = param({}, "For each model, the price of a million tokens; * is a wildcard.")
    name: str | None = param(None, "Routes with the same name share their budgets.", minLength=1)
    reserve_output: int = param(2048, "The output tokens to reserve if a call allows more.", minimum=1)
    wait: float = param(20.0, "Seconds to wait for running calls to leave room.", minimum=0, maximum=25)
    reservation_seconds: float = param(
        60.0, "How long a reservation outlives a process that died.", minimum=1, maximum=3600
    )
    ask_for_usage: bool = param(True, "Whether to ask for the usage of OpenAI's chat streams.")
    free_paths: list[str] = param([], "Further paths that cost nothing; * is a wildcard.")
    store: str | None = param(None, "The embedded store's file, or the URL of Valkey or Redis.", minLength=1)
    on_store_error: Literal["refuse", "allow"] = param("refuse", "What a call gets while the store is down.")
    errors: Errors = param("provider", "The format of a refusal.")

    def __post_init__(self) -> None:
        if not self.prices and any(each.cost is not None for each in self.budgets):
            raise ValueError("a budget with a cost needs prices")
        if len({each.identity for each in self.budgets}) < len(self.budgets):
            raise ValueError("two budgets have the same unit, window and models")
