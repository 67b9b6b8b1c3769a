"""ExecuteStream and Execute: reads each call, hands it to the core, and sends its one reply.

A unary RPC is a stream of one call. Everything here runs on the loop.
"""

import math
from time import monotonic, time

from google.protobuf.message import DecodeError

from sidecar.calls.answers import decision_of
from sidecar.calls.call import Call
from sidecar.calls.scheduler import Scheduler
from sidecar.engine.exchanges import Exchanges
from sidecar.engine.instance_ids import InstanceIds
from sidecar.engine.salvage import salvage
from sidecar.engine.stand_ins import stand_in_for
from sidecar.errors import CallError
from sidecar.hosting.catalog import Catalog, Policy
from sidecar.lanes.work import Failure
from sidecar.settings.schema import Settings
from sidecar.telemetry.logs import stack_of, summary
from sidecar.transport.backlog import Backlog
from sidecar.transport.interface import LARGE_BYTES, ResponseStream, Status
from sidecar.wire_form.codec import BY_PAYLOAD, PhaseCodec, ids_of
from sidecar.wire_form.forwarding import is_forwarded
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.replies import OVERLOAD_ERRORS, error_reply

_CANCELLED = Failure("cancelled", "the caller cancelled the call")
_DISCONNECTED = Failure("cancelled", "the caller disconnected")
_STOPPED = Failure("unavailable", "the sidecar stopped before the call finished")
_FIRST_PHASES = ("request_headers", "request_body")
_NOT_READING = "the caller is not reading its replies"
_UNREADABLE = "the request does not parse: it is corrupt, nested too deep or not valid UTF-8"
# A reply this small fits the least `max_reply_bytes`, and an error in its place would save no memory.
_SMALL_REPLY_BYTES = 1024
# An id and a message that are cut to this length fit a reply of that size.
_SHORTENED_CHARACTERS = 200
# An RPC's timeout can be years, which a Timestamp cannot be added to safely. No call lasts a day.
_DAY_SECONDS = 86_400
# The transport holds about 30,000 errors at most, which a flood of 3,000 calls a second brings in this time.
_PATIENT_SECONDS = 10

_parse = pb.StreamRequest.FromString


def _is_urgent(request: pb.StreamRequest) -> bool:
    """An error that came after the deadline would make the engine send a cancel, which we must read too."""
    return -1 < request.execution_metadata.deadline.seconds - time() < _PATIENT_SECONDS


class CallStream:
    """One RPC. To the transport it is an `RpcHandler`, and to the core a `Caller`."""

    __slots__ = ("_calls", "_deadline", "_half_closed", "_responses", "_streams")

    def __init__(self, streams: "Streams", responses: ResponseStream, timeout: float | None) -> None:
        self._streams = streams
        self._responses = responses
        # These are the calls that have no reply yet, by request id.
        self._calls: dict[str, Call] = {}
        self._deadline = None if timeout is None else monotonic() + timeout
        self._half_closed = False

    def receive(self, message: bytes) -> None:
        try:
            request, readable = _parse(message), True
        except DecodeError:
            request, readable = salvage(message), False
        payload = request.WhichOneof("payload")
        if payload == "cancel_execution":
            if request.request_id in self._calls:
                self._calls[request.request_id].abandon(_CANCELLED)
            return
        codec = BY_PAYLOAD.get(payload)
        try:
            if not readable:
                raise CallError(_UNREADABLE, "protocol_error")
            self._submit(request, codec, len(message))
        except CallError as error:
            self._refuse(request, codec, error)
        except Exception as error:
            # A fault of our own costs this call too, and not the stream.
            self._refuse(request, codec, CallError(f"the sidecar {summary(error)}", stack=stack_of(error)))

    def _submit(self, request: pb.StreamRequest, codec: PhaseCodec | None, size: int) -> None:
        streams, request_id, metadata = self._streams, request.request_id, request.execution_metadata
        if codec is None:
            raise CallError("the request has no payload that this sidecar knows", "protocol_error")
        if metadata.phase != codec.number and request.HasField("execution_metadata"):
            problem = f"phase {metadata.phase} disagrees with the payload {codec.payload}"
            raise CallError(problem, "protocol_error")
        if request_id in self._calls:
            raise CallError("a call with this request_id is already in flight", "protocol_error")
        stated = metadata.deadline
        allowed = (stated.seconds + stated.nanos * 1e-9 or math.inf) - time()
        if self._deadline is not None:
            allowed = self._allowed_by_rpc(request, allowed, self._deadline - monotonic())
        elif streams.backlog.most_left < allowed < math.inf:
            streams.backlog.most_left = allowed
        instance = streams.ids.by_id.get(request.instance_id) or streams.ids.resolve(request)
        # A request that is already under way is seen through. Stock serves new ones too, until it has
        # stopped.
        if streams.scheduler.draining and codec.name in _FIRST_PHASES and instance.policy.contract != "stock":
            raise CallError("the sidecar is stopping", "unavailable")
        hook = instance.hooks.get(codec.name) or instance.hook_for(codec.phase)
        if not hook.policy.settings.enforce:
            streams.exchanges.lay_private_over(request, monotonic())
        call = self._calls[request_id] = streams.scheduler.accept(self, codec, request, size, hook, allowed)
        if codec.phase.streams:
            streams.exchanges.note_streaming(request, codec, self, call.arrived)

    @staticmethod
    def _allowed_by_rpc(request: pb.StreamRequest, stated: float, rpc_allows: float) -> float:
        """Chooses between the seconds that the call states and those that its RPC has left."""
        if stated == math.inf:
            return rpc_allows
        if not is_forwarded(request):
            return stated
        # A forwarded call's deadline comes from another machine's clock. The RPC's timeout does not.
        deadline = time() + min(rpc_allows, _DAY_SECONDS)
        request.execution_metadata.deadline.FromNanoseconds(int(deadline * 1e9))
        return rpc_allows

    def send_result(self, call: Call, result: bytes) -> Failure | None:
        # For a forwarded call, the sidecar that sent it decides what is enforced.
        if not call.hook.policy.settings.enforce and not is_forwarded(call.request):
            self._streams.scheduler.answers.note_unenforced(call, result)
            self._streams.exchanges.keep_private(call.request, result, monotonic())
            codec = BY_PAYLOAD[call.request.WhichOneof("payload")]
            result = codec.write_reply(call.request.request_id, stand_in_for(codec.phase, "skip"), None)
        if len(result) <= _SMALL_REPLY_BYTES:
            self._responses.send(result)
        elif failure := self._why_not_to_send(result):
            return failure
        elif len(result) > LARGE_BYTES:
            self._responses.send_behind(result)
        else:
            self._responses.send(result)
        self._forget(call)
        return None

    def send_failure(self, call: Call, failure: Failure) -> bytes | None:
        codec = BY_PAYLOAD[call.request.WhichOneof("payload")]
        stand_in = self._send_error_or_stand_in(call.request, codec, call.hook.policy, failure)
        self._forget(call)
        return stand_in

    def half_close(self) -> None:
        self._half_closed = True
        if not self._calls:
            self._responses.finish()

    def closed(self) -> None:
        self._abandon_all(_DISCONNECTED)
        self._streams.open_streams.discard(self)

    def is_busy(self) -> bool:
        return bool(self._calls)

    def end(self) -> None:
        self._abandon_all(_STOPPED)
        self._responses.finish(Status.UNAVAILABLE, "the sidecar is stopping")

    def _forget(self, call: Call) -> None:
        del self._calls[call.request.request_id]
        if self._half_closed and not self._calls:
            self._responses.finish()

    def _abandon_all(self, failure: Failure) -> None:
        # The newest go first, so that ending a running call does not start one that waited behind it.
        for call in reversed(list(self._calls.values())):
            call.abandon(failure)

    def _why_not_to_send(self, reply: bytes) -> Failure | None:
        settings = self._streams.settings
        if len(reply) > settings.max_reply_bytes:
            message = f"the reply has {len(reply)} bytes, and max_reply_bytes is {settings.max_reply_bytes}"
            return Failure("execution_error", message, message)
        # Large replies that back up do not count against smaller ones, which pass them.
        ahead = self._responses.unsent + (self._responses.set_aside if len(reply) > LARGE_BYTES else 0)
        if ahead > settings.max_pending_bytes:
            return Failure("overloaded", _NOT_READING, _NOT_READING)
        return None

    def _refuse(self, request: pb.StreamRequest, codec: PhaseCodec | None, error: CallError) -> None:
        streams = self._streams
        instance = streams.ids.by_id.get(request.instance_id)
        policy = instance.policy if instance else streams.catalog.by_name.get(request.policy_name)
        stand_in = self._send_error_or_stand_in(request, codec, policy, Failure(error.error_type, str(error)))
        phase, decision = codec.phase if codec else None, decision_of(codec, stand_in)
        streams.scheduler.answers.refused(error, ids_of(request), policy, phase, decision)

    def _must_not_pass(self, request: pb.StreamRequest, failure: Failure) -> bool:
        """Stock never sheds a chunk, and the library promises that a stream which fails releases nothing."""
        instance = self._streams.ids.by_id.get(request.instance_id)
        keeps_state = instance is not None and instance.keeps_state
        return failure.error_type == "overloaded" or (keeps_state and failure.error_type != "cancelled")

    def _send_error_or_stand_in(
        self, request: pb.StreamRequest, codec: PhaseCodec | None, policy: Policy | None, failure: Failure
    ) -> bytes | None:
        """Returns the reply if it holds an action in place of the error."""
        stand_in = None
        # For a forwarded call, the sidecar that sent it decides what becomes of an error.
        if policy is not None and codec is not None and not is_forwarded(request):
            on_error = self._streams.scheduler.answers.apply_on_error(policy, failure)
            if on_error == "error" and codec.phase.chunked and self._must_not_pass(request, failure):
                on_error = "deny"  # The engine would forward the chunk unchecked.
            if on_error != "error":
                stand_in = codec.write_reply(request.request_id, stand_in_for(codec.phase, on_error), None)
        reply = stand_in or error_reply(request, failure.error_type, failure.message)
        if len(reply) > self._streams.settings.max_reply_bytes:
            # The id alone is that long, and such a reply would end the whole stream.
            short = pb.StreamRequest(request_id=request.request_id[:_SHORTENED_CHARACTERS])
            stand_in = None
            reply = error_reply(short, failure.error_type, failure.message[:_SHORTENED_CHARACTERS])
        if failure.error_type in OVERLOAD_ERRORS and not _is_urgent(request):
            # Other routes' results should not wait for a flood's errors to be written.
            self._responses.send_behind(reply)
        else:
            self._responses.send(reply)
        return stand_in


class Streams:
    """All the open RPCs, and what they share."""

    def __init__(
        self, settings: Settings, catalog: Catalog, ids: InstanceIds, scheduler: Scheduler, backlog: Backlog
    ) -> None:
        self.settings, self.catalog, self.ids, self.scheduler = settings, catalog, ids, scheduler
        self.backlog = backlog
        self.open_streams: set[CallStream] = set()
        self.exchanges = Exchanges()

    def open(self, responses: ResponseStream, timeout: float | None) -> CallStream:
        stream = CallStream(self, responses, timeout)
        self.open_streams.add(stream)
        return stream

    def is_busy(self) -> bool:
        rpcs = self.open_streams
        return any(rpc.is_busy() for rpc in rpcs) or self.exchanges.is_streaming(rpcs, monotonic())

    def end_all(self) -> None:
        """Gives up on the calls that are left, and ends every stream."""
        self.ids.stopping = True
        for stream in list(self.open_streams):
            stream.end()
