"""The base class of policies that judge the text of LLM requests and responses."""

from collections.abc import AsyncIterator, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeVar

from .base import Policy
from .events import Event, Events
from .llm.body import Body, Message
from .messages import Request, Response
from .params import param
from .refusals import Errors, Refuse
from .texts import StreamTexts, end_of, latest_turn, overlapping, response_texts

Roles = list[Literal["system", "user", "assistant", "tool"]]
# Each message is a row for a model, so many tiny messages need a bound besides max_characters.
_MAX_MESSAGES = 10_000


@dataclass(kw_only=True)
class GuardParams:
    """The params of every guard. A subclass may add its own, or declare one again with another default."""

    roles: Roles = param(
        ["system", "user", "assistant", "tool"], "Whose text in a request is checked.", minItems=1
    )
    turns: Literal["all", "latest"] = param(
        "all", "Whether a chat's whole history is checked, or only its latest turn and its system prompt."
    )
    responses: Literal["skip", "buffer", "stream"] = param(
        "skip", "Whether responses are not checked, held until they are whole, or checked as they stream."
    )
    max_characters: int = param(
        1_000_000,
        "The most text in one request. It bounds how long a request can hold up its batch.",
        minimum=1,
    )
    errors: Errors = param("plain", "Whether a refusal is plain JSON, or in the format of the caller's API.")


P = TypeVar("P", bound=GuardParams)


class Guard(Policy[P]):
    """A policy that supplies only `batch`, a class method from texts to verdicts.

        @dataclass
        class Params(GuardParams):
            words: list[str] = param(description="Words to refuse, in lower case.")

        class Keywords(Guard[Params]):
            @classmethod
            def batch(cls, texts: list[str]) -> list[bool]:
                return [any(word in text.lower() for word in cls.params.words) for text in texts]

    A verdict that is true refuses with 422, and one that is a string is also the reason that the client
    sees. A sync `batch` gets the texts of all waiting requests at once. An async one may call a service.

    Each text is a message, or one of the overlapping windows of a long one. In a stream it is the new words
    with those before them, and the client gets no word before it has passed.
    """

    # The most characters in a text. A quarter of it overlaps, so a phrase of that length is never cut. The
    # default is about 250 tokens of English, half of what BERT and its kin can read.
    window: ClassVar[int] = 1000
    reads_media = False
    request_reason: ClassVar[str] = "A message was refused."
    response_reason: ClassVar[str] = "The response was refused."

    def __init_subclass__(cls) -> None:
        """Only a route's own subclass has params. This is not in `setup`, which is the author's to define."""
        super().__init_subclass__()
        if (params := vars(cls).get("params")) is None:
            return
        if not hasattr(cls, "batch") or not isinstance(params, GuardParams):
            raise TypeError(
                f"{cls.__name__} needs a class method `batch`, and params that extend GuardParams"
            )
        if params.responses != "stream":
            cls.skip("stream")
        if params.responses == "skip":
            cls.skip("response_body")

    def windows(self, parts: Sequence[str]) -> Iterable[Hashable]:
        """Cuts a whole message, given as its parts, into the items that `batch` gets."""
        return overlapping("\n".join(parts), self.window)

    def stream_windows(self, tail: Any, text: str, is_last: bool) -> tuple[Iterable[Hashable], Any]:
        """Returns the items that `text` adds to a streamed text, and the `tail` to pass with its next part.

        `tail` is None at first, and its size must have a bound.
        """
        joined = (tail or "") + text
        return overlapping(joined, self.window) if text else (), end_of(joined, self.window)

    def units(self, events: Events) -> AsyncIterator[Event]:
        """The events to check and pass on. For a costly `batch`, return `events.sentences()`."""
        return events.words()

    async def check_messages(self, messages: list[Message], body: Body) -> None:
        """Judges the messages of the chosen roles. Override it for a rule that weighs them together."""
        texts = [[piece.plain for piece in each.pieces if piece.form != "number"] for each in messages]
        most = self.params.max_characters
        if len(texts) > _MAX_MESSAGES or sum(len(part) for parts in texts for part in parts) > most:
            limit = f"The limit is {most} characters in {_MAX_MESSAGES} messages."
            raise Refuse(413, limit, code="too_much_text")
        first_seen: dict[Hashable, Message] = {}
        for message, parts in zip(messages, texts, strict=True):
            for item in self.windows(parts):
                first_seen.setdefault(item, message)
        for message, verdict in zip(first_seen.values(), await self.batched(list(first_seen)), strict=True):
            if verdict:
                raise self.refusal(message, "content_refused", _reason(verdict, self.request_reason))

    @staticmethod
    def refusal(message: Message, code: str, reason: str) -> Refuse:
        """The 422 for a message, with its place in the body's list, which is null if it is outside one."""
        path = message.pieces[0].path
        is_listed = message.pieces[0].message and len(path) > 1 and isinstance(path[1], int)
        return Refuse(422, reason, code=code, details={"message_index": path[1] if is_listed else None})

    async def request_body(self, request: Request) -> None:
        # An unknown role is always checked, or a made-up one would hide text.
        roles = {*self.params.roles, "unknown"}
        body = request.llm
        messages = latest_turn(body) if self.params.turns == "latest" else body.messages()
        await self.check_messages([each for each in messages if each.role in roles], body)

    async def response_body(self, response: Response) -> None:
        texts = response_texts(response.body, response.content_type)
        await self._check_response([item for parts in texts for item in self.windows(parts)])

    async def stream(self, events: Events) -> AsyncIterator[Event]:
        texts = StreamTexts(self.stream_windows)
        unchecked: list[Event] = []
        async for event in self.units(events):
            unchecked.append(event)
            # The events that came together share one call of `batch`.
            if events.is_drained and not events.has_ended:
                await self._check_response(texts.read(unchecked))
                for checked in unchecked:
                    yield checked
                unchecked.clear()
        await self._check_response(texts.read(unchecked) + texts.end())
        for event in unchecked:
            yield event

    async def _check_response(self, items: list[Hashable]) -> None:
        for verdict in await self.batched(list(dict.fromkeys(items))):
            if verdict:
                raise Refuse(422, _reason(verdict, self.response_reason), code="response_refused")


def _reason(verdict: object, default: str) -> str:
    return verdict if isinstance(verdict, str) else default
