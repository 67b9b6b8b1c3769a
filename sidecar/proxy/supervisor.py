"""Runs the sidecar and Envoy until it is told to stop.

The sidecar starts first and stops last, so Envoy never takes a request that nobody can check. A child that
dies after it has served is started again; Envoy refuses requests while the sidecar is away. A child that dies
before it is ready would only do so again, so that ends the whole with an error.
"""

import logging
import math
import signal
import socket
import ssl
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import monotonic, sleep

from sidecar.errors import UserError
from sidecar.proxy.bootstrap import Gateway, bootstrap
from sidecar.proxy.children import Child, EnvoyProcess, SidecarProcess
from sidecar.proxy.health_link import HealthLink
from sidecar.transport.address import TcpAddress

log = logging.getLogger(__name__)

# These four were chosen by hand. The first is short beside the time that either child takes to start.
_POLL_SECONDS = 0.05
# A child that keeps dying is started at most this often.
_RESTART_SECONDS = 1.0
# A stopping child gets this much more than its own limits add up to, and is then killed.
_EXIT_SECONDS = 5.0
# `make` and `timeout` pass on a signal that we also get directly, so a repeat within this time is ignored.
_REPEAT_SECONDS = 1.0
# A socket's path holds 107 bytes, of which our folder's name and the socket's take about 40.
_MAX_TEMP_PATH_BYTES = 60


def supervise(gateway: Gateway, sidecar_flags: list[str]) -> None:
    """Returns after an orderly stop. Raises UserError if a child cannot start."""
    _check_free(gateway.listener)
    _check_ca(gateway.backend.ca_file)
    parent = None if len(tempfile.gettempdirb()) <= _MAX_TEMP_PATH_BYTES else "/tmp"
    with tempfile.TemporaryDirectory(prefix="policy-sidecar-", dir=parent) as folder:
        sidecar = SidecarProcess(Path(folder), sidecar_flags)
        config = bootstrap(gateway, [sidecar.address], is_final=True)
        envoy = EnvoyProcess(Path(folder), config, gateway.settings)
        _Supervisor(gateway, sidecar, envoy).run()


class _Supervisor:
    def __init__(self, gateway: Gateway, sidecar: SidecarProcess, envoy: EnvoyProcess) -> None:
        self._gateway, self._sidecar, self._envoy = gateway, sidecar, envoy
        self._health_link = HealthLink(sidecar.address)
        # The first signal begins an orderly stop, and a second one cuts its waits short.
        self._signals = 0
        self._signalled_at = -math.inf

    def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup, the end of the terminal must not stop us.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._count_signal)
        try:
            if self._start(self._sidecar) and self._start(self._envoy):
                self._health_link.make()
                log.info("proxying http://%s to %s", self._gateway.listener, self._gateway.backend)
            while not self._signals:
                self._restart_if_dead(self._sidecar)
                self._restart_if_dead(self._envoy)
                sleep(_POLL_SECONDS)
        finally:
            self._stop()

    def _count_signal(self, *_: object) -> None:
        if monotonic() - self._signalled_at >= _REPEAT_SECONDS:
            self._signals += 1
            self._signalled_at = monotonic()

    def _start(self, child: Child) -> bool:
        """False if a stop was asked for meanwhile."""
        child.start()
        self._wait(lambda: self._signals > 0 or not child.is_running or child.is_ready(), math.inf)
        if not (self._signals or child.is_running):
            raise UserError(f"{child.name} {child.ending} before it was ready; its own message is above")
        return not self._signals

    def _restart_if_dead(self, child: Child) -> None:
        if child.is_running or self._signals:
            return
        self._health_link.remove()
        log.error("%s %s; starting it again", child.name, child.ending)
        self._wait(lambda: self._signals > 0, child.started_at + _RESTART_SECONDS - monotonic())
        if not self._signals and self._start(child):
            self._health_link.make()
            log.info("%s is back", child.name)

    def _stop(self) -> None:
        self._health_link.remove()
        grace = self._gateway.settings.grace
        if self._envoy.is_running:
            self._envoy.stop_accepting()
            log.info("draining Envoy")
            if not self._wait(self._envoy.is_idle, grace):
                log.warning("cutting off the requests that are still open")
        self._end(self._envoy, _EXIT_SECONDS)
        # The sidecar allows `grace` for its calls, for `close()`, and for a policy's own pending work.
        self._end(self._sidecar, 3 * grace + _EXIT_SECONDS)

    def _end(self, child: Child, seconds: float) -> None:
        child.terminate()
        if not self._wait(lambda: not child.is_running, seconds):
            log.warning("killing %s", child.name)
            child.kill()

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        until = monotonic() + seconds
        while not condition():
            if monotonic() >= until or self._signals > 1:
                return False
            sleep(_POLL_SECONDS)
        return True


def _check_free(address: TcpAddress) -> None:
    """Envoy would find this out too, but only after the policies have loaded, and in its own words."""
    with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((address.host, address.port))
        except OSError as error:
            raise UserError(f"cannot listen on {address}: {error.strerror}; choose with --listen") from None


def _check_ca(path: str | None) -> None:
    try:
        if path is not None:
            ssl.create_default_context(cafile=path)
    except ssl.SSLError:
        raise UserError(f"{path}: holds no PEM certificate") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
