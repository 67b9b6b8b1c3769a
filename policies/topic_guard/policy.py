"""Allows or refuses a prompt by its likeness to example phrases. One pass of the model judges a whole batch.

`passages` cuts the prompt up, `topics` measures each passage, and `_decide` here holds the rules.
"""

import importlib.util
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from apip_sdk_core.policy.v1alpha2 import (
    BodyProcessingMode,
    ExecutionContext,
    ImmediateResponse,
    Policy,
    PolicyMetadata,
    ProcessingMode,
    RequestContext,
    RequestPolicy,
)

from sidecar.policy.codings import error_response, has_readable_coding, unsupported_coding_response
from sidecar.policy.llm.body import Message, read_request
from sidecar.policy.screening import Call, Question, Verdict, message_index, only, screen

from .loading import BadModelError, Loading
from .passages import passages, spans
from .settings import Settings, read_settings

if TYPE_CHECKING:
    from .topics import Likeness, Topics

# These are imported only when a route needs the model, but a missing one should be reported at startup.
for _package in ("onnxruntime", "tokenizers", "huggingface_hub"):
    if importlib.util.find_spec(_package) is None:
        raise ModuleNotFoundError(f"No module named {_package!r}", name=_package)

# A model on disk loads in a second or two. The engine gives a factory 30 s, and may have many routes to make.
_FACTORY_WAIT_SECONDS = 10.0
# A passage this like a phrase of small talk is one. Chosen on the tuning set.
_SMALL_TALK_LIKENESS = 0.6


class _Check(NamedTuple):
    """One passage of a message. A `request` must be on topic, and `background` needs a passage that is."""

    text: str
    kind: Literal["request", "background", "deny_only"]
    message_index: int | None


class TopicGuard(RequestPolicy):
    def __init__(self, settings: Settings, loading: "Loading[Topics]") -> None:
        self._settings = settings
        self._loading = loading

    def mode(self) -> ProcessingMode:
        return ProcessingMode(request_body_mode=BodyProcessingMode.BUFFER)

    def close(self) -> None:
        self._loading.stop()

    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> Verdict:
        return only(self.on_request_body_batch([(execution_ctx, ctx, params)]))

    def on_request_body_batch(self, calls: Sequence[Call]) -> list[Verdict | Exception]:
        topics = self._loading.result
        if topics is None:
            return [self._not_ready() for _ in calls]
        return screen(calls, partial(self._ask, topics), topics.measure)

    def _not_ready(self) -> ImmediateResponse:
        # The cause may name a path or a host, so it goes only to the log.
        state = "is loading" if self._loading.error is None else "could not be loaded; the log says why"
        response = error_response(503, "model_not_ready", message=f"The topic model {state}.")
        response.headers["retry-after"] = "5"
        return response

    def _ask(self, topics: "Topics", ctx: RequestContext) -> Question | Verdict:
        data = ctx.body.content if ctx.body else None
        if not data:
            return None
        if not has_readable_coding(ctx.headers, data):
            return unsupported_coding_response()
        body = read_request(data)
        checks: list[_Check] = []
        rows: dict[str, list[int]] = {}
        tokens, most = 0, self._settings.max_tokens
        for message in body.messages():
            for check in self._checks(message, body.is_known):
                checks.append(check)
                if check.text in rows:
                    tokens += 1  # The model reads a repeat only once, but repeats need a bound too.
                else:
                    rows[check.text] = topics.tokenize(check.text)
                    tokens += len(rows[check.text])
                if tokens > most:
                    return error_response(413, "too_much_text", message=f"The limit is {most} tokens.")
        return Question(
            list(rows.values()), lambda scores: self._decide(checks, dict(zip(rows, scores, strict=True)))
        )

    def _checks(self, message: Message, is_known_api: bool) -> Iterator[_Check]:
        if message.role not in self._settings.roles:
            return
        index = message_index(message)
        # Settings such as `stop` or `metadata` stand outside the messages, and have no topic to keep to.
        is_prompt = not is_known_api or message.pieces[0].message != 0
        if not is_prompt and not self._settings.deny:
            return
        # A key of one word is a field's name, while a longer one could carry a prompt.
        text = "\n".join(p.plain for p in message.pieces if p.form != "key" or not p.text.isalpha())
        for passage in passages(text):
            if not is_prompt:
                yield _Check(passage.text, "deny_only", index)
            else:
                yield _Check(passage.text, "background" if passage.is_background else "request", index)
        if self._settings.deny:
            yield from (_Check(span, "deny_only", index) for span in spans(text))

    def _decide(self, checks: list[_Check], likeness: "dict[str, Likeness]") -> Verdict:
        settings = self._settings
        for check in checks:
            if likeness[check.text].deny >= settings.deny_threshold:
                return _refusal("topic_denied", "A message is about a denied topic.", check)
        if not settings.allow:
            return None
        judged = [
            check
            for check in checks
            if check.kind != "deny_only" and likeness[check.text].small_talk < _SMALL_TALK_LIKENESS
        ]
        off_topic = [check for check in judged if likeness[check.text].allow < settings.allow_threshold]
        has_topic = len(off_topic) < len(judged)
        for check in off_topic:
            if check.kind == "request" or not has_topic:
                return _refusal("off_topic", "A message is outside the allowed topics.", check)
        return None


def _refusal(error: str, message: str, check: _Check) -> ImmediateResponse:
    return error_response(422, error, message=message, message_index=check.message_index)


def _load(settings: Settings) -> "Topics":
    from .topics import Topics

    return Topics(settings.model, settings.allow, settings.deny)


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    settings = read_settings(params)
    loading = Loading(partial(_load, settings))
    loading.wait(_FACTORY_WAIT_SECONDS)
    if isinstance(loading.error, BadModelError):
        loading.stop()
        raise loading.error
    return TopicGuard(settings, loading)
