"""One client connection: read for a moment, write once, and let the loop turn."""

import asyncio
import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from sidecar.transport.backlog import Backlog
from sidecar.transport.h2.frames import ConnectionFault, ErrorCode
from sidecar.transport.h2.framing import is_grpc, parse_timeout
from sidecar.transport.h2.headers import MAX_HEADER_BYTES, Head
from sidecar.transport.h2.http2 import Http2Server
from sidecar.transport.h2.rpc import NotGrpc, Rpc
from sidecar.transport.interface import Method, RpcError, Status

log = logging.getLogger(__name__)

# After this long, hooks, timers and other connections get their turn, and the client its replies. The sooner
# the first replies leave, the more the client's work overlaps ours. Through Envoy this carried 16% more than
# 1 ms did, and 0.12 ms lost half of that to the cost of the turns themselves.
_TURN_SECONDS = 0.0003
# One turn writes about this much, so that a large reply does not hold up the loop.
_BYTES_PER_WRITE = 1 << 20
# With this much unwritten, the client is not even reading our pings' answers, and we stop reading too.
_MAX_UNWRITTEN_BYTES = 4 * _BYTES_PER_WRITE
# The loop reads up to 256 KB at a time, and a full socket holds several times this much.
_SHORT_READ_BYTES = 32 << 10
# One timer serves all the deadlines of a connection, and looks at every stream. So it rings at most this
# often.
_DEADLINE_CHECK_SECONDS = 0.005
# After the last reply, a client has this long to read it and hang up. At 10 Mbit/s, that is enough for the
# 5 MiB that our buffer and the kernel's may hold.
_LINGER_SECONDS = 5.0


@dataclass
class Shared:
    """What all connections of a server have in common."""

    methods: dict[bytes, Method]
    backlog: Backlog
    connections: set["Connection"] = field(default_factory=set)
    behind: set["Connection"] = field(default_factory=set)  # These have paused their reading.
    buffered: int = 0  # No handler has been given these request bytes yet.


class Connection(asyncio.Protocol):
    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        self._loop = asyncio.get_running_loop()
        self._http2 = Http2Server(self._open)
        # These are ordered sets.
        self._to_deliver: dict[Rpc, None] = {}
        self._to_write: dict[Rpc, None] = {}
        self._awaiting_window: dict[Rpc, None] = {}
        self._turn_due = self._frames_wait = self._reading_paused = self._writing_paused = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._linger_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._transport.set_write_buffer_limits(_BYTES_PER_WRITE)
        self.shared.connections.add(self)
        self._transport.write(self._http2.data_to_send())

    def connection_lost(self, exc: Exception | None) -> None:
        self.shared.connections.discard(self)
        self.shared.behind.discard(self)
        self._http2.close()
        for timer in (self._timer, self._linger_timer):
            if timer is not None:
                timer.cancel()

    def pause_writing(self) -> None:
        self._writing_paused = True

    def resume_writing(self) -> None:
        self._writing_paused = False
        self._ask_for_turn()

    def data_received(self, data: bytes) -> None:
        self._take_turn(data)
        # A short read has emptied the socket, so unless some connection is behind, nothing waits.
        if len(data) < _SHORT_READ_BYTES and not self.shared.behind:
            self.shared.backlog.wait.caught_up()

    def go_away(self) -> None:
        """Take no new RPC, and close once the open ones have ended."""
        self._http2.go_away()
        self._ask_for_turn()

    def abort(self) -> None:
        self._transport.abort()

    def write_soon(self, rpc: Rpc) -> None:
        self._to_write[rpc] = None
        if not self._turn_due:
            self._ask_for_turn()

    def deliver_soon(self, rpc: Rpc) -> None:
        if not rpc.finished:
            self._to_deliver[rpc] = None
            self._ask_for_turn()

    def forget(self, rpc: Rpc) -> None:
        if self._to_deliver or self._to_write or self._awaiting_window:
            for waiting in (self._to_deliver, self._to_write, self._awaiting_window):
                waiting.pop(rpc, None)

    def _open(self, head: Head) -> Rpc:
        fields = head.fields
        if not is_grpc(fields):
            return NotGrpc(self, head)
        rpc, method, timeout = Rpc(self, head), self.shared.methods.get(fields[b":path"]), None
        try:
            if head.too_large:
                raise RpcError(Status.RESOURCE_EXHAUSTED, f"the metadata is over {MAX_HEADER_BYTES} bytes")
            if b"grpc-timeout" in fields:
                timeout = parse_timeout(fields[b"grpc-timeout"])
                rpc.deadline = monotonic() + timeout
                self._check_deadlines_at(rpc.deadline)
            if method is None:
                raise RpcError(Status.UNIMPLEMENTED, "unknown method")
            rpc.open(method, timeout)
        except RpcError as refusal:
            rpc.finish(refusal.status, refusal.detail)
        return rpc

    def _check_deadlines_at(self, when: float) -> None:
        if when < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            delay = max(when - monotonic(), _DEADLINE_CHECK_SECONDS)
            self._timer, self._timer_at = self._loop.call_later(delay, self._expire), when

    def _expire(self) -> None:
        now, self._timer_at = monotonic(), math.inf
        rpcs: list[Any] = list(self._http2.streams.values())
        for rpc in rpcs:
            if rpc.deadline <= now:
                rpc.expire(self._http2)
                self._ask_for_turn()
        self._check_deadlines_at(min((rpc.deadline for rpc in rpcs if rpc.deadline > now), default=math.inf))

    def _ask_for_turn(self) -> None:
        if not self._turn_due:
            self._turn_due = True
            self._loop.call_soon(self._take_turn)

    def _take_turn(self, data: bytes = b"") -> None:
        """New data takes a turn at once. If one was already scheduled, it stays the only one."""
        transport, http2 = self._transport, self._http2
        if self._linger_timer is not None or transport.is_closing():
            return
        scheduled = bool(data) and self._turn_due
        self._turn_due = True  # What is sent during this turn then schedules no other.
        try:
            until = monotonic() + _TURN_SECONDS
            if data or self._frames_wait or self._to_deliver:
                self.shared.backlog.progress += 1
            # Replies that are ready leave before any more of a backlog is read.
            has_replies = self._to_write and not self._writing_paused
            if data or (self._frames_wait and not (self._to_deliver or has_replies)):
                self._frames_wait = http2.receive(data, until)
            if self._to_deliver:
                self._deliver(until)
            if http2.window_grew:
                http2.window_grew = False
                self._to_write |= self._awaiting_window
                self._awaiting_window.clear()
            if self._to_write and not self._writing_paused:
                self._write()
            if output := http2.data_to_send():
                transport.write(output)
        except Exception as error:
            self._fail(error)
            return
        behind = self._frames_wait or bool(self._to_deliver)
        pause = behind or (self._writing_paused and transport.get_write_buffer_size() > _MAX_UNWRITTEN_BYTES)
        if pause != self._reading_paused:
            self._reading_paused = pause
            (transport.pause_reading if pause else transport.resume_reading)()
            (self.shared.behind.add if pause else self.shared.behind.discard)(self)
        self._turn_due = scheduled
        if behind or (self._to_write and not self._writing_paused):
            self._ask_for_turn()
        elif http2.going_away and not http2.streams:
            self._linger()

    def _linger(self) -> None:
        """Lets the client hang up first, and drops what it sends until then.

        A client sends window updates and pings while it reads. On a closed socket they would cause a reset,
        which destroys the replies that it has yet to read.
        """
        transport = self._transport
        self._linger_timer = self._loop.call_later(_LINGER_SECONDS, transport.close)
        if self._reading_paused:
            transport.resume_reading()
        if transport.can_write_eof():
            with suppress(OSError):  # The client may have left already.
                transport.write_eof()

    def _deliver(self, until: float) -> None:
        for rpc in list(self._to_deliver):
            del self._to_deliver[rpc]
            if not rpc.deliver(until):
                self._to_deliver[rpc] = None
            self._http2.top_up(rpc)
            if monotonic() > until:
                break

    def _write(self) -> None:
        allowance, http2 = _BYTES_PER_WRITE, self._http2
        rpcs, self._to_write = self._to_write, {}
        for rpc in rpcs:
            if allowance <= 0:
                self._to_write[rpc] = None
                continue
            allowance -= rpc.write_to(http2, allowance)
            if rpc.unsent:
                self._awaiting_window[rpc] = None
        if allowance <= 0:
            # Some stopped for want of allowance and not of window. They go on behind those that had none.
            self._to_write |= self._awaiting_window

    def _fail(self, error: Exception) -> None:
        if isinstance(error, ConnectionFault):
            log.warning("closing a connection that broke the HTTP/2 protocol: %s", error)
            self._http2.go_away(error.code, str(error))
        else:
            log.error("closing a connection after an error of ours", exc_info=error)
            self._http2.go_away(ErrorCode.INTERNAL_ERROR)
        self._transport.write(self._http2.data_to_send())
        # An orderly close would wait for ever on a client that does not read.
        (self._transport.abort if self._writing_paused else self._transport.close)()
        self._http2.close()
