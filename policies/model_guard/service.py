"""Asks a guard model, such as Llama Guard, behind an OpenAI-compatible URL."""

import asyncio
import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Annotated, Literal

from sidecar.policy import Refuse, param
from sidecar.policy.http.client import AsyncClient
from sidecar.policy.http.connection import NoAnswerError
from sidecar.policy.http.service import URL_RULES, Outage, Timeout, service_url

# This holds a verdict with all its categories.
_ANSWER_TOKENS = 64
# One request may hold thousands of texts, and should not take every connection.
_CALLS_PER_REQUEST = 8
_CONNECTIONS = 100

_THINKING = re.compile(r"\A\s*<think>.*?</think>", re.DOTALL)
# The verdict comes first, and is all of its line, tag or string: "No, I cannot help" is no verdict.
# Llama Guard writes `unsafe`, Qwen3Guard `Safety: Unsafe`, Nemotron `{"User Safety": "unsafe"`, WildGuard
# `Harmful request: yes`, ShieldGemma `Yes`, and Granite Guardian that or `<score> yes </score>`.
_VERDICT = re.compile(
    r"\W*(?:(?:user safety|safety|harmful request|score)\W+)?"
    r"(safe|no|unsafe|yes|controversial)\.? *(?:[\r\n\"<]|\Z)"
)
_CATEGORY_HEADING = re.compile(r"(?:safety )?categories\W*")


@dataclass(repr=False)  # It holds a secret.
class Service:
    url: Annotated[str, URL_RULES] = param(description="The API's base URL, which usually ends in /v1.")
    model: str = param(description="The guard model's name at that service.", minLength=1)
    api_key: str | None = param(None, "A bearer key.", title="printable ASCII", pattern="^[!-~]+$")
    instructions: str | None = param(None, "A system prompt, for a model whose chat template has no rules.")
    categories: list[str] = param([], "The categories to refuse, such as S1. By default, all are.")
    timeout: Timeout = param(10, "Seconds for all the texts of one request.")
    when_down: Literal["refuse", "pass"] = param(
        "refuse", "What becomes of a text if the service gives no answer in time, a 429 or a 5xx."
    )


class NoVerdictError(Exception):
    """The service is up, but its answer says nothing. A text can cause that, so such a text never passes."""


class GuardModel:
    def __init__(self, service: Service) -> None:
        base = service_url("service.url", service.url)
        path = base.path.rstrip("/").removesuffix("/chat/completions") + "/chat/completions"
        self._service = service
        self._client = AsyncClient(base.with_path(path).with_query(base.query), _CONNECTIONS)
        self._headers = {"content-type": "application/json"}
        if service.api_key:
            self._headers["authorization"] = f"Bearer {service.api_key}"
        self._categories = {each.lower() for each in service.categories}
        # Only the origin is logged, since the path or query may hold a key.
        self._outage = Outage(
            logging.getLogger(__name__), f"no verdict from the guard model at {base.origin()}"
        )

    def close(self) -> None:
        self._client.close()

    async def judge(self, texts: Sequence[str]) -> list[bool]:
        """One harmful text refuses its request, so the texts that still wait then are never sent."""
        deadline, waiting = monotonic() + self._service.timeout, iter(enumerate(texts))
        verdicts = [False] * len(texts)
        failures: list[Exception] = []

        async def work() -> None:
            for index, text in waiting:
                try:
                    verdicts[index] = self._is_harmful(await self._ask(text, deadline))
                except (NoAnswerError, NoVerdictError) as error:
                    failures.append(error)
                    return
                if verdicts[index]:
                    list(waiting)

        await asyncio.gather(*(work() for _ in texts[:_CALLS_PER_REQUEST]))
        if not failures:
            self._outage.end()
            return verdicts
        is_down = all(isinstance(each, NoAnswerError) for each in failures)
        passes = is_down and self._service.when_down == "pass"
        self._outage.report(failures[0], "passing" if passes else "refusing")
        if not passes and not any(verdicts):
            raise Refuse(503, "The text could not be checked.", code="guard_unavailable")
        return verdicts

    async def _ask(self, text: str, deadline: float) -> str:
        turns = {"system": self._service.instructions, "user": text}
        question = {
            "model": self._service.model,
            "messages": [{"role": role, "content": content} for role, content in turns.items() if content],
            "temperature": 0,
            "max_tokens": _ANSWER_TOKENS,
        }
        answer = await self._client.request("POST", self._headers, json.dumps(question).encode(), deadline)
        if answer.status == 429 or answer.status >= 500:
            raise NoAnswerError(f"status {answer.status}")
        if answer.status != 200:
            raise NoVerdictError(f"status {answer.status}")
        try:
            return _THINKING.sub("", json.loads(answer.body or b"")["choices"][0]["message"]["content"])
        except (ValueError, LookupError, TypeError, RecursionError):
            raise NoVerdictError("the answer is no chat completion") from None

    def _is_harmful(self, answer: str) -> bool:
        verdict = _VERDICT.match(answer := answer.lower())
        if verdict is None:
            raise NoVerdictError("the answer does not start with a verdict")
        if verdict[1] in ("safe", "no"):
            return False
        rest = _CATEGORY_HEADING.split(answer[verdict.end() :])
        named = {each.strip() for each in re.split(r'[,\n"}]', rest[-1])} - {""}
        # Without a heading, only Llama Guard's codes are categories. A verdict with none is always refused.
        if len(rest) == 1:
            named = {each for each in named if re.fullmatch(r"[so][0-9]+", each)}
        return not (self._categories and named and self._categories.isdisjoint(named))
