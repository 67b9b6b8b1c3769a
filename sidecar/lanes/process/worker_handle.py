"""The sidecar's end of one worker process, for as long as that process lives."""

import asyncio
import contextlib
import itertools
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import Future
from functools import partial
from typing import Any

from sidecar.errors import CallError
from sidecar.lanes.process import frames
from sidecar.lanes.process.output import relay_output
from sidecar.telemetry.metrics import OF_WORKERS

_START = """import sys
sys.path[:] = sys.argv[3:]
from sidecar.lanes.process.worker import main
main(int(sys.argv[1]), int(sys.argv[2]))"""
# How long a worker's last lines may take to reach the log. Its children can keep the pipe open for good.
_LAST_OUTPUT_SECONDS = 0.2
# A worker ends itself within 2.5 s after its grace (see shutdown.py), unless it never heard the request.
_EXIT_SECONDS = 3.0
# A worker whose channel broke gets this long to exit, so that its own status is reported. Chosen by hand.
_KILL_AFTER_SECONDS = 0.5
# After an exit, the loop gets this long to read an answer that was already sent. Chosen by hand.
_LAST_ANSWER_SECONDS = 0.005


class WorkerDied(CallError):
    pass


class WorkerHandle:
    def __init__(self, policy_name: str, first_message: Any) -> None:
        self._loop = asyncio.get_running_loop()
        self._channel, theirs = socket.socketpair()
        self.ended: asyncio.Future[str] = self._loop.create_future()
        started: Future[subprocess.Popen[bytes]] = Future()
        with theirs:
            watch = partial(self._start_and_watch, policy_name, theirs.fileno(), started)
            try:
                threading.Thread(target=watch, name="sidecar-worker-watch", daemon=True).start()
                self.process = started.result()
            except BaseException:
                self._channel.close()
                raise
        self._stopping = False
        self._tickets = itertools.count()
        self._asked: dict[int, asyncio.Future[Any]] = {}
        self._unsent = frames.frame(first_message)
        self._writer: asyncio.StreamWriter | None = None
        self._talk = self._loop.create_task(self._read_answers())

    async def ask(self, operation: str, key: int, argument: Any = None) -> Any:
        """Raises WorkerDied."""
        if self.ended.done():
            raise WorkerDied(self.ended.result())
        ticket = next(self._tickets)
        answer = self._asked[ticket] = self._loop.create_future()
        self._send((operation, ticket, key, argument))
        del argument
        return await answer

    def tell(self, operation: str) -> None:
        self._send((operation, 0, 0, None))

    def kill(self) -> None:
        if not self.ended.done():
            self.process.kill()

    async def stop(self, grace: float) -> None:
        """Waits until it has exited, for which its policy's pending work gets `grace`."""
        self._stopping = True
        self.tell(frames.STOP)
        try:
            await asyncio.wait([self.ended], timeout=grace + _EXIT_SECONDS)
        finally:
            self.kill()

    def _send(self, message: object) -> None:
        if self._writer is None:
            self._unsent += frames.frame(message)
        elif not self._writer.is_closing():
            self._writer.writelines(frames.frame(message))

    async def _read_answers(self) -> None:
        try:
            reader, self._writer = await asyncio.open_unix_connection(sock=self._channel)
            self._writer.writelines(self._unsent)
            self._unsent = []
            while True:
                (length,) = frames.LENGTH.unpack(await reader.readexactly(frames.LENGTH.size))
                ticket, result = pickle.loads(await reader.readexactly(length))
                if ticket == frames.METRICS:
                    OF_WORKERS[self.process.pid] = result
                    continue
                answer = self._asked.pop(ticket)
                if not answer.done():
                    answer.set_result(result)
        except Exception:
            # It has died, or its channel is of no more use. Either way, its exit follows.
            if not self._stopping:
                self._loop.call_later(_KILL_AFTER_SECONDS, self.kill)

    def _start_and_watch(
        self, policy_name: str, descriptor: int, started: Future[subprocess.Popen[bytes]]
    ) -> None:
        """The kernel kills a worker when the thread that started it ends, so that thread waits for it."""
        try:
            # A fresh interpreter, never a fork: policies and gRPC have threads.
            process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, str(descriptor), str(os.getpid()), *sys.path],
                pass_fds=[descriptor],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
            relay = threading.Thread(
                target=relay_output, args=(process, policy_name), name="sidecar-worker-output", daemon=True
            )
            relay.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(process)
        code = process.wait()
        relay.join(_LAST_OUTPUT_SECONDS)
        how = (
            f"exited with status {code}"
            if code >= 0
            else f"was ended by signal {-code} ({signal.strsignal(-code)})"
        )
        with contextlib.suppress(RuntimeError):  # the loop has closed
            # A moment later, so that an answer that it had already sent is read first.
            self._loop.call_soon_threadsafe(
                self._loop.call_later, _LAST_ANSWER_SECONDS, self._end, f"the worker process {how}"
            )

    def _end(self, how: str) -> None:
        self._talk.cancel()
        OF_WORKERS.pop(self.process.pid, None)
        (self._writer or self._channel).close()
        self.ended.set_result(how)
        for answer in self._asked.values():
            if not answer.done():
                answer.set_exception(WorkerDied(how))
