"""`policy-sidecar call` sends one hook call to a running sidecar, and prints the reply."""

import argparse
import json

from apip_sdk_core.policy import v1alpha2 as sdk

from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.cli import remote
from sidecar.cli.request_flags import add_request_flags, params_from, request_from
from sidecar.wire_form import EXECUTOR_SERVICE
from sidecar.wire_form.codec import BY_NAME
from sidecar.wire_form.full_call import full_call
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.plain import plain
from sidecar.wire_form.requests import as_attached

EXAMPLE = "policy-sidecar call header-edit --target /tmp/sidecar.sock --param request.set.x-tier=gold"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="NAME[:VERSION]", help="The version is v1 by default.")
    remote.add_target(parser, timeout=30.0)
    add_request_flags(parser)
    parser.add_argument(
        "--phase",
        choices=list(BY_NAME),
        metavar="PHASE",
        help="By default request_headers, or request_body with -d. In a response phase, -H and -d describe "
        f"the response. One of: {', '.join(BY_NAME)}.",
    )


def run(arguments: argparse.Namespace) -> int:
    request = request_from(arguments)
    phase = BY_NAME[arguments.phase or ("request_headers" if request.body is None else "request_body")]
    exchange = Exchange(request)
    if "response" in phase.name:
        response = HttpResponse(200, request.headers, request.body)
        exchange = Exchange(HttpRequest(request.method, request.path), response)
    chunk = sdk.StreamBody(chunk=request.body or b"", end_of_stream=True)
    call = full_call(phase, exchange, as_attached(params_from(arguments)), chunk)
    call.policy_name, _, version = arguments.policy.partition(":")
    call.policy_version = version or "v1"
    reply = remote.ask(arguments, f"/{EXECUTOR_SERVICE}/Execute", call, pb.StreamResponse)
    reply.ClearField("request_id")
    print(json.dumps(plain(reply), indent=2, ensure_ascii=False))
    return 1 if reply.HasField("error") else 0
