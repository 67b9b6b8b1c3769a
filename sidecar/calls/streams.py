"""ExecuteStream and Execute. A unary RPC is a stream of one call."""

import asyncio
import math
from functools import partial
from time import monotonic

from sidecar.calls.call import Call
from sidecar.calls.dispatch import Dispatcher
from sidecar.lanes.base import Failure
from sidecar.transport.seam import Outlet, Status

_DISCONNECTED = Failure("cancelled", "the caller disconnected")
_STOPPED = Failure("unavailable", "the sidecar stopped before the call finished")


class CallStream:
    __slots__ = ("_ending", "_streams", "calls", "deadline", "outlet", "receive")

    def __init__(self, streams: "Streams", outlet: Outlet, timeout: float | None) -> None:
        self.outlet = outlet
        self.calls: dict[str, Call] = {}
        self.deadline = math.inf if timeout is None else monotonic() + timeout
        self.receive = partial(streams.dispatcher.accept, self)
        self._streams = streams
        self._ending = False

    def forget(self, call: Call) -> None:
        del self.calls[call.id]
        if not self.calls:
            if self._ending:
                self.outlet.finish()
            self._streams.check_idle()

    def half_close(self) -> None:
        self._ending = True
        if not self.calls:
            self.outlet.finish()

    def closed(self) -> None:
        self.abandon_all(_DISCONNECTED)
        self._streams.open_streams.discard(self)
        del self.receive  # it refers back to this stream

    def abandon_all(self, failure: Failure) -> None:
        # Newest first, so that ending a running call does not start one that waited behind it.
        for call in reversed(list(self.calls.values())):
            call.abandon(failure)


class Streams:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher
        self.open_streams: set[CallStream] = set()
        self._idle = asyncio.Event()

    def open(self, outlet: Outlet, timeout: float | None) -> CallStream:
        stream = CallStream(self, outlet, timeout)
        self.open_streams.add(stream)
        return stream

    def check_idle(self) -> None:
        if self.dispatcher.draining and not any(stream.calls for stream in self.open_streams):
            self._idle.set()

    async def drain(self, grace: float) -> None:
        """Refuse new calls, finish the accepted ones or give up on them, and end every stream."""
        self.dispatcher.draining = True
        self.check_idle()
        await asyncio.wait([asyncio.create_task(self._idle.wait())], timeout=grace)
        for stream in list(self.open_streams):
            stream.abandon_all(_STOPPED)
            stream.outlet.finish(Status.UNAVAILABLE, "the sidecar is stopping")
