"""`policy-sidecar envoy-config` prints the configuration that `proxy` uses, for an Envoy of your own."""

import argparse
import os

import yaml

from sidecar.proxy.bootstrap import Gateway, bootstrap
from sidecar.proxy.endpoints import parse_backend, parse_listener, parse_sidecars
from sidecar.settings import sources

EXAMPLE = "policy-sidecar envoy-config --backend http://127.0.0.1:9000 --sidecar /run/a.sock > envoy.yaml"

# The sidecars' settings that Envoy's limits must fit.
_SETTINGS = ("timeout", "max_pending", "max_pending_bytes", "max_body_bytes")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_gateway_flags(parser)
    parser.add_argument(
        "--sidecar",
        action="append",
        required=True,
        metavar="ADDRESS",
        help="A sidecar's socket path, or host:port. Repeatable; Envoy shares the load among them.",
    )
    sources.add_flags(parser, only=_SETTINGS)


def add_gateway_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", required=True, metavar="URL", help="Where requests go: http or https.")
    parser.add_argument(
        "--listen",
        dest="listener",
        default="127.0.0.1:8080",
        metavar="[IP:]PORT",
        help="Where Envoy takes requests. By default 127.0.0.1:8080.",
    )
    parser.add_argument("--backend-ca", metavar="FILE", help="Trust these CAs in place of the system's.")
    parser.add_argument(
        "--keep-host",
        action="store_true",
        help="Send the host that the client or a policy gave, and not the backend's own.",
    )


def gateway_from(arguments: argparse.Namespace) -> Gateway:
    return Gateway(
        parse_listener(arguments.listener),
        parse_backend(arguments.backend, arguments.backend_ca),
        arguments.keep_host,
        sources.load(vars(arguments), os.environ),
    )


def run(arguments: argparse.Namespace) -> int:
    config = bootstrap(gateway_from(arguments), parse_sidecars(arguments.sidecar))
    print(yaml.safe_dump(config, sort_keys=False), end="")
    return 0
