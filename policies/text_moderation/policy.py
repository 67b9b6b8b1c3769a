"""Refuses chat requests that hold offensive text. One model call judges a whole batch."""

import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import orjson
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

from .chat import UnreadableError, read_texts
from .settings import Settings, read_settings

# The factory imports the model, but a missing package should show at the start.
if importlib.util.find_spec("profanity_check") is None:
    raise ModuleNotFoundError("No module named 'profanity_check'", name="profanity_check")

Call = tuple[ExecutionContext, RequestContext, dict[str, Any]]
Verdict = ImmediateResponse | None

# The engine decodes gzip and br, spelled exactly so. Other codings reach us raw.
_READABLE_CODINGS: tuple[list[str], ...] = ([], ["gzip"], ["br"], ["identity"], [""])
_MAX_MESSAGES = 10_000


class TextModeration(RequestPolicy):
    def __init__(self, settings: Settings, score: Callable[[list[str]], list[float]]) -> None:
        self._settings = settings
        self._score = score

    def mode(self) -> ProcessingMode:
        return ProcessingMode(request_body_mode=BodyProcessingMode.BUFFER)

    def on_request_body(
        self, execution_ctx: ExecutionContext, ctx: RequestContext, params: dict[str, Any]
    ) -> Verdict:
        [verdict] = self.on_request_body_batch([(execution_ctx, ctx, params)])
        if isinstance(verdict, Exception):
            raise verdict
        return verdict

    def on_request_body_batch(self, calls: Sequence[Call]) -> list[Verdict | Exception]:
        verdicts: list[Verdict | Exception] = [None] * len(calls)
        texts: list[str] = []
        origins: list[tuple[int, int]] = []  # the call and the message of each text
        for call, (_, ctx, _) in enumerate(calls):
            try:
                found = self._read(ctx)
            except Exception as error:
                verdicts[call] = error
                continue
            if isinstance(found, ImmediateResponse):
                verdicts[call] = found
                continue
            for message, text in enumerate(found):
                if text:
                    texts.append(text)
                    origins.append((call, message))
        scores = self._score(texts) if texts else []
        for (call, message), score in zip(origins, scores, strict=True):
            if score >= self._settings.threshold and verdicts[call] is None:
                verdicts[call] = _refusal(
                    422, "content_refused", "A message was judged offensive.", message_index=message
                )
        return verdicts

    def _read(self, ctx: RequestContext) -> list[str] | ImmediateResponse:
        body = ctx.body.content if ctx.body else None
        if not body:
            return []
        if ctx.headers.get("content-encoding") not in _READABLE_CODINGS:
            return _refusal(415, "unsupported_encoding", "Use the content encoding gzip, br or none.")
        try:
            texts = read_texts(body)
        except UnreadableError as error:
            return _refusal(400, "invalid_body", str(error))
        most = self._settings.max_characters
        if len(texts) > _MAX_MESSAGES or sum(map(len, texts)) > most:
            return _refusal(
                413, "too_much_text", f"The limit is {most} characters in {_MAX_MESSAGES} messages."
            )
        return texts


def _refusal(status: int, error: str, message: str, **details: int) -> ImmediateResponse:
    body = orjson.dumps({"error": error, "message": message, **details})
    return ImmediateResponse(status, {"content-type": "application/json"}, body)


def get_policy(metadata: PolicyMetadata, params: dict[str, Any]) -> Policy:
    settings = read_settings(params)
    # Imported here, so that a process with no such route never holds the model.
    from profanity_check import predict_prob

    return TextModeration(settings, lambda texts: predict_prob(texts).tolist())
