"""`policy-sidecar try` takes one request through a policy or a route, and shows it before and after."""

import argparse
import contextlib
import dataclasses
import json
import logging
import sys
from collections.abc import Sequence
from typing import Any

from sidecar.authoring import schema
from sidecar.authoring.places import Places
from sidecar.authoring.routes import LocalRoutes
from sidecar.authoring.trial import LocalSidecar, Step, Trial
from sidecar.chain.messages import Exchange, HttpRequest, HttpResponse
from sidecar.chain.plan import Chain
from sidecar.chain.synchronous import PolicyError, Result, pass_through
from sidecar.cli.request_flags import add_request_flags, body_from, headers_from, params_from, request_from
from sidecar.cli.subject_flags import add_subject_flags, catalog_from
from sidecar.envoy.refusal import Refusal
from sidecar.errors import UserError
from sidecar.hosting.discovery.defaults import properties_of, with_defaults
from sidecar.hosting.discovery.params import schema_faults
from sidecar.hosting.discovery.sources import policy_folder
from sidecar.settings import values
from sidecar.telemetry.logs import escaped
from sidecar.wire_form.plain import plain
from sidecar.wire_form.requests import build_init

EXAMPLE = "policy-sidecar try ./my-policy -H 'x-tenant: acme' -d @body.json --param value=gold"
# A longer body is cut to about one terminal screen. `--json` prints all of it.
_SHOWN_CHARACTERS = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_subject_flags(parser)
    add_request_flags(parser)
    add("--status", type=values.count, default=200, help="Of the backend's response.")
    add("--response-header", action="append", default=[], metavar="'NAME: VALUE'", help="Repeatable.")
    add("--response-data", metavar="DATA", help="The backend's body. By default it echoes -d.")
    add(
        "--chunk-size", type=values.count, metavar="BYTES", help="Stream both bodies, in chunks of this size."
    )
    add("--timeout", type=values.seconds, default=30.0, metavar="SECONDS", help="For each call.")
    add("--json", action="store_true", help="Print one JSON object, for scripts.")


def run(arguments: argparse.Namespace) -> int:
    request = request_from(arguments)
    body = request.body if arguments.response_data is None else body_from(arguments.response_data)
    before = Exchange(request, HttpResponse(arguments.status, headers_from(arguments.response_header), body))
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(name)s: %(message)s")
    try:
        # What the policy prints must not mix with the report.
        with contextlib.redirect_stdout(sys.stderr):
            catalog = catalog_from(arguments)
            routes = None if catalog is None else LocalRoutes(arguments.routes, catalog)
            outcome = _try_route(arguments, routes, before) if routes else _try_policy(arguments, before)
    except PolicyError as error:
        if arguments.json:
            print(json.dumps({"error": str(error)}))
        print("policy-sidecar:", *str(error).splitlines(), file=sys.stderr)
        return 1
    if arguments.json:
        route = {"route": outcome.route} if routes else {}
        print(json.dumps(route | _report(before, outcome.result, outcome.steps), indent=2))
    else:
        if routes:
            print(f"route: {outcome.route}\n" if outcome.route else "no route was chosen\n")
        _show(before, outcome, name_policies=routes is not None)
    return 0


@dataclasses.dataclass
class _Outcome:
    result: Result
    steps: list[Step] = dataclasses.field(default_factory=list)
    saw_response: bool = False
    route: str | None = None


def _try_route(arguments: argparse.Namespace, routes: LocalRoutes, exchange: Exchange) -> _Outcome:
    for warning in routes.file.warnings:
        print(f"warning: {warning}")
    try:
        route = routes.find(exchange.request)
    except Refusal as refusal:
        answer = refusal.as_response()
        headers = {name: [value] for name, value in answer.headers.items()}
        return _Outcome(Result(None, HttpResponse(answer.status_code, headers, answer.body), {}))
    entries = route.policies if route else ()
    with contextlib.closing(routes.sidecar_for(entries, arguments.timeout)) as sidecar:
        outcome = _send(arguments, sidecar, [routes.open(sidecar, entry) for entry in entries], exchange)
    return dataclasses.replace(outcome, route=route.name if route else None)


def _try_policy(arguments: argparse.Namespace, exchange: Exchange) -> _Outcome:
    source = policy_folder(arguments.folder)
    assert source.definition is not None
    places = Places(arguments.folder, source)
    factory = places.load()
    wanted = schema.from_code(source.definition, factory, places)
    for difference in schema.drift(source.definition, wanted):
        print(f"warning: {difference}")
    given = params_from(arguments, wanted or source.definition)
    # The library checks its params and has their defaults, so it needs only `systemParameters` from here.
    document = source.definition.document | ({"parameters": None} if wanted else {})
    definition = dataclasses.replace(source.definition, document=document)
    params = with_defaults(definition, given)
    try:
        faults = list(schema_faults(definition, params))
    except UserError as missing_extra:
        faults = []
        print(f"not checked: {missing_extra}")
    for fault in faults:
        raise UserError(f"{definition.place(fault.rule)}: {fault.message}")
    with contextlib.closing(LocalSidecar([(source, arguments.folder)], arguments.timeout)) as sidecar:
        try:
            trial = Trial(sidecar, build_init(source.name, source.version, params))
        except UserError as error:
            if sidecar.last.place:
                raise
            raise UserError(f"{places.of_failure(factory, error)}: {error}") from None
        outcome = _send(arguments, sidecar, [trial], exchange)
    own = properties_of(document.get("parameters"))
    if filled := [name for name in params if name in own and name not in given]:
        print(f"note: the gateway sends no default for {', '.join(filled)}, so the policy needs its own")
    return outcome


def _send(
    arguments: argparse.Namespace, sidecar: LocalSidecar, trials: Sequence[Trial], exchange: Exchange
) -> _Outcome:
    chain, size = Chain(trials), arguments.chunk_size
    chunks = _split(exchange.request.body, size), _split(exchange.response.body, size)
    result = pass_through(chain, Trial.call, exchange, *chunks)
    return _Outcome(result, sidecar.steps, bool(chain.response.header_links or chain.response.body_links))


def _split(body: bytes | None, size: int | None) -> list[bytes] | None:
    """Cuts a body into chunks. Without a size, the body is not streamed."""
    body = body or b""
    return [body[at : at + size] for at in range(0, len(body), size)] if size else None


def _report(before: Exchange, after: Result, steps: list[Step]) -> dict[str, Any]:
    def described(message: HttpRequest | HttpResponse | None) -> Any:
        return message and vars(message) | {"body": None if message.body is None else plain(message.body)}

    return {
        "before": {"request": described(before.request), "response": described(before.response)},
        "after": {"request": described(after.request), "response": described(after.response)},
        "metadata": after.metadata,
        "upstream_name": after.upstream_name,
        "calls": [dataclasses.asdict(step) for step in steps],
        "ms": round(sum(step.ms for step in steps), 3),
    }


def _show(before: Exchange, outcome: _Outcome, name_policies: bool) -> None:
    after, steps = outcome.result, outcome.steps
    sections = {"request, before": _lines(before.request)}
    if after.request is None:
        who = "the policy" if steps else "the sidecar"
        sections[f"{who} answered, and the backend gets nothing"] = _lines(after.response)
    else:
        sections["request, after"] = _lines(after.request)
        if outcome.saw_response:
            sections |= {
                "response, before": _lines(before.response),
                "response, after": _lines(after.response),
            }
    if after.metadata:
        sections["shared metadata"] = [json.dumps(after.metadata, ensure_ascii=False)]
    calls = []
    for policy, phase in dict.fromkeys((step.policy, step.phase) for step in steps):
        own = [step for step in steps if (step.policy, step.phase) == (policy, phase)]
        hook = f"{policy} {phase}" if name_policies else phase
        times = f"{sum(step.ms for step in own):.2f} ms" + f" in {len(own)} calls" * (len(own) > 1)
        calls.append(f"{hook}: {times}; the {own[-1].lane} lane suits it, since {own[-1].why}")
    if calls or not name_policies:
        sections["time, with cold caches"] = calls
    print("\n\n".join("\n  ".join([title, *map(escaped, lines)]) for title, lines in sections.items()))


def _lines(message: HttpRequest | HttpResponse) -> list[str]:
    first = f"{message.method} {message.path}" if isinstance(message, HttpRequest) else str(message.status)
    lines = [first, *(f"{name}: {value}" for name, each in message.headers.items() for value in each)]
    if not message.body:
        return lines
    text = plain(message.body)
    if not isinstance(text, str):
        return [*lines, "", f"({len(message.body)} bytes that are not UTF-8)"]
    rest = [f"... ({len(message.body)} bytes in all)"] * (len(text) > _SHOWN_CHARACTERS)
    return [*lines, "", *text[:_SHOWN_CHARACTERS].splitlines(), *rest]
