"""One Process RPC, which is one HTTP exchange. It feeds the state machine, and carries out its commands.

It fails closed. A stream that ends with OK lets the rest of its exchange pass unchecked, so it does that only
when nothing is left to check. Every other end is an immediate response, which Envoy obeys even with
`failure_mode_allow`; if the response has already begun, Envoy resets it.

While a message waits for a hook, receiving is paused. So messages never overlap, and Envoy is held back by
flow control. Everything here runs on the loop.
"""

import asyncio
import itertools
import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.calls.call import Call
from sidecar.chain.traversal import HookInput
from sidecar.envoy.codec import CODECS, HookRequest, HookResult
from sidecar.envoy.exchange import EnvoyExchange
from sidecar.envoy.generated.ext_proc_pb2 import ProcessingResponse
from sidecar.envoy.opening import Opening
from sidecar.envoy.refusal import MISCONFIGURED, Refusal, unavailable
from sidecar.envoy.replies import immediate_reply
from sidecar.envoy.resources import Resources
from sidecar.envoy.routes import Link, Route
from sidecar.envoy.states import Answered, Code, Keep, Release, SideName, Step, Turn, Unobserved
from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.lanes.work import Failure
from sidecar.phases import END, Phase
from sidecar.policy.host import How, has_open_state
from sidecar.telemetry.observers import CallIds
from sidecar.transport.interface import MAX_UNSENT_BYTES, ResponseStream, Status

log = logging.getLogger(__name__)

_GONE = Failure("cancelled", "Envoy ended the request")
_STOPPED = Failure("unavailable", "the sidecar stopped before the call finished")
# What a call is taken to hold besides its bodies: about the size of the engine's header call.
_HEAD_BYTES = 1024
# A body that comes from a file looks this often whether Envoy has caught up. Chosen by hand.
_DRAIN_POLL_SECONDS = 0.02

# An id may come again while the upstream tier still runs a call of the exchange that had it before.
_call_numbers = itertools.count(1)


class _Holder(NamedTuple):
    """Stands for one side's body in a `Room`."""

    stream: "ProcessStream"
    side: SideName

    def evict(self) -> None:
        self.stream.evict(self.side)


class _EndCaller(NamedTuple):
    """The `Caller` of an end hook. The client has its answer, so the outcome changes nothing."""

    on_over: Callable[[], None]

    def send_result(self, call: Call, result: HookResult) -> None:
        self.on_over()

    def send_failure(self, call: Call, failure: Failure) -> None:
        self.on_over()


class ProcessStream:
    """To the transport it is an `RpcHandler`, and to the core a `Caller`."""

    def __init__(
        self, resources: Resources, responses: ResponseStream, on_gone: Callable[["ProcessStream"], None]
    ) -> None:
        self._resources, self._responses, self._on_gone = resources, responses, on_gone
        self._exchange: EnvoyExchange | None = None  # It is made from the first message.
        self._route: Route | None = None
        self._request_id = ""
        self._step: Step | None = None  # the handling of one message, suspended at a command
        self._call: Call | None = None
        self._end_calls: int | None = None  # how many end hooks are running, once they have been called
        self._uses_room = self.ended = False

    def receive(self, message: bytes) -> None:
        self._responses.pause_receiving()
        self._advance(None, message)

    def half_close(self) -> None:
        self.closed()

    def closed(self) -> None:
        if not self.ended:
            self._end_for_want_of_messages()

    def stop(self) -> None:
        """For a stream that is still open when the sidecar's grace is over."""
        self._answer(unavailable().as_response(), "abandoned", _STOPPED, Status.UNAVAILABLE)

    def evict(self, side: SideName) -> None:
        if (exchange := self._exchange) is not None and not self.ended:
            try:
                for command in (exchange.request if side == "request" else exchange.response).on_evicted():
                    self._account(command)
            except Refusal as refusal:
                self._refuse(refusal)

    def _begin(self, message: bytes) -> Step:
        resources, opening = self._resources, Opening(message, self._responses.metadata)
        self._exchange = EnvoyExchange(opening, resources.max_body_bytes)
        if opening.is_request:
            self._route = resources.routes.find(
                opening.authority, opening.path, opening.method, opening.named_route, opening.suggested_route
            )
        if self._route is not None:
            self._route.hold()
            self._request_id = resources.request_ids.claim(opening.wanted_id)
        return self._exchange.begin(self._route, self._request_id)

    def _advance(self, sent: Any, message: bytes | None = None, error: BaseException | None = None) -> None:
        """Runs the machine until it waits for a hook, a thread, its next turn or Envoy."""
        if self.ended:
            return
        try:
            if message is not None:
                self._step = self._exchange.on_message(message) if self._exchange else self._begin(message)
            step, exchange = self._step, self._exchange
            assert step is not None and exchange is not None
            while not self.ended:
                try:
                    command = step.send(sent) if error is None else step.throw(error)
                except StopIteration:
                    self._after_a_message(exchange)
                    return
                sent = error = None
                if isinstance(command, tuple):
                    if self._call_hook(exchange, *command):
                        return
                elif isinstance(command, ProcessingResponse):
                    self._responses.send(exchange.encode(command))
                elif isinstance(command, Code):
                    work = self._resources.coding_threads.run(
                        self._route, command.work, lambda: not self.ended
                    )
                    asyncio.create_task(work).add_done_callback(self._thread_done)
                    return
                elif isinstance(command, Turn):
                    asyncio.get_running_loop().call_soon(self._take_turn, command)
                    return
                else:
                    self._account(command)
        except Answered as answered:
            self._answer(answered.answer, "refused")
        except Refusal as refusal:
            self._refuse(refusal)
        except Exception:
            log.exception("refusing a request after an error of ours, or a message that does not parse")
            self._refuse(Refusal(500, "policy_error", "The request could not be checked."), "failed")

    def _take_turn(self, turn: Turn) -> None:
        if turn.drains and not self.ended and self._responses.unsent > MAX_UNSENT_BYTES:
            asyncio.get_running_loop().call_later(_DRAIN_POLL_SECONDS, self._take_turn, turn)
        else:
            self._advance(None)

    def _account(self, command: object) -> None:
        resources, route = self._resources, self._route
        assert route is not None
        if isinstance(command, Keep):
            self._uses_room = True
            room = {"envoy": resources.envoys_room, "file": resources.file_room}.get(
                command.by, resources.room
            )
            room.hold(_Holder(self, command.side), (command.by == "observers", route.name), command.size)
        elif isinstance(command, Release):
            self._release(command.side)
        else:
            assert isinstance(command, Unobserved)
            side, why = command.side, command.why
            for link in (route.chain.request if side == "request" else route.chain.response).body_links:
                policy = link.instance.policy
                resources.scheduler.answers.apply_on_error(policy, Failure("execution_error", why))
                fields = {"fields": {"policy": policy.name, "http_request_id": self._request_id}}
                log.warning("not enforced: it would refuse a %s's body, since %s", side, why, extra=fields)

    def _release(self, side: SideName) -> None:
        holder = _Holder(self, side)
        self._resources.room.release(holder)
        self._resources.envoys_room.release(holder)

    def _after_a_message(self, exchange: EnvoyExchange) -> None:
        self._step, state = None, exchange.response.state
        if state != "headers" and exchange.opening.is_request:
            self._resources.has_seen_a_response = True
        if exchange.is_over:
            self._end("finished", _GONE, Status.OK)
            return
        if state == "terminated":  # In STREAMED mode the rest of the body may take long to be dropped.
            self._call_end_hooks("refused")
        self._responses.resume_receiving()

    def _thread_done(self, future: "asyncio.Future[Any]") -> None:
        if future.cancelled():  # The loop is closing.
            return
        error = future.exception()
        if not self.ended:
            self._advance(None if error else future.result(), error=error)

    def _call_ids(self, exchange: EnvoyExchange) -> tuple[str, str, str, str, str]:
        assert self._route is not None
        http_id, (trace_id, span_id) = self._request_id, exchange.opening.trace
        return f"{http_id}#{next(_call_numbers)}", http_id, self._route.name, trace_id, span_id

    def _call_hook(self, exchange: EnvoyExchange, link: Link, phase: Phase, chunk: HookInput) -> bool:
        """False if the exchange is to go on without the call."""
        instance, scheduler, traversal = link.instance, self._resources.scheduler, exchange.traversal
        takes_facts = link.takes_facts
        if takes_facts and phase.context is None:
            return False  # Such a policy holds chunks back itself.
        assert traversal is not None
        http, ids = traversal.exchange, self._call_ids(exchange)
        if phase.context is None:
            assert isinstance(chunk, bytes)
            request, size = HookRequest(ids, None, chunk, None, traversal), len(chunk)
        else:
            shared = exchange.contexts.shared(link)
            request = HookRequest(ids, exchange.contexts.build(phase, shared), chunk, shared, traversal)
            if takes_facts:
                request.facts = exchange.facts(phase)
            size = len(http.request.body or b"") + len(http.response.body or b"")
            size += len(chunk.chunk) if isinstance(chunk, sdk.StreamBody) else 0
        try:
            hook = instance.hooks.get(phase.name) or instance.hook_for(phase)
            self._call = scheduler.accept(
                self, CODECS[phase.name], request, _HEAD_BYTES + size, hook, math.inf
            )
        except CallError as error:
            scheduler.answers.refused(error, CallIds(*ids), instance.policy, phase, {"decision": "error"})
            if refusal := self._refusal_for(instance.policy, phase, Failure(error.error_type, str(error))):
                self._refuse(refusal, "failed")
            return False
        return True

    def send_result(self, call: Call, result: HookResult) -> None:
        self._call = None
        action, metadata = result
        exchange = self._exchange
        assert exchange is not None and exchange.traversal is not None
        if not call.hook.policy.settings.enforce:
            self._resources.scheduler.answers.note_unenforced(call, result)
            exchange.contexts.keep_private(metadata or {})
            action = None
        elif metadata:
            exchange.traversal.exchange.metadata.update(metadata)
        self._advance(action)

    def send_failure(self, call: Call, failure: Failure) -> HookResult | None:
        self._call = None
        if self.ended:
            return None
        refusal = self._refusal_for(call.hook.policy, call.hook.phase, failure)
        if refusal is None:
            self._advance(None)
            return None, None
        self._refuse(refusal, "failed")
        return None

    def _refusal_for(self, policy: Policy, phase: Phase, failure: Failure) -> Refusal | None:
        """None to go on. A failed needs_more question counts as "no", and the chunk's own call decides."""
        on_error = self._resources.scheduler.answers.apply_on_error(policy, failure)
        if on_error == "skip" or phase.context is None:
            return None
        if on_error == "deny":
            return unavailable()
        return Refusal(500, "policy_error", "The request could not be checked.")

    def _refuse(self, refusal: Refusal, how: How = "refused") -> None:
        self._resources.refusals[refusal.code,] += 1
        # The log limits each source line, so clients' large bodies cannot crowd out advice on the filter.
        if refusal.code == MISCONFIGURED:
            log.error("refusing a request: %s", refusal.advice, extra=self._log_fields())
        elif refusal.advice:
            log.warning("refusing a request: %s", refusal.advice, extra=self._log_fields())
        self._answer(refusal.as_response(), how)

    def _log_fields(self) -> dict[str, Any]:
        return {"fields": {"route": self._route.name if self._route else ""}}

    def _answer(
        self, answer: sdk.ImmediateResponse, how: How, failure: Failure = _GONE, status: Status = Status.OK
    ) -> None:
        if not self.ended:
            reply = immediate_reply(answer)
            self._responses.send(
                self._exchange.encode(reply) if self._exchange else reply.SerializeToString()
            )
            self._end(how, failure, status)

    def _end_for_want_of_messages(self) -> None:
        """Envoy ends a stream in the same way when a client leaves as when it skips a phase."""
        exchange = self._exchange
        if self._step is not None:
            self._end("abandoned", _GONE, Status.UNAVAILABLE)
        elif exchange is None or not exchange.has_unchecked_parts:
            self._end("finished", _GONE, Status.OK)
        else:
            if advice := exchange.advice_on_an_early_end(self._resources.has_seen_a_response):
                log.warning(
                    "a request ended early. Unless its client or backend left, or its body outgrew Envoy's "
                    "buffer, this is why: %s",
                    advice,
                    extra=self._log_fields(),
                )
            self._end("abandoned", _GONE, Status.UNAVAILABLE)

    def _end(self, how: How, failure: Failure, status: Status) -> None:
        self.ended = True
        self._responses.finish(status, "" if status == Status.OK else failure.message)
        if self._call is not None:
            self._call.abandon(failure)
        if self._uses_room:
            for side in ("request", "response"):
                self._release(side)
                self._resources.file_room.release(_Holder(self, side))
        self._call_end_hooks(how)
        self._step = self._exchange = None
        if not self._end_calls:
            self._let_go()

    def _call_end_hooks(self, how: How) -> None:
        """Tells each policy that still keeps state for this exchange."""
        exchange = self._exchange
        if self._end_calls is not None or exchange is None or exchange.traversal is None:
            return
        self._end_calls, scheduler = 0, self._resources.scheduler
        for link in exchange.traversal.chain.links:
            hook = link.instance.hooks.get(END.name)
            if hook is None or not has_open_state(metadata := exchange.contexts.shared(link).metadata):
                continue
            request = HookRequest(self._call_ids(exchange), ending=(metadata, how))
            caller = _EndCaller(self._end_call_over)
            try:
                scheduler.accept(caller, CODECS[END.name], request, _HEAD_BYTES, hook, math.inf)
                self._end_calls += 1
            except CallError as error:  # The library then ends the exchange when its state expires.
                scheduler.answers.refused(
                    error, CallIds(*request.ids), hook.policy, END, {"decision": "error"}
                )

    def _end_call_over(self) -> None:
        assert self._end_calls
        self._end_calls -= 1
        if self.ended and not self._end_calls:
            self._let_go()

    def _let_go(self) -> None:
        """The route keeps its instances open until now."""
        self._on_gone(self)
        if self._route is not None:
            self._resources.request_ids.release(self._request_id)
            self._route.release()
