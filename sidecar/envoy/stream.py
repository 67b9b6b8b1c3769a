"""One Process RPC, which is one HTTP exchange. It takes Envoy's messages one at a time, and runs their hooks.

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
from typing import TYPE_CHECKING, Any

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.calls.call import Call
from sidecar.chain.traversal import HookInput
from sidecar.envoy.bodies import Answered, Step
from sidecar.envoy.codec import CODECS, HookRequest, HookResult
from sidecar.envoy.exchange import EnvoyExchange
from sidecar.envoy.refusal import MISCONFIGURED, Refusal, unavailable
from sidecar.envoy.replies import immediate_reply
from sidecar.envoy.routes import Link
from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.lanes.work import Failure
from sidecar.phases import Phase
from sidecar.telemetry.observers import CallIds
from sidecar.transport.interface import ResponseStream, Status

if TYPE_CHECKING:
    from sidecar.envoy.service import Processor

log = logging.getLogger(__name__)

_GONE = Failure("cancelled", "Envoy ended the request")
_STOPPED = Failure("unavailable", "the sidecar stopped before the call finished")
# What a call is taken to hold besides its bodies: about the size of the engine's header call.
_HEAD_BYTES = 1024

# An id may come again while the upstream tier still runs a call of the exchange that had it before.
_call_numbers = itertools.count(1)


class ProcessStream:
    """To the transport it is an `RpcHandler`, and to the core a `Caller`."""

    __slots__ = ("_call", "_exchange", "_responses", "_step", "ended", "service")

    def __init__(self, service: "Processor", responses: ResponseStream) -> None:
        self.service = service
        self.ended = False
        self._responses = responses
        self._step: Step | None = None  # the handling of one message, suspended at a hook
        self._call: Call | None = None
        self._exchange = EnvoyExchange(self, responses.metadata)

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
        self._answer(unavailable().as_response(), _STOPPED, Status.UNAVAILABLE)

    def send(self, reply: bytes) -> None:
        self._responses.send(reply)

    def evict(self) -> None:
        """Refuses the request, since the room that one of its bodies has is needed."""
        if not self.ended:
            refusal = unavailable()
            refusal.advice = "the bodies that wait to be checked have reached max_pending_bytes"
            self._refuse(refusal)

    def _advance(self, sent: Any, message: bytes | None = None, error: BaseException | None = None) -> None:
        """Runs the exchange until it waits for a hook, a thread, its next turn or Envoy."""
        try:
            while not self.ended:
                if message is not None:
                    self._step, sent, message = self._exchange.on_message(message), None, None
                assert self._step is not None
                try:
                    wanted = self._step.send(sent) if error is None else self._step.throw(error)
                except StopIteration:
                    self._step = None
                    self._after_a_message()
                    return
                if self.ended:
                    return
                if wanted is None:
                    asyncio.get_running_loop().call_soon(self._advance, None)
                    return
                if type(wanted) is not tuple:
                    work = self.service.coding_threads.run(
                        self._exchange.route, wanted, lambda: not self.ended
                    )
                    asyncio.create_task(work).add_done_callback(self._thread_done)
                    return
                if self._call_hook(*wanted):
                    return
                sent = error = None
        except Answered as answered:
            self._answer(answered.answer)
        except Refusal as refusal:
            self._refuse(refusal)
        except Exception:
            log.exception("refusing a request after an error of ours, or a message that does not parse")
            self._refuse(Refusal(500, "policy_error", "The request could not be checked."))

    def _after_a_message(self) -> None:
        if self.ended:
            return
        if self._exchange.is_over:
            self._end(_GONE, Status.OK)
        else:
            self._responses.resume_receiving()

    def _thread_done(self, future: "asyncio.Future[Any]") -> None:
        if future.cancelled():  # The loop is closing.
            return
        error = future.exception()
        if not self.ended:
            self._advance(None if error else future.result(), error=error)

    def _call_hook(self, link: Link, phase: Phase, chunk: HookInput) -> bool:
        """False if the call was refused, and the exchange is to go on without it. Raises Refusal."""
        exchange, instance, scheduler = self._exchange, link.instance, self.service.scheduler
        traversal, route = exchange.traversal, exchange.route
        assert route is not None
        http = traversal.exchange
        trace_id, span_id = exchange.trace
        ids = (f"{http.id}#{next(_call_numbers)}", http.id, route.name, trace_id, span_id)
        if phase.context is None:
            assert isinstance(chunk, bytes)
            request, size = HookRequest(ids, None, chunk, None, traversal), len(chunk)
        else:
            shared = exchange.contexts.shared(link)
            request = HookRequest(ids, exchange.contexts.build(phase, shared), chunk, shared, traversal)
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
                raise refusal from None
            return False
        return True

    def send_result(self, call: Call, result: HookResult) -> None:
        self._call = None
        action, metadata = result
        if not call.hook.policy.settings.enforce:
            self.service.scheduler.answers.note_unenforced(call, result)
            self._exchange.contexts.keep_private(metadata or {})
            action = None
        elif metadata:
            self._exchange.traversal.exchange.metadata.update(metadata)
        self._advance(action)

    def send_failure(self, call: Call, failure: Failure) -> HookResult | None:
        self._call = None
        if self.ended:
            return None
        refusal = self._refusal_for(call.hook.policy, call.hook.phase, failure)
        if refusal is None:
            self._advance(None)
            return None, None
        self._refuse(refusal)
        return None

    def _refusal_for(self, policy: Policy, phase: Phase, failure: Failure) -> Refusal | None:
        """None to go on. A failed needs_more question counts as "no", and the chunk's own call decides."""
        on_error = self.service.scheduler.answers.apply_on_error(policy, failure)
        if on_error == "skip" or phase.context is None:
            return None
        if on_error == "deny":
            return unavailable()
        return Refusal(500, "policy_error", "The request could not be checked.")

    def _refuse(self, refusal: Refusal) -> None:
        self.service.refusals[refusal.code,] += 1
        # The log limits each source line, so clients' large bodies cannot crowd out advice on the filter.
        if refusal.code == MISCONFIGURED:
            log.error("refusing a request: %s", refusal.advice, extra=self._log_fields())
        elif refusal.advice:
            log.warning("refusing a request: %s", refusal.advice, extra=self._log_fields())
        self._answer(refusal.as_response())

    def _log_fields(self) -> dict[str, Any]:
        route = self._exchange.route
        return {"fields": {"route": route.name if route else ""}}

    def _answer(
        self, answer: sdk.ImmediateResponse, failure: Failure = _GONE, status: Status = Status.OK
    ) -> None:
        if not self.ended:
            self._exchange.send(immediate_reply(answer))
            self._end(failure, status)

    def _end_for_want_of_messages(self) -> None:
        """Envoy ends a stream in the same way when a client leaves as when it skips a phase."""
        exchange, is_idle = self._exchange, self._step is None
        if is_idle and (advice := exchange.advice_on_an_early_end()):
            log.warning(
                "a request ended early. Unless its client or backend left, or its body outgrew Envoy's "
                "buffer, this is why: %s",
                advice,
                extra=self._log_fields(),
            )
        self._end(_GONE, Status.OK if is_idle and not exchange.has_unchecked_parts() else Status.UNAVAILABLE)

    def _end(self, failure: Failure, status: Status) -> None:
        self.ended = True
        self._responses.finish(status, "" if status == Status.OK else failure.message)
        if self._call is not None:
            self._call.abandon(failure)
        self.service.open_streams.discard(self)
        self._step = None
        self._exchange.close()
