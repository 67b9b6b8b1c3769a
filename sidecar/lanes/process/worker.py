"""A worker process. It imports one policy, and no gRPC.

The policy finds what it would find in the sidecar. The main thread runs an asyncio loop, inside which the
policy is imported and its async hooks run. Sync hooks run on a second thread. A third reads the channel, so
that a cancel or a stop is heard whatever the other two are doing. With `max_concurrent: 1`, the second thread
runs the factories and the async hooks too.
"""

import asyncio
import contextlib
import ctypes
import faulthandler
import inspect
import os
import pickle
import signal
import socket
import sys
import threading
import time
from functools import partial
from typing import Any

from sidecar.errors import CallError
from sidecar.hosting.catalog import Policy
from sidecar.hosting.instance import Instance
from sidecar.hosting.lifecycle import Lifecycle, cause_of
from sidecar.hosting.placement import Placement
from sidecar.hosting.spec import InstanceSpec
from sidecar.lanes.process import frames
from sidecar.lanes.process.hook_thread import HookThread
from sidecar.lanes.process.output import ToParent
from sidecar.lanes.work import EXPIRED, Failure, Outcome, Work
from sidecar.runtime.shutdown import exit_if_forked, finish_loop, limit_exit
from sidecar.runtime.signals import on_stop_signals
from sidecar.settings.schema import Settings
from sidecar.telemetry import logs

# From <linux/prctl.h>.
_PR_SET_PDEATHSIG = 1
# The nice value of the lowest priority on Linux.
_LOWEST = 19
# A policy's metrics reach the sidecar this often, which is more often than anyone scrapes them.
_METRICS_SECONDS = 1.0


class _Channel:
    """One thread receives, and any may send."""

    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        # It arrives non-blocking if a policy in the sidecar has called `socket.setdefaulttimeout`.
        self._socket.setblocking(True)
        self._sending = threading.Lock()
        self._socket.set_inheritable(False)
        os.register_at_fork(after_in_child=self._socket.close)

    def send(self, ticket: int, result: object) -> None:
        exit_if_forked(SystemExit())  # A child that returns from the hook has nobody to answer.
        data = b"".join(frames.frame((ticket, result)))
        with self._sending, contextlib.suppress(OSError):  # The sidecar has gone.
            self._socket.sendall(data)

    def receive(self) -> Any:
        return pickle.loads(self._read(frames.LENGTH.unpack(self._read(frames.LENGTH.size))[0]))

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        while rest:
            count = self._socket.recv_into(rest)
            if not count:
                raise EOFError
            rest = rest[count:]
        return data


class _Worker:
    def __init__(self, channel: _Channel, settings: Settings, policy: Policy) -> None:
        self._channel, self._policy, self._grace = channel, policy, settings.grace
        self._loop = asyncio.new_event_loop()
        self._placement = placement = Placement(self._loop)
        self._hook_thread = HookThread(partial(placement.thread_of, policy))
        self._lifecycle = Lifecycle(
            settings.init_timeout,
            settings.grace,
            None,
            placement.thread_of,
            placement.loop_of,
            settings.workers,
        )
        self._instances: dict[int, Instance] = {}
        self._running: list[Work] = []
        self._hook_task: asyncio.Task[Any] | None = None
        self._signalled = self._stopping = False

    def serve(self) -> None:
        asyncio.set_event_loop(self._loop)
        # A terminal or a service manager signals the whole group, and the parent needs us while it drains.
        on_stop_signals(self._loop, self._note_signal)
        self._loop.call_soon(self._lifecycle.spawn, self._import())
        threading.Thread(target=self._listen, name="sidecar-channel", daemon=True).start()
        while not self._stopping:
            try:
                self._loop.run_forever()
            except (SystemExit, KeyboardInterrupt) as error:  # from a policy's task or signal handler
                exit_if_forked(error)
        finish_loop(self._loop)

    def _note_signal(self) -> None:
        self._signalled = True

    async def _import(self) -> None:
        try:
            self._policy.factory = self._policy.source.load()
        except BaseException as error:
            self._policy.load_error = Failure.of(error).message

    def _listen(self) -> None:
        try:
            with contextlib.suppress(EOFError, OSError):
                while self._obey(*self._channel.receive()):
                    pass
        finally:
            self._stop()

    def _obey(self, operation: str, ticket: int, key: int, argument: Any) -> bool:
        """Returns whether to go on."""
        if operation == frames.RUN:
            self._run(ticket, self._instances[key], argument)
        elif operation == frames.CANCEL:
            self._cancel()
        elif operation == frames.INTERRUPT:
            self._hook_thread.interrupt()
        elif operation in (frames.IMPORT, frames.OPEN, frames.COUNT, frames.CLOSE):
            step = self._manage(operation, ticket, key, argument)
            self._loop.call_soon_threadsafe(self._lifecycle.spawn, step)
        return operation != frames.STOP

    def _stop(self) -> None:
        limit_exit(self._grace, lambda: None)  # A worker's log lines are written unbuffered.
        if not self._signalled and callable(signal.getsignal(signal.SIGTERM)):
            # Only the sidecar was signalled, and the policy may have a handler that expects to run.
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        self._hook_thread.wait_until_idle()  # An abandoned hook is pending work too, and may need the loop.
        self._loop.call_soon_threadsafe(self._leave_loop)

    def _leave_loop(self) -> None:
        self._stopping = True
        self._loop.stop()

    async def _manage(self, operation: str, ticket: int, key: int, argument: Any) -> None:
        if operation == frames.IMPORT:
            self._channel.send(ticket, self._policy.load_error)
        elif operation == frames.OPEN:
            self._channel.send(ticket, await self._open(key, argument))
        elif operation == frames.COUNT:
            self._channel.send(ticket, await self._lifecycle.open_exchanges(self._instances[key]))
        else:
            instance = self._instances.pop(key)
            instance.destroyed = argument
            if self._policy.contract == "stock" and not instance.destroyed:
                problem = await self._lifecycle.close(instance, self._loop)
                self._lifecycle.free(instance)
            else:
                problem = await self._lifecycle.dispose(instance)
            self._channel.send(ticket, problem)

    async def _open(self, key: int, spec: InstanceSpec) -> frames.Opened | Failure:
        instance = Instance(self._policy, spec)
        try:
            if self._policy.load_error is not None:
                raise CallError(f"policy {self._policy.name} failed to load: {self._policy.load_error}")
            await self._lifecycle.open(instance)
        except Exception as error:
            return Failure.of(cause_of(error))
        self._instances[key] = instance
        if self._policy.settings.nice:
            _lower_priority(self._policy.settings.nice)
        batched = {phase: hook.batch_function is not None for phase, hook in instance.hooks.items()}
        return frames.Opened(batched, instance.takes_facts, instance.skips_media, instance.warnings)

    def _run(self, ticket: int, instance: Instance, requests: list[frames.PackedCall]) -> None:
        calls = self._running = [_unpack(instance, request) for request in requests]
        if inspect.iscoroutinefunction(calls[0].hook.function):
            self._placement.loop_of(self._policy).call_soon_threadsafe(self._start_async, ticket, calls[0])
        else:
            self._hook_thread.run_calls(calls, partial(self._answer, ticket))

    def _start_async(self, ticket: int, call: Work) -> None:
        def answer(task: asyncio.Task[Outcome]) -> None:
            self._hook_task = None
            self._answer(ticket, [EXPIRED if task.cancelled() else task.result()])

        self._hook_task = asyncio.create_task(call.run_async())
        self._hook_task.add_done_callback(answer)

    def _answer(self, ticket: int, outcomes: list[Outcome]) -> None:
        calls, self._running = self._running, []
        for call in calls:
            call.ended = True
            call.drop_body()
        self._channel.send(ticket, outcomes)

    def _cancel(self) -> None:
        for call in self._running:
            call.cancelled = True
        # The loop keeps its callbacks in order, so this finds the task of that call and of no later one.
        loop = self._placement.loop_of(self._policy)
        loop.call_soon_threadsafe(lambda: self._hook_task and self._hook_task.cancel())


def _unpack(instance: Instance, call: frames.PackedCall) -> Work:
    """Its size and arrival matter only to the sidecar's scheduler."""
    return Work(
        call.codec, call.codec.unpack(call.request), 0, instance.hooks[call.phase], 0.0, call.deadline
    )


def _lower_priority(nice: int) -> None:
    """Only once a factory has run: on a busy machine, a model would otherwise never finish loading."""
    for thread in map(int, os.listdir("/proc/self/task")):
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, nice)
            if nice == _LOWEST:
                os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))


def _send_metrics(channel: _Channel) -> None:
    sent: object = []
    while True:
        time.sleep(_METRICS_SECONDS)
        if "prometheus_client" in sys.modules:  # Otherwise there are none, and the import is saved.
            from sidecar.telemetry.policy_metrics import collect_here

            if (families := collect_here()) != sent:
                channel.send(frames.METRICS, sent := families)


def main(descriptor: int, parent: int) -> None:
    # The kernel ends this process with its parent, even in the middle of native code.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:
        return
    faulthandler.enable()
    channel = _Channel(descriptor)
    settings, policy = channel.receive()
    logs.configure(settings.log_level, ToParent())
    if settings.metrics_listen:
        threading.Thread(target=_send_metrics, args=(channel,), name="sidecar-metrics", daemon=True).start()
    _Worker(channel, settings, policy).serve()
