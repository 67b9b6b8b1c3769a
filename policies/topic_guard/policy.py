"""Allows or refuses a prompt by its likeness to example phrases. One pass of the model judges a whole batch.

`passages` cuts the prompt up, `topics` measures each passage, and `_decide` here holds the rules.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

from sidecar.policy import Guard, GuardParams, Refuse, Request, param
from sidecar.policy.guard import Roles
from sidecar.policy.llm.body import Body, Message
from sidecar.policy.models import Loading, ModelName, require_runtime
from sidecar.policy.texts import latest_turn

from .passages import passages, spans

if TYPE_CHECKING:
    from .topics import Likeness, Topics

require_runtime()

# A passage this like a phrase of small talk is one. Chosen on the tuning set.
_SMALL_TALK_LIKENESS = 0.6

# These limits bound the time that a route takes to get ready.
_Example = Annotated[str, {"maxLength": 500, "pattern": r"[^ \t\r\n]"}]
_Examples = Annotated[list[_Example], {"minItems": 1, "maxItems": 256}]
_Similarity = Annotated[float, {"exclusiveMinimum": 0, "maximum": 1}]


@dataclass
class Params(GuardParams):
    allow: _Examples = param([], "Example prompts. Whatever a prompt asks for must be like one of them.")
    deny: _Examples = param([], "Example prompts. No passage of a prompt may be like one of them.")
    # Both defaults were chosen on the tuning set, for the default model.
    allow_threshold: _Similarity = param(
        0.22, "A passage with this cosine similarity to an allowed example, or more, is on topic."
    )
    deny_threshold: _Similarity = param(
        0.35, "A passage with this cosine similarity to a denied example, or more, is refused."
    )
    roles: Roles = param(["user"], "Whose text is judged.", minItems=1)
    model: ModelName = param(
        "Xenova/all-MiniLM-L6-v2",
        "A sentence-embedding model, as OWNER/NAME on the Hugging Face Hub or as a folder's absolute path.",
    )
    max_tokens: int = param(
        8192,
        "The most tokens that the model reads for one request. "
        "It bounds how long a request holds up its batch.",
        minimum=1,
    )
    # These two are not offered, since the rules are about prompts, and max_tokens is the limit.
    responses: Literal["skip"] = field(default="skip", init=False)
    max_characters: int = field(default=0, init=False)

    schema: ClassVar[dict[str, Any]] = {"anyOf": [{"required": ["allow"]}, {"required": ["deny"]}]}

    def __post_init__(self) -> None:
        if not self.allow and not self.deny:
            raise ValueError("allow or deny is required")


class _Check(NamedTuple):
    """One passage of a message. A `request` must be on topic, and `background` needs a passage that is."""

    text: str
    kind: Literal["request", "background", "deny_only"]
    message: Message


class TopicGuard(Guard[Params]):
    loading: "Loading[Topics]"

    @classmethod
    def setup(cls) -> None:
        cls.loading = Loading("topic model", lambda: _load(cls.params))

    @classmethod
    def teardown(cls) -> None:
        cls.loading.stop()

    @classmethod
    def batch(cls, rows: Sequence[list[int]]) -> "list[Likeness]":
        return cls.loading.get().measure(rows)

    async def request_body(self, request: Request) -> None:
        self.loading.get()  # Until it is ready every request gets 503, even one with nothing to judge.
        await super().request_body(request)

    async def check_messages(self, messages: list[Message], body: Body) -> None:
        checks: list[_Check] = []
        rows: dict[str, list[int]] = {}
        tokenize, tokens, most = self.loading.get().tokenize, 0, self.params.max_tokens
        for message in messages:
            for check in self._checks(message, body.is_known):
                checks.append(check)
                if check.text in rows:
                    tokens += 1  # The model reads a repeat only once, but repeats need a bound too.
                else:
                    rows[check.text] = tokenize(check.text)
                    tokens += len(rows[check.text])
                if tokens > most:
                    raise Refuse(413, f"The limit is {most} tokens.", code="too_much_text")
        likeness = dict(zip(rows, await self.batched(list(rows.values())), strict=True))
        # The earlier turns were on topic when they were the latest, so "Tuesday" may answer one of them.
        has_past = self.params.turns == "latest" and len(latest_turn(body)) < len(body.messages())
        self._decide(checks, likeness, has_past)

    def _checks(self, message: Message, is_known_api: bool) -> Iterator[_Check]:
        # Settings such as `stop` or `metadata` stand outside the messages, and have no topic to keep to.
        is_prompt = not is_known_api or message.pieces[0].message != 0
        if not is_prompt and not self.params.deny:
            return
        # A key of one word is a field's name, while a longer one could carry a prompt.
        text = "\n".join(p.plain for p in message.pieces if p.form != "key" or not p.text.isalpha())
        for passage in passages(text):
            if not is_prompt:
                yield _Check(passage.text, "deny_only", message)
            else:
                yield _Check(passage.text, "background" if passage.is_background else "request", message)
        if self.params.deny:
            yield from (_Check(span, "deny_only", message) for span in spans(text))

    def _decide(self, checks: list[_Check], likeness: "dict[str, Likeness]", has_past: bool) -> None:
        for check in checks:
            if likeness[check.text].deny >= self.params.deny_threshold:
                raise self.refusal(check.message, "topic_denied", "A message is about a denied topic.")
        if not self.params.allow:
            return
        judged = [
            check
            for check in checks
            if check.kind != "deny_only" and likeness[check.text].small_talk < _SMALL_TALK_LIKENESS
        ]
        off_topic = [check for check in judged if likeness[check.text].allow < self.params.allow_threshold]
        has_topic = has_past or len(off_topic) < len(judged)
        for check in off_topic:
            if check.kind == "request" or not has_topic:
                raise self.refusal(check.message, "off_topic", "A message is outside the allowed topics.")


def _load(params: Params) -> "Topics":
    from .topics import Topics

    return Topics(params.model, params.allow, params.deny)
