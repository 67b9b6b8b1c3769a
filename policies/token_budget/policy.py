"""Limits what each caller spends on LLMs: it reserves before a call, and settles from the reported usage."""

import asyncio
import hashlib
import json
import math
import re
import secrets
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import ClassVar
from weakref import WeakValueDictionary

from sidecar.policy import Event, Events, Outcome, Policy, Refuse, Request, Usage

from . import metrics
from .callers import caller_of
from .calls import Call, asking_for_usage, read_call
from .forecast import Forecast
from .ledger import Ledger, StoreDown
from .params import Budget, Params
from .prices import price_of
from .stores import Claim, Entry, default_location

# The first call in line asks the store this often, since room may be freed in any process. Chosen by hand.
_POLL_SECONDS = 0.05
_TIER = re.compile(rb'"service_tier"\s*:\s*"(\w{1,32})"')
# That member is shorter than this, so it is found even if a chunk ends inside it.
_TIER_BYTES = 64


class TokenBudget(Policy[Params]):
    reads_media = False

    scope: ClassVar[str]
    ledger: ClassVar[Ledger]
    forecast: ClassVar[Forecast]
    lines: ClassVar["WeakValueDictionary[tuple[str, ...], asyncio.Lock]"]  # of the calls that wait for room

    call: Call | None = None  # A free request has none.
    is_admitted = may_hold = hides_usage = False

    @classmethod
    def setup(cls) -> None:
        # WSO2 makes a route of each operation, and a budget on a whole API is meant for them together.
        own_name = cls.route.api_id if cls.route.attached_to == "api" else cls.route.route_name
        cls.scope = cls.params.name or own_name or cls.route.route_name
        cls.forecast, cls.lines = Forecast(cls.params.reserve_output), WeakValueDictionary()
        cls.ledger = Ledger.open(cls.params.store or default_location())

    @classmethod
    async def teardown(cls) -> None:
        await asyncio.to_thread(cls.ledger.close)

    async def request_body(self, request: Request) -> None:
        call = self.call = read_call(request, self.params.free_paths)
        if call is None:
            return
        self.id, self.price = secrets.token_hex(12), price_of(self.params.prices, call.model)
        self.tiers: set[str] = set()  # that the response names
        try:
            self.caller = _digest(self.scope, caller_of(request, self.params.caller))
            covering = [each for each in self.params.budgets if each.covers(call.model)]
            self.accounts = {_digest(self.caller, each.identity): each for each in covering}
            decision = await self._admit(call)
        except Refuse as refusal:
            metrics.DECISIONS.labels(self.scope, refusal.code).inc()
            raise
        metrics.DECISIONS.labels(self.scope, decision).inc()
        self.is_admitted = True
        if call.lacks_usage and self.params.ask_for_usage:
            request.body, self.hides_usage = asking_for_usage(request.body), True

    async def stream(self, events: Events) -> AsyncIterator[Event | bytes]:
        if self.hides_usage and "event-stream" in events.response.content_type:
            async for event in events:
                self._note_tiers(event.raw)
                if not _is_only_usage(event):
                    yield event
            return
        tail = b""
        async for chunk in events.chunks(even_if_encoded=True):
            self._note_tiers(tail + chunk)
            tail = (tail + chunk[-_TIER_BYTES:])[-_TIER_BYTES:]
            yield chunk

    async def end(self, outcome: Outcome) -> None:
        call = self.call
        if call is None:
            return
        usage, cost = self._used(call, outcome) if self.is_admitted else Usage(), None
        if usage.total:
            if self.price:
                cost = self.price.charge(usage, call.caches_long, self.tiers or {call.tier})
            if not usage.is_estimate:
                self.forecast.learn(self.caller, call, usage)
            metrics.record(self.scope, call, usage, cost)
        if self.may_hold or (usage.total and self.accounts):
            await self.ledger.settle(self._claim(usage.total, cost or 0))

    async def _admit(self, call: Call) -> str:
        """Returns the decision, or raises it as a refusal."""
        if self.price is None and any(each.cost is not None for each in self.accounts.values()):
            reason = f"The model {call.model[:100]!r} has no price, so no budget can pay for it."
            raise Refuse(403, reason, code="unpriced_model")
        try:
            if self.accounts and not await self._reserve_in_turn(call):
                reason = "Calls that are still running have reserved the rest of the budget."
                raise Refuse(429, reason, code="budget_reserved", headers={"retry-after": "1"})
        except StoreDown as failure:
            self.may_hold = failure.may_hold
            if self.params.on_store_error == "allow":
                return "unchecked"
            reason = "The budget cannot be checked now."
            raise Refuse(503, reason, code="budget_unavailable", headers={"retry-after": "1"}) from None
        return "admitted"

    async def _reserve_in_turn(self, call: Call) -> bool:
        """Calls mostly use less than they reserve, so one that finds no room waits, and is not refused."""
        key = tuple(self.accounts)
        if key not in self.lines and await self._reserve(call):
            return True
        if not self.params.wait:
            return False
        try:
            await asyncio.wait_for(self._wait_for_room(call, key), self.params.wait)
        except asyncio.TimeoutError:
            return False
        return True

    async def _wait_for_room(self, call: Call, key: tuple[str, ...]) -> None:
        async with self.lines.setdefault(key, asyncio.Lock()):
            while not await self._reserve(call):
                await asyncio.sleep(_POLL_SECONDS)

    async def _reserve(self, call: Call) -> bool:
        """Returns false if running calls hold the rest of a budget, and refuses if one is spent."""
        usage = self.forecast.of(self.caller, call)
        cost = self.price.reserve(usage, call.caches_long, call.tier) if self.price else 0
        claim, self.may_hold = self._claim(usage.total, cost), True
        spent = await self.ledger.reserve(claim)
        if spent is None:
            return True
        self.may_hold = False
        full = [entry for entry, amount in zip(claim.entries, spent, strict=True) if amount >= entry.limit]
        if full:
            last = max(full, key=lambda entry: entry.window_end)
            raise _used_up(self.accounts[last.account], max(1, math.ceil(last.window_end - time.time())))
        return False

    def _claim(self, tokens: int, cost: float) -> Claim:
        now = time.time()
        entries = [
            Entry(account, each.window_end(now), float(tokens if each.cost is None else cost), each.limit)
            for account, each in self.accounts.items()
        ]
        return Claim(self.id, entries, self.params.reservation_seconds)

    def _used(self, call: Call, outcome: Outcome) -> Usage:
        usage, prompt = outcome.usage, Usage(call.prompt, is_estimate=True)
        if outcome.status is None:  # The provider may have read the prompt of a client that left.
            return prompt if outcome.how == "abandoned" else Usage()
        if not 200 <= outcome.status < 300 or (usage.total and not usage.is_estimate):
            return usage
        if call.is_background:
            return replace(self.forecast.of(self.caller, call), is_estimate=True)
        return replace(usage, input=usage.input or call.prompt, is_estimate=True)

    def _note_tiers(self, data: bytes) -> None:
        if self.call and self.price and self.price.tiers:
            for tier in {each.decode() for each in _TIER.findall(data)} - {"auto"}:
                self.tiers.add(tier if tier in self.price.tiers else "")


def _digest(*parts: str) -> str:
    """This is part of the stored format."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _is_only_usage(event: Event) -> bool:
    if "_tokens" not in event.data or not isinstance(event.json, dict):
        return False
    return bool(event.json.get("usage")) and not event.json.get("choices") and "error" not in event.json


def _used_up(budget: Budget, seconds: int) -> Refuse:
    amount = f"{budget.tokens} tokens" if budget.cost is None else f"{budget.cost:g}"
    window = f"{budget.window} seconds" if isinstance(budget.window, int) else budget.window
    reason = f"The budget of {amount} per {window} is used up. It starts anew in {seconds} s."
    return Refuse(429, reason, code="budget_exceeded", headers={"retry-after": str(seconds)})
