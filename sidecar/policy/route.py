"""Takes each of one route's exchanges through a policy's hooks, from its first call to its end hook.

An exchange ends in exactly one of these ways, and `_end` runs once for each:

    finished    its last hook returns, or its stream's last chunk is through
    refused     a hook raises Refuse
    failed      a hook raises anything else, or outlasts its call
    from outside: the front says how it ended, or it expires, or the route closes

The gateway's metadata holds the handle of its state while it is open, and "" once it has ended. A handle
that the table does not know means that the state was lost, as in a restart. The exchange then fails closed.
"""

import asyncio
import hashlib
import inspect
import json
import logging
import re
import traceback
from typing import Any

from apip_sdk_core.policy import v1alpha2 as sdk

from . import batching, validators
from .events import Events
from .exchanges import TABLE, Exchange
from .host import STATE_PREFIX, Hold, How, has_open_state
from .llm.dialects import Caller
from .llm.usage import Tally, Usage, unanswered
from .messages import Request, Response
from .outcome import Outcome
from .refusals import Refuse
from .streams import Stream

# An exchange meets them in this order.
HOOKS = ("request", "request_body", "response", "response_body", "stream", "end")
# OpenAI's client hangs up at this event, so the gateway may never see the backend end the stream.
_DONE = re.compile(rb"(?:\A|[\r\n])data: ?\[DONE\]\s+\Z")
# That event, with its line breaks, is shorter than this.
_DONE_BYTES = 32
# A logged stack shows this many of the innermost frames. Chosen by hand.
_SHOWN_FRAMES = 8
_HOLD = Hold()
# WSO2's engine crashes if a chunk's reply has no action, so "unchanged" is never None.
_UNCHANGED = sdk.ForwardResponseChunk()


class StateLost(Exception):
    def __str__(self) -> str:
        return "the exchange's state is gone: an earlier hook failed, it expired, or the process restarted"


class Route:
    def __init__(self, kind: Any, hooks: frozenset[str], params: dict[str, Any]) -> None:
        self.kind, self._hooks = kind, hooks
        self.loop: asyncio.AbstractEventLoop | None = None  # on which an async policy's hooks run
        self._log = logging.getLogger(kind.__module__)
        self._outlasts_hooks = bool(hooks & {"stream", "end"})
        self.keeps_state = self._outlasts_hooks or len(hooks) > 1
        self._asks_for_plain = kind.asks_for_plain_responses and bool(
            hooks & {"response_body", "stream", "end"}
        )
        self._checks_responses = bool(hooks & {"response_body", "stream"})
        self.opens_exchanges = self._outlasts_hooks or self._checks_responses
        self._last_hook = max(hooks, key=HOOKS.index)
        self._is_plain = getattr(kind.params, "errors", None) == "plain"
        # The key differs between attachments on one route, but is the same in every process that hosts one.
        identity = json.dumps([kind.__module__, kind.__name__, params], sort_keys=True, default=repr)
        self._key = STATE_PREFIX + hashlib.sha256(identity.encode()).hexdigest()[:12]
        self._ending_key = self._key + "-ending"

    async def request(self, execution: Any, context: Any, facts: Any) -> Any:
        request = Request(context, facts, execution)
        if self._asks_for_plain:
            request.headers["accept-encoding"] = "identity"
        if self._checks_responses:
            validators.ask_for_whole_text(request)
        return await self._run("request", request, sdk.UpstreamRequestHeaderModifications)

    async def request_body(self, execution: Any, context: Any, facts: Any) -> Any:
        request = Request(context, facts, execution)
        return await self._run("request_body", request, sdk.UpstreamRequestModifications)

    async def response(self, execution: Any, context: Any, facts: Any) -> Any:
        response = Response(context, facts, execution)
        if (
            "stream" in self._hooks
            and validators.may_stream(response)
            and (self.kind.reads_media or not validators.is_media_type(response.content_type))
        ):
            validators.drop_validators(response)
        return await self._run("response", response, sdk.DownstreamResponseHeaderModifications)

    async def response_body(self, execution: Any, context: Any, facts: Any) -> Any:
        response = Response(context, facts, execution)
        return await self._run("response_body", response, sdk.DownstreamResponseModifications)

    async def _run(self, hook: str, message: Any, action_type: type) -> Any:
        metadata = message.context.shared.metadata if self.keeps_state else {}
        exchange = self._find(metadata, hook)
        if exchange is None:
            return None
        try:
            if "end" in self._hooks and hook == "request":
                exchange.usage_if_left = unanswered(
                    message.method, message.target, message.headers.all("content-length")
                )
            elif "end" in self._hooks and isinstance(message, Response):
                self._tally(exchange, message, message.raw_body if hook == "response_body" else None, True)
            if self._checks_responses and isinstance(message, Response):
                validators.refuse_sliced_text(message)
            if hook in self._hooks:
                exchange.has_begun = True
                # It is looked up on the class, since `self.request = request` is a natural thing to write.
                returned = getattr(type(exchange.policy), hook)(exchange.policy, message)
                if returned is not None and inspect.isawaitable(returned):
                    returned = await returned
                if returned is not None:
                    self.reject_result(hook, returned)
            elif hook == "response_body" and "stream" in self._hooks:
                await self._stream_whole(exchange, message)
            if message._has_new_body():
                validators.drop_validators(message)
            action = message._action(action_type)
        except Refuse as refusal:
            exchange.status = refusal.status
            await self._finish(exchange, "refused", metadata)
            return self.answer(refusal, message.context)
        except BaseException:
            await self._finish(exchange, "failed", metadata)
            raise
        if hook in ("response_body", self._last_hook):
            await self._finish(exchange, "finished", metadata)
        elif exchange.handle or self._outlasts_hooks or (self.keeps_state and vars(exchange.policy)):
            await self._keep(exchange, metadata, message)
        return action

    async def _stream_whole(self, exchange: Exchange, response: Response) -> None:
        stream = exchange.stream = self._open_stream(exchange, response, True)
        await stream.feed(body := response.body, True)
        if (output := stream.take_output()) != body:
            response.body = output or stream.filler()

    def _open_stream(self, exchange: Exchange, response: Response, can_hold: bool) -> Stream:
        hook = type(exchange.policy).stream
        return Stream(lambda events: hook(exchange.policy, events), Events(response, can_hold))

    async def chunk(self, execution: Any, context: Any, chunk: sdk.StreamBody, facts: Any) -> Any:
        metadata, data, is_last = context.shared.metadata, chunk.chunk, chunk.end_of_stream
        if ending := metadata.get(self._ending_key):
            metadata[self._ending_key] = ""
            return sdk.TerminateResponseChunk(bytes.fromhex(ending))
        exchange, stream, response = None, None, Response(context, facts, execution)
        try:
            exchange = self._find(metadata, "stream")
            if exchange is None:
                return _UNCHANGED
            if "end" in self._hooks:
                self._tally(exchange, response, data, is_last)
            if "stream" in self._hooks:
                can_hold = not isinstance(facts, dict)
                stream = exchange.stream = exchange.stream or self._open_stream(exchange, response, can_hold)
                await stream.feed(data, is_last)
        except BaseException as error:
            return await self._break_off(exchange, response, error, is_last)
        output = data if stream is None else stream.take_output()
        is_done = "end" in self._hooks and _DONE.search(output[-_DONE_BYTES:]) is not None
        if is_last or (is_done if stream is None else stream.has_returned):
            await self._finish(exchange, "finished", metadata)
        else:
            if is_done:  # The generator stays, in case more comes after all.
                await self._tell_end(exchange, "finished")
            await self._keep(exchange, metadata, response)
        if stream is None:
            return _UNCHANGED
        if stream.has_returned and not is_last:
            if output and has_open_state(metadata):
                return self._end_after(output, stream.filler(), metadata)
            return sdk.TerminateResponseChunk(output or stream.filler())
        if output == data:
            return _UNCHANGED
        if not output and stream.events.can_hold:
            return _HOLD
        return sdk.ForwardResponseChunk(output or stream.filler())

    async def _break_off(
        self, exchange: Exchange | None, response: Response, error: BaseException, is_last: bool
    ) -> Any:
        """Ends a stream with an error event, after whatever the policy had yielded."""
        refusal = error if isinstance(error, Refuse) else Refuse(500, code="policy_error")
        if refusal is not error and not isinstance(error, asyncio.CancelledError):
            self._report("stream", error)
        stream: Stream | None = exchange.stream if exchange else None
        events = stream.events if stream else Events(response, False)
        if exchange is not None:
            await self._finish(exchange, "refused" if refusal is error else "failed", response.metadata)
        framing = events.framing or ("sse" if "event-stream" in response.content_type else None)
        output = stream.take_output() if stream else b""
        if self._is_plain:
            last = refusal.plain_event(framing)
        else:
            after_item = stream is not None and stream.after_item
            last = Caller.of(response.context).end_stream(refusal, framing, events.in_array, after_item)
        last = last or b"\n"
        if not (output and has_open_state(response.metadata)):
            return sdk.TerminateResponseChunk(output + last)
        if is_last:
            return sdk.ForwardResponseChunk(output + last)
        return self._end_after(output, last, response.metadata)

    def _end_after(self, output: bytes, ending: bytes, metadata: dict[str, Any]) -> Any:
        """A chunk that ends a stream skips later policies. So they get the output now, and it ends next."""
        metadata[self._ending_key] = ending.hex()
        return sdk.ForwardResponseChunk(output)

    def answer(self, refusal: Refuse, context: Any) -> sdk.ImmediateResponse:
        if not self._is_plain:
            return Caller.of(context).refusal(refusal)
        headers = {"content-type": "application/json"} | refusal.headers
        return sdk.ImmediateResponse(refusal.status, headers, refusal.plain_body())

    def reject_result(self, hook: str, returned: object) -> None:
        """Ignoring it would let a request pass that its author meant to refuse."""
        if isinstance(returned, Refuse):
            raise returned
        kind = type(returned).__name__
        raise TypeError(
            f"{hook} returned {kind}; a hook returns nothing: it changes its argument, or raises Refuse"
        )

    def _tally(self, exchange: Exchange, response: Response, data: bytes | None, is_last: bool) -> None:
        if exchange.tally is None:
            exchange.status, exchange.tally = response.status, Tally(response.context)
        if data is not None:
            exchange.tally.feed(data, is_last)

    def _find(self, metadata: dict[str, Any], hook: str) -> Exchange | None:
        """The exchange's state, made busy. It is None if the exchange has ended, as an unenforced one can.

        A policy may be attached twice with the same params. The second attachment finds that the first has
        just run this hook, and takes the next key. Any other stranger's entry is from before a reload.
        """
        key, inherited, has_ended, is_lost = self._key, None, False, False
        while (handle := metadata.get(key)) is not None:
            found = TABLE.get(handle)
            if found is None:
                has_ended, is_lost = has_ended or not handle, is_lost or bool(handle)
            elif found.owner is self:
                inherited = found
                break
            elif hook == "stream" or found.hook != hook:
                inherited = inherited or found
            key += "'"
        if is_lost if inherited is None else not TABLE.claim(inherited):
            raise StateLost
        if inherited is None and has_ended:
            return None
        exchange = inherited or Exchange(self.kind(), self)
        exchange.key, exchange.hook = exchange.key or key, hook
        return exchange

    async def _keep(self, exchange: Exchange, metadata: dict[str, Any], message: Any) -> None:
        # The gateway drops a late reply, and so would never learn of a new handle.
        is_new = not exchange.handle
        try:
            ending = "failed" if is_new and message.is_cancelled() else TABLE.keep(exchange)
        except RuntimeError:
            await self._finish(exchange, "failed", metadata)
            raise
        if ending:
            await self._finish(exchange, ending, metadata)
        elif is_new:
            metadata[exchange.key] = exchange.handle

    async def _finish(self, exchange: Exchange, how: How, metadata: dict[str, Any]) -> None:
        if exchange.handle or "end" in self._hooks:
            metadata[exchange.key] = ""
            TABLE.remove(exchange)
        if self._outlasts_hooks:
            await self._end(exchange, exchange.ending or how)

    async def end(self, metadata: dict[str, Any], how: How) -> None:
        """The front says that the exchange is over."""
        key = self._key
        while (handle := metadata.get(key)) is not None:
            if (exchange := TABLE.get(handle)) and TABLE.end(exchange, how):
                await self._end(exchange, how)
            key += "'"

    def end_later(self, exchange: Exchange, how: How) -> None:
        if self.loop is None:
            batching.run(self._end(exchange, how))
        elif not self.loop.is_closed():
            asyncio.run_coroutine_threadsafe(self._end(exchange, how), self.loop)

    async def close(self) -> None:
        for exchange in TABLE.end_all(self):
            await self._end(exchange, "abandoned")
        if inspect.isawaitable(closing := self.kind.teardown()):
            await closing

    async def _end(self, exchange: Exchange, how: How) -> None:
        """The client has its answer, so a failure here is only logged."""
        try:
            if exchange.stream is not None:
                await exchange.stream.close()
        except Exception as error:
            self._report("stream", error)
        await self._tell_end(exchange, how)

    async def _tell_end(self, exchange: Exchange, how: How) -> None:
        # An exchange that another policy refused before `request_body` has nothing on `self` to end.
        is_unseen = "request_body" in self._hooks and not exchange.has_begun and exchange.status is None
        if "end" not in self._hooks or exchange.was_told or is_unseen:
            return
        exchange.was_told = True
        try:
            usage, model = exchange.tally.result() if exchange.tally else (Usage(), None)
            if exchange.tally is None and how == "abandoned":
                usage = exchange.usage_if_left or usage
            ended = type(exchange.policy).end(exchange.policy, Outcome(how, exchange.status, usage, model))
            if inspect.isawaitable(ended):
                await ended
        except Exception as error:
            self._report("end", error)

    def _report(self, hook: str, error: BaseException) -> None:
        """An exception's text may quote a body, so it is logged only at the level debug."""
        stack = "".join(traceback.format_tb(error.__traceback__, -_SHOWN_FRAMES))
        self._log.error("%s.%s raised %s\n%s", self.kind.__name__, hook, type(error).__name__, stack)
        self._log.debug("its text: %s", error)
