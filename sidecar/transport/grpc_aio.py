"""The transport on grpc.aio.

It takes and gives bytes, because a message that failed in gRPC's own deserializer would end the stream.
"""

import asyncio
from collections import deque
from functools import partial
from typing import Any

import grpc

from sidecar.errors import UserError
from sidecar.transport.backlog import Backlog
from sidecar.transport.grpc_threads import GrpcThreads
from sidecar.transport.interface import (
    LARGE_BYTES,
    MAX_REQUEST_BYTES,
    MAX_STREAMS,
    MAX_UNSENT_BYTES,
    Method,
    Methods,
    RpcHandler,
    Status,
)
from sidecar.transport.listener import Listener

_Context = grpc.aio.ServicerContext[bytes, bytes]
_CODES = {code.value[0]: code for code in grpc.StatusCode}
_EOF: object = grpc.aio.EOF
# Opening and closing an RPC wakes gRPC's threads about as often as this many messages and their replies do.
_MESSAGES_PER_RPC = 2
# A queue this short is written within a few milliseconds, so small messages keep their order in it.
_IN_ORDER_MESSAGES = 64
# Messages that are held are looked at again after this long, which is how often the backlog is sampled.
_HOLD_SECONDS = 0.02
_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    ("grpc.max_send_message_length", -1),
    # Otherwise a second server would share the port in silence.
    ("grpc.so_reuseport", 0),
    ("grpc.enable_channelz", 0),
    ("grpc.max_concurrent_streams", MAX_STREAMS),
    # Otherwise streams that have ended count until gRPC frees them, and a client within the limit is refused.
    ("grpc.http.overload_protection", 0),
    # By default, a client that pings more often than every five minutes is sent away.
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 1),
    ("grpc.http2.max_ping_strikes", 0),
)


class _ResponseStream:
    """Queues messages for the RPC's own task to write, since gRPC allows one write at a time."""

    def __init__(self, context: _Context, backlog: Backlog) -> None:
        self.unsent = self.set_aside = 0
        self.messages: deque[bytes] = deque()
        # These join `messages` one at a time, so that a new message waits for one of them at most.
        self.behind: deque[bytes] = deque()
        self.next_behind: bytes | None = None  # the one that has joined
        self.finished = False
        self.status, self.detail = Status.OK, ""
        self.paused = False
        self.reading = False  # A task is reading the requests, or has read them all.
        self._context, self._backlog = context, backlog
        self._hold: asyncio.TimerHandle | None = None
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[None] | None = None

    def send(self, message: bytes) -> None:
        if not self.finished:
            self.messages.append(message)
            self.unsent += len(message)
            if self._waiter is not None:
                self._wake()

    def send_behind(self, message: bytes) -> None:
        large = len(message) > LARGE_BYTES
        if not (
            large or self.behind or len(self.messages) >= _IN_ORDER_MESSAGES or self._backlog.is_behind()
        ):
            self.send(message)
        elif not self.finished:
            self.behind.append(message)
            if large:
                self.set_aside += len(message)
            else:
                self.unsent += len(message)
            if large or len(self.behind) == 1:
                self._wake()

    def bring_forward(self) -> None:
        """Queues the next message from `behind`, unless it is better to read first.

        A write costs as much as a read. So while calls wait unread, small messages are held until they fill
        half of their room, and a flood that ends before that is read twice as fast.
        """
        may_hold = not (self.finished or self.set_aside or self.unsent > MAX_UNSENT_BYTES // 2)
        if may_hold and self._backlog.is_behind():
            self._hold = self._hold or self._loop.call_later(_HOLD_SECONDS, self._end_hold)
            return
        message = self.next_behind = self.behind.popleft()
        self.messages.append(message)
        if len(message) > LARGE_BYTES:
            self.set_aside -= len(message)
            self.unsent += len(message)

    def _end_hold(self) -> None:
        self._hold = None
        self._wake()

    def metadata(self, name: str) -> str | None:
        for key, value in self._context.invocation_metadata() or ():
            if key == name:
                return str(value)
        return None

    def pause_receiving(self) -> None:
        self.paused = True

    def resume_receiving(self) -> None:
        self.paused = False
        self._wake()

    def finish(self, status: Status = Status.OK, detail: str = "") -> None:
        if not self.finished:
            self.finished, self.status, self.detail = True, status, detail
            if status != Status.OK:
                self._context.set_code(_CODES[status])
                self._context.set_details(detail)
            self._wake()

    def wants_a_reader(self) -> bool:
        return not (self.reading or self.paused or self.finished or self.unsent > MAX_UNSENT_BYTES)

    def changed(self) -> asyncio.Future[None]:
        self._waiter = self._loop.create_future()
        return self._waiter

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter is not None and not waiter.done():
            waiter.set_result(None)


async def _serve_unary(method: Method, backlog: Backlog, request: bytes, context: _Context) -> bytes:
    backlog.progress += 1
    responses = _ResponseStream(context, backlog)
    handler = method.open(responses, context.time_remaining())
    try:
        handler.receive(request)
        handler.half_close()
        while not responses.finished:
            await responses.changed()
        return next(iter(responses.messages or responses.behind), b"")
    finally:
        responses.finished = True
        handler.closed()


async def _serve_stream(
    method: Method, threads: GrpcThreads, backlog: Backlog, _requests: object, context: _Context
) -> None:
    """This task writes. Another reads, and is started whenever the handler can take messages."""
    responses = _ResponseStream(context, backlog)
    handler = method.open(responses, context.time_remaining())
    reader: asyncio.Task[None] | None = None
    messages, write = responses.messages, context.write
    threads.count(_MESSAGES_PER_RPC)
    try:
        if method.brief:
            # A second task and a second read would add a fifth to the cost of a stream that needs neither.
            await _read(context, handler, responses, backlog, once=True)
        while messages or responses.behind or not responses.finished:
            if responses.wants_a_reader():
                responses.reading = True
                reader = asyncio.create_task(_read(context, handler, responses, backlog))
            if responses.behind and responses.next_behind is None:
                responses.bring_forward()
            if not messages:
                await responses.changed()
                continue
            message = messages.popleft()
            await write(message)
            responses.unsent -= len(message)
            if message is responses.next_behind:
                responses.next_behind = None
            threads.count(1)
    except grpc.aio.InternalError:
        pass  # The client left during a write.
    finally:
        # A disconnect cancels only this task, so the reader must be stopped here.
        responses.finished = True
        messages.clear()
        responses.behind.clear()
        if reader is not None:
            reader.cancel()
        handler.closed()


async def _read(
    context: _Context, handler: RpcHandler, responses: _ResponseStream, backlog: Backlog, once: bool = False
) -> None:
    """Returns when the handler pauses, its replies back up, or the requests end."""
    read, receive = context.read, handler.receive
    responses.reading = True
    try:
        while (message := await read()) is not _EOF:
            backlog.progress += 1
            receive(message)
            del message  # Otherwise a large one would stay in memory while the stream is idle.
            if once or responses.paused or responses.unsent > MAX_UNSENT_BYTES:
                responses.reading = False
                return
        handler.half_close()
    except grpc.aio.BaseError:
        responses.finish(Status.UNAVAILABLE, "the server is stopping")
    except Exception:
        responses.finish(Status.INTERNAL, "the sidecar failed; its log has the cause")
        raise


class _Router(grpc.GenericRpcHandler):
    def __init__(self, methods: Methods, threads: GrpcThreads, backlog: Backlog) -> None:
        self._handlers = {path: _handler(method, threads, backlog) for path, method in methods.items()}

    def service(self, handler_call_details: Any) -> Any:
        return self._handlers.get(handler_call_details.method)


def _handler(method: Method, threads: GrpcThreads, backlog: Backlog) -> Any:
    if method.streaming:
        return grpc.stream_stream_rpc_method_handler(partial(_serve_stream, method, threads, backlog))
    return grpc.unary_unary_rpc_method_handler(partial(_serve_unary, method, backlog))


class GrpcAioTransport:
    def __init__(self, listener: Listener, methods: Methods, backlog: Backlog) -> None:
        self._listener = listener
        threads = GrpcThreads()
        with threads.starting():
            self._server = grpc.aio.server(handlers=[_Router(methods, threads, backlog)], options=_OPTIONS)

    async def start(self) -> None:
        with self._listener.claimed() as address:
            try:
                if (certificates := self._listener.certificates) is None:
                    self._server.add_insecure_port(address.target)
                else:
                    self._server.add_secure_port(address.target, certificates.server_credentials())
            except RuntimeError:
                raise UserError(f"cannot listen on {self._listener.address}") from None
        await self._server.start()

    async def stop(self, grace: float) -> None:
        self._listener.release()
        await self._server.stop(grace)
