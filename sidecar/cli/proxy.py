"""`policy-sidecar proxy` runs Envoy and the sidecar together, as a gateway in front of one backend."""

import argparse
import logging

from sidecar.cli.envoy_config import add_gateway_flags, gateway_from
from sidecar.errors import UserError
from sidecar.proxy.supervisor import supervise
from sidecar.settings import sources
from sidecar.settings.schema import Settings
from sidecar.telemetry.logs import LineHandler

EXAMPLE = "policy-sidecar proxy --routes routes.yaml --backend http://127.0.0.1:9000 --policies ./policies"

# The sidecar's socket is private to this command, and these settings are about it or about the WSO2 engine.
_NOT_OFFERED = {"listen", "socket_mode", "tls_cert", "tls_key", "tls_client_ca", "state_dir", "ready_made"}
_NOT_OFFERED |= {"superseded_idle"}
_FIELDS = {f.name: f for f in sources.fields_by_key(Settings).values() if f.name not in _NOT_OFFERED}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_gateway_flags(parser)
    sources.add_flags(parser, only=_FIELDS)
    parser.set_defaults(transport="h2")


def run(arguments: argparse.Namespace) -> int:
    gateway = gateway_from(arguments)
    if not gateway.settings.routes:
        raise UserError("say which policies apply with --routes FILE")
    # It writes on a thread, so a log that nobody reads cannot keep us from restarting or stopping a child.
    handler = LineHandler(gateway.settings.log_format)
    logging.basicConfig(level=gateway.settings.log_level.upper(), handlers=[handler])
    supervise(gateway, _flags_for_serve(arguments))
    return 0


def _flags_for_serve(arguments: argparse.Namespace) -> list[str]:
    flags = ["--ready-made", *([f"--config={arguments.config}"] if arguments.config else [])]
    for name, field in _FIELDS.items():
        given, flag = getattr(arguments, name), sources.flag_of(field)
        if given is True:
            flags.append(flag)
        elif given is not None:
            flags += [f"{flag}={value}" for value in (given if isinstance(given, list) else [given])]
    return flags
